"""What the tests on shoppers show, and what the aisle model learns from them."""

from enum import StrEnum

from bundling_tasks.core.tables.declaring import Table

SCORES = ["complementarity", "substitutability"]
STANDARDISED = [
    *SCORES,
    "affinity",
    "co_purchase_rate",
    "price_focal",
    "price_addon",
    "relative_price",
    "purchase_rate_focal",
    "purchase_rate_addon",
    "rating_focal",
    "rating_addon",
]
# Yes-or-no terms are centred on their share among the paper's bundles, so that an unknown one can be zero.
FLAGS = {"same_brand": 0.301, "same_category": 0.401, "same_aisle": 0.196}
TERMS = [*STANDARDISED, *FLAGS, "discount"]
# With no bundle on offer: how often the add-on is bought from the focal's page, and how often anything like it is.
RATES = ["addon_rate", "category_rate"]
PREDICTORS = [*TERMS, *RATES]


class Verdict(StrEnum):
    """On whether bundles earn more than none."""

    MORE = "Bundles earn more"
    LESS = "Bundles earn less"
    UNSURE = "Too early to tell"
    TOO_FEW = "Too few shoppers so far"
    LEAKED = "Held-out shoppers were shown bundles"
    UNLOGGED = "Held-out shoppers are not logged"


# fmt: off
_RATE = """
    viewers,carts int  shoppers, counted once for each focal
    cart_rate,cart_rate_low,cart_rate_high float  with Wilson's 95% interval"""
HEALTH = Table("readout", "health", "Whether each test is sound.", """
    experiment text
    first_day,last_day date
    viewers,repeated_events,users_in_two_arms,carts_without_view,shown_wrong_arm int
    sample_ratio_p float
    trusted bool  the model may learn from it""", "test_health_v1")
VIEWINGS = Table("readout", "viewings", "Each shopper and bundle that they saw.", """
    experiment,user_id,focal_id,addon_id,arm text
    day time  of the first event
    views,viewers,clicks,carts,purchases int  all but views are 0 or 1
    discount,share float  share: the chance that a viewer of the focal got this add-on
    trusted bool""")
SHOWN_PAIRS = Table("readout", "shown_pairs", "What was bought with a focal by those who met its bundle, in any test.", """
    focal_id,other_id text  a row in which they are the same counts the focal's orders
    page_orders int  orders that the events do not show to have come from the focal's page
    swayed_orders int  orders in which a bundle from the other product's category was shown""")
SHOWN_BUNDLES = Table("readout", "shown_bundles", "The same for each bundle and discount.", """
    focal_id,addon_id text
    discount float
    orders,bought int  its viewers' orders of the focal, and those that took the bundle
    own,like int  their lines of the add-on at full price, and of other products of its category""")
KEPT = Table("readout", "kept", "The bundle that each shopper keeps, in an adaptive test that is still running.", """
    experiment,user_id,focal_id,arm,addon_id text
    ticket int  stands for the shopper in the warehouse
    discount float""")
SALES = Table("readout", "sales", "Each bundle and day; sql/views/5_accounts.sql describes the columns.", """
    day date
    focal_id,focal_name,addon_id,addon_name text
    views,carts,orders int
    revenue,discount_given float""")

TEST_OFFERS = Table("adapt", "test_offers", "Each test's frozen pairs and discounts, under today's prices and checks.", """
    experiment,focal_id,arm,addon_id text
    slot,slots,discount_slot int  the slot is -1 for a bundle of an earlier deal, which a shopper may have kept
    discount,bundle_price float
    allowed bool""")

EARNINGS = Table("readout", "earnings", "What shoppers spent with bundles, beside those who were held out.", """
    experiment,measure,verdict text  sql/views/4_experiments.sql describes each of these columns for its readers
    first_day,last_day date
    shoppers,held_out int
    holdout,with_bundles,without_bundles,gain,gain_low,gain_high,total_gain,total_gain_low,total_gain_high,narrowed float""",
                 "test_earnings_v1")
TESTED = Table("readout", "bundles", "Each bundle and discount that was seen: the aisle model's rows.", f"""
    experiment,focal_id,addon_id,aisle text
    viewers,carts,purchases int
    discount_randomised,trusted bool
    {",".join(PREDICTORS)} float  unscaled""")
BEST = Table("readout", "best", "Each arm's best three bundles.", "experiment,arm,focal_id,addon_id text" + _RATE)
QUINTILES = Table("readout", "quintiles", "Bundles in fifths by each score.", "experiment,score text\n quintile int" + _RATE)
BALANCE = Table("readout", "balance", "Each arm's shoppers before the test.", "experiment,measure,arm text\n mean,p_value float")
FUNNEL = Table("readout", "funnel", "How each arm did.", """
    arm text
    views,viewers,clicks,carts,purchases,bundles int
    cart_rate,cart_rate_low,cart_rate_high float
    scope,experiment text  all viewings, or complete cases
    standing float  its mean lead in cart rate over the other arms, within focals""", "test_funnel_v1")
COMPARISONS = Table("readout", "comparisons", "Every two arms.", """
    arm,other_arm text
    difference,low,high,p_value,p_holm float  in their rates, within focals
    outcome,scope,experiment text
    p_any_time float  holds however often the test is read""", "test_comparisons_v1")
DRAWS = Table("fit_aisle_model", "draws", "The posterior.", f"""
    Intercept,{",".join(PREDICTORS)} float  one draw of the coefficients
    aisle text  empty for any that the test did not reach""")
OWN_EFFECTS = Table("fit_aisle_model", "own_effects", "How each tested focal and bundle differs from its terms.", """
    focal_id,addon_id text  the add-on is empty in a focal's row
    effect float  on the log-odds; a bundle's includes its focal's
    sd float  of a focal's effect, or of a bundle's whole log-odds at the usual discount
    expected float  the log-odds that the bundle's terms gave when it was tested
    trust float  from 0 to 1: the weight of the bundle's own result""")
EFFECTS = Table("fit_aisle_model", "effects", "Each aisle's coefficients, with 95% intervals.",
                "aisle,term,basis text\n estimate,low,high float", "aisle_effects_v1")
MODEL_TERMS = Table("compare_models", "terms", "The paper's four models.",
                    "model,term text\n estimate,error float\n converged bool", "test_models_v1")
SCORE_TESTS = Table("compare_models", "score_tests", "Whether C and S add anything to each model.",
                    "model,test text\n degrees int\n statistic,p_value float")
CHOICES = Table("value_ranking", "choices", "Each focal's first published add-on, where a test showed it.", "experiment,focal_id,addon_id text")
VALUE = Table("value_ranking", "value", "What that earns for each viewer, beside always showing CP.", """
    experiment,outcome text
    viewers int
    ours,always_cp,gain,gain_low,gain_high float
    covered float  the share of the test's viewers who count""", "test_value_v1")
