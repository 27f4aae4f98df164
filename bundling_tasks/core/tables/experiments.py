"""What the tests on shoppers show, and what the aisle model learns from them."""

from enum import StrEnum

from bundling_tasks.core.tables.declaring import BOOL, DATE, FLOAT, INT, TEXT, TIME, Table, of_type
from bundling_tasks.core.tables.partners import COUNTED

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


_RATE = {
    **of_type(INT, "viewers", "carts"),  # shoppers, counted once for each focal
    **of_type(FLOAT, "cart_rate", "cart_rate_low", "cart_rate_high"),  # with Wilson's 95% interval
}
HEALTH = Table(
    "readout",
    "health",
    "Whether each test is sound.",
    {
        "experiment": TEXT,
        **of_type(DATE, "first_day", "last_day"),
        **of_type(INT, "viewers", "repeated_events", "users_in_two_arms", "carts_without_view", "shown_wrong_arm"),
        "sample_ratio_p": FLOAT,
        "trusted": BOOL,  # the model may learn from it
    },
    warehouse="test_health_v1",
)
VIEWINGS = Table(
    "readout",
    "viewings",
    "Each shopper and bundle that they saw.",
    {
        **of_type(TEXT, "experiment", "user_id", "focal_id", "addon_id", "arm"),
        "day": TIME,  # of the first event
        **of_type(INT, "views", "viewers", "clicks", "carts", "purchases"),  # all but views are 0 or 1
        **of_type(FLOAT, "discount", "share"),  # share: the chance that a viewer of the focal got this add-on
        "trusted": BOOL,
    },
)
SHOWN_PAIRS = Table(
    "readout",
    "shown_pairs",
    "What was bought with a focal by those who met its bundle, in any test.",
    {
        **of_type(TEXT, "focal_id", "other_id"),  # a row in which they are the same counts the focal's orders
        "page_orders": INT,  # orders that the events do not show to have come from the focal's page
        "swayed_orders": INT,  # orders in which a bundle from the other product's category was shown
    },
)
SHOWN_BUNDLES = Table(
    "readout",
    "shown_bundles",
    "The same for each bundle and discount.",
    {
        **of_type(TEXT, "focal_id", "addon_id"),
        "discount": FLOAT,
        **of_type(INT, "orders", "bought"),  # its viewers' orders of the focal, and those that took the bundle
        # their lines of the add-on at full price, and of other products of its category
        **COUNTED,
        **of_type(INT, "own", "like"),
    },
)
KEPT = Table(
    "readout",
    "kept",
    "The bundle that each shopper keeps, in an adaptive test that is still running.",
    {
        **of_type(TEXT, "experiment", "user_id", "focal_id", "arm", "addon_id"),
        "ticket": INT,  # stands for the shopper in the warehouse
        "discount": FLOAT,
    },
)
SALES = Table(
    "readout",
    "sales",
    "Each bundle and day; sql/views/5_accounts.sql describes the columns.",
    {
        "day": DATE,
        **of_type(TEXT, "focal_id", "focal_name", "addon_id", "addon_name"),
        **of_type(INT, "views", "carts", "orders", "sold"),
        **of_type(FLOAT, "revenue", "discount_given"),
        "currency": TEXT,
    },
)
OFFER_SALES = Table(
    "readout",
    "offer_sales",
    "Each offer of any kind, campaign and day; sql/views/8_offers.sql describes the columns.",
    {
        "day": DATE,
        **of_type(TEXT, "offer_id", "kind", "name", "focal_id", "campaign", "currency"),
        **of_type(INT, "views", "carts", "orders", "sold", "orders_to_sum"),
        "campaign_orders": INT,  # for which it was the first offer of its campaign
        **of_type(FLOAT, "revenue", "discount_given", "margin"),
    },
)

TEST_OFFERS = Table(
    "adapt",
    "test_offers",
    "Each test's frozen pairs and discounts, under today's prices and checks.",
    {
        **of_type(TEXT, "experiment", "focal_id", "arm", "addon_id"),
        # the slot is -1 for a bundle of an earlier allocation, which a shopper may have kept
        **of_type(INT, "slot", "slots", "discount_slot"),
        **of_type(FLOAT, "discount", "bundle_price"),
        "allowed": BOOL,
        "written_discount": FLOAT,  # the merchandiser's, beside which the service knows a later cut
    },
)

EARNINGS = Table(
    "readout",
    "earnings",
    "What shoppers spent with bundles, beside those who were held out.",
    {
        # sql/views/4_experiments.sql describes each of these columns for its readers
        **of_type(TEXT, "experiment", "measure", "verdict"),
        **of_type(DATE, "first_day", "last_day"),
        **of_type(INT, "shoppers", "held_out", "capped_shoppers"),
        **of_type(
            FLOAT,
            "cap",
            "holdout",
            "with_bundles",
            "without_bundles",
            "gain",
            "gain_low",
            "gain_high",
            "total_gain",
            "total_gain_low",
            "total_gain_high",
            "narrowed",
        ),
    },
    warehouse="test_earnings_v1",
)
TESTED = Table(
    "readout",
    "bundles",
    "Each bundle and discount that was seen: the aisle model's rows.",
    {
        **of_type(TEXT, "experiment", "focal_id", "addon_id", "aisle"),
        **of_type(INT, "viewers", "carts", "purchases"),
        **of_type(BOOL, "discount_randomised", "trusted"),
        **of_type(FLOAT, *PREDICTORS),  # unscaled
    },
)
BEST = Table(
    "readout",
    "best",
    "Each arm's best three bundles.",
    {
        **of_type(TEXT, "experiment", "arm", "focal_id", "addon_id"),
        **_RATE,
    },
)
QUINTILES = Table(
    "readout",
    "quintiles",
    "Bundles in fifths by each score.",
    {
        **of_type(TEXT, "experiment", "score"),
        "quintile": INT,
        **_RATE,
    },
)
BALANCE = Table(
    "readout",
    "balance",
    "Each arm's shoppers before the test.",
    {
        **of_type(TEXT, "experiment", "measure", "arm"),
        **of_type(FLOAT, "mean", "p_value"),
    },
)
FUNNEL = Table(
    "readout",
    "funnel",
    "How each arm did.",
    {
        "arm": TEXT,
        **of_type(INT, "views", "viewers", "clicks", "carts", "purchases", "bundles"),
        **of_type(FLOAT, "cart_rate", "cart_rate_low", "cart_rate_high"),
        **of_type(TEXT, "scope", "experiment"),  # all viewings, or complete cases
        "standing": FLOAT,  # its mean lead in cart rate over the other arms, within focals
    },
    warehouse="test_funnel_v1",
)
COMPARISONS = Table(
    "readout",
    "comparisons",
    "Every two arms.",
    {
        **of_type(TEXT, "arm", "other_arm"),
        **of_type(FLOAT, "difference", "low", "high", "p_value", "p_holm"),  # in their rates, within focals
        **of_type(TEXT, "outcome", "scope", "experiment"),
        "p_any_time": FLOAT,  # holds however often the test is read
    },
    warehouse="test_comparisons_v1",
)
DRAWS = Table(
    "fit_aisle_model",
    "draws",
    "The posterior.",
    {
        **of_type(FLOAT, "Intercept", *PREDICTORS),  # one draw of the coefficients
        "aisle": TEXT,  # empty for any that the test did not reach
    },
)
OWN_EFFECTS = Table(
    "fit_aisle_model",
    "own_effects",
    "How each tested focal and bundle differs from its terms.",
    {
        **of_type(TEXT, "focal_id", "addon_id"),  # the add-on is empty in a focal's row
        "effect": FLOAT,  # on the log-odds; a bundle's includes its focal's
        "sd": FLOAT,  # of a focal's effect, or of a bundle's whole log-odds at the usual discount
        "expected": FLOAT,  # the log-odds that the bundle's terms gave when it was tested
        "trust": FLOAT,  # from 0 to 1: the weight of the bundle's own result
    },
)
EFFECTS = Table(
    "fit_aisle_model",
    "effects",
    "Each aisle's coefficients, with 95% intervals.",
    {
        **of_type(TEXT, "aisle", "term", "basis"),
        **of_type(FLOAT, "estimate", "low", "high"),
    },
    warehouse="aisle_effects_v1",
)
MODEL_TERMS = Table(
    "compare_models",
    "terms",
    "The paper's four models.",
    {
        **of_type(TEXT, "model", "term"),
        **of_type(FLOAT, "estimate", "error"),
        "converged": BOOL,
    },
    warehouse="test_models_v1",
)
SCORE_TESTS = Table(
    "compare_models",
    "score_tests",
    "Whether C and S add anything to each model.",
    {
        **of_type(TEXT, "model", "test"),
        "degrees": INT,
        **of_type(FLOAT, "statistic", "p_value"),
    },
)
CHOICES = Table(
    "value_ranking",
    "choices",
    "Each focal's first published add-on, where a test showed it.",
    of_type(TEXT, "experiment", "focal_id", "addon_id"),
)
VALUE = Table(
    "value_ranking",
    "value",
    "What that earns for each viewer, beside always showing CP.",
    {
        **of_type(TEXT, "experiment", "outcome"),
        "viewers": INT,
        **of_type(FLOAT, "ours", "always_cp", "gain", "gain_low", "gain_high"),
        "covered": FLOAT,  # the share of the test's viewers who count
    },
    warehouse="test_value_v1",
)
