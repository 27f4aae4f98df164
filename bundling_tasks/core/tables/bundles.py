"""What is offered, and the report's exhibits."""

from bundling_tasks.core.tables.declaring import BOOL, FLOAT, INT, TEXT, Table, of_type

CANDIDATES = Table(
    "score",
    "candidates",
    "The four arms that may be offered tonight.",
    {
        **of_type(TEXT, "arm", "focal_id", "addon_id"),
        **of_type(FLOAT, "discount", "list_price", "bundle_price", "margin"),
        **of_type(FLOAT, "complementarity", "substitutability", "affinity"),
        # repeats: baskets whose shopper had bought the pair before
        **of_type(INT, "co_purchases", "repeats", "shoppers"),
        "confidence": FLOAT,
        "evidence": TEXT,
        "times_chance": FLOAT,
        "currency": TEXT,
        "acceptance": FLOAT,
    },
)

_LISTED = {
    "aisle": TEXT,  # the focal's; sql/views/2_bundles.sql describes each of these columns for its readers
    "rank": INT,
    **of_type(TEXT, "focal_id", "focal_name", "addon_id", "addon_name", "bundle_type"),
    **of_type(FLOAT, "list_price", "bundle_price", "margin", "complementarity", "substitutability"),
    "co_purchases": INT,
    **of_type(FLOAT, "p_add_to_cart", "p_low", "p_high"),  # the median and its 95% interval
    **of_type(TEXT, "basis", "reason", "addon_aisle"),
    **of_type(FLOAT, "discount", "affinity", "confidence"),
    "evidence": TEXT,
    "shoppers": INT,
    "strength": TEXT,  # strong, or weaker for a pair that only a product page may show
    **of_type(FLOAT, "bought_anyway", "given_away", "break_even_sales", "extra_margin"),
    "currency": TEXT,  # of its prices; empty if the shop has not said
    **of_type(FLOAT, *(f"extra_{kind}_month{end}" for kind in ("revenue", "margin") for end in ("", "_low", "_high"))),
    "is_counted": BOOL,  # in its table's total, which has each focal once and each two products once
}
BUNDLES = Table("score", "bundles", "Each aisle's ranked list.", _LISTED)
PRODUCT_BUNDLES = Table(
    "score",
    "product_bundles",
    "Each focal's ranked list. The lists are in no order.",
    _LISTED | {"advised": FLOAT},  # the discount before any rule
)
DISCOVERIES = Table("score", "discoveries", "Each aisle's best pairs that nobody has bought.", _LISTED)
OUTCOMES = Table(
    "score",
    "outcomes",
    "Each pair of a product's page, and each strong one: offered in its aisle, or why not.",
    {
        **of_type(TEXT, "focal_id", "addon_id", "outcome"),
        "worth": FLOAT,  # what the lists are ordered by
    },
)
STANDING = Table(
    "score",
    "standing",
    "What decided each scored pair's place, in the order of the partners. A later output takes over what still holds.",
    {
        **of_type(INT, "focal", "objection"),  # a row of the night's products; a number of offers/objections.py
        **of_type(BOOL, "loses", "pinned", "is_strong", "is_likely", "variety", "on_page", "is_counted"),
        **of_type(FLOAT, "worth", "damped_affinity", "acceptance"),
    },
)
TERMS_HASHES = Table(
    "score",
    "terms_hashes",
    "For each of the night's products, a hash of its stock, prices and decisions.",
    {"hash": INT},
)
RELISTED = Table(
    "score",
    "relisted",
    "The products whose pages may differ from those of the output that the fact `relisted_since` names.",
    {"product_id": TEXT},
)
DISCOUNTS = Table(
    "score",
    "discounts",
    "What each tested discount would earn in each aisle.",
    {
        **of_type(TEXT, "aisle", "measure"),  # profit, or revenue where costs are unknown
        **of_type(FLOAT, "discount", "p_add_to_cart", "per_1000_viewers"),
        "recommended": BOOL,
    },
    warehouse="aisle_discounts_v1",
)
RULE_RESULTS = Table(
    "score",
    "rule_results",
    "What each rule did.",
    {
        "number": INT,
        **of_type(TEXT, "rule", "applies_to"),
        "products": INT,  # that it matches
        "result": TEXT,  # applied, or why not
    },
    warehouse="rule_results_v1",
)
AISLE_STATUS = Table(
    "score",
    "aisle_status",
    "Every aisle, and why it has no bundle if it has none.",
    {
        "aisle": TEXT,
        **of_type(INT, "bundles", "products"),
        "found": BOOL,  # the catalogue does not have it
        "why": TEXT,
    },
    warehouse="aisle_status_v1",
)
HELD_BACK = Table(
    "score",
    "held_back",
    "Restricted products that no rule allows as an add-on.",
    {
        # words: what in the catalogue shows its kind
        **of_type(TEXT, "product_id", "name", "aisle", "kind", "words"),
        "pairs": INT,  # that were refused for this alone
    },
    warehouse="held_back_v1",
)
ON_SALE = Table(
    "score",
    "on_sale",
    "The night's products, and then those of the catalogue that are left out.",
    {
        **of_type(TEXT, "product_id", "name", "aisle"),
        "available": BOOL,  # in stock, and excluded by no rule
        **of_type(INT, "views", "orders"),  # sql/views/6_products.sql describes these
        "revenue": FLOAT,
        "cause": TEXT,
    },
)
BLOCKED = Table(
    "score",
    "blocked",
    "Pairs that are never offered, both ways round.",
    of_type(TEXT, "product_id", "other_id"),
)
APPROVED = Table(
    "score",
    "approved",
    "For each focal: its pins, then its approved add-ons, best first.",
    {
        **of_type(TEXT, "aisle", "focal_id", "focal_name", "addon_id", "addon_name"),
        **of_type(FLOAT, "list_price", "bundle_price", "discount", "margin"),
        **of_type(TEXT, "rule", "decided_by", "decided_at"),
        "problem": TEXT,  # why it cannot be offered tonight
        "currency": TEXT,
    },
)

ADVICE = Table(
    "score",
    "advice",
    "Each pair that is approved or pinned, now or from a later day, and that the service may offer while its terms hold.",
    of_type(TEXT, "focal_id", "addon_id") | {"advised": FLOAT},  # the discount before any rule
)
PROMOTIONS = Table(
    "score",
    "promotions",
    "Each approval or pin that is no plain pair, and that has not ended. sql/views/8_offers.sql describes the columns.",
    {
        "number": INT,  # of its rule
        **of_type(TEXT, "offer_id", "kind", "name", "focal_id", "rule", "campaign", "first_day", "last_day"),
        "places": TEXT,  # with every choice that the service may offer while its terms hold
        **of_type(FLOAT, "value", "price"),  # as the rule has them
        "in_force": BOOL,
        **of_type(FLOAT, "list_price", "bundle_price", "discount", "margin"),
        **of_type(TEXT, "problem", "currency", "decided_by", "decided_at"),
    },
    warehouse="promotions_v1",
)

_PROPOSED = {  # sql/views/9_proposals.sql describes the columns of both tables
    **of_type(TEXT, "offer_id", "aisle"),
    "rank": INT,
    **of_type(TEXT, "focal_id", "focal_name"),
    **of_type(FLOAT, "discount", "list_price", "bundle_price", "margin", "bought_anyway", "break_even_sales"),
    **of_type(TEXT, "currency", "reason"),
}
SETS = Table(
    "score",
    "sets",
    "Each focal's best sets of three or four products.",
    {
        **_PROPOSED,
        **of_type(TEXT, "addon_id", "addon_name", "addon_2_id", "addon_2_name", "addon_3_id", "addon_3_name"),
        **of_type(INT, "co_purchases", "shoppers"),
        "affinity": FLOAT,
    },
    warehouse="sets_v1",
)
MULTI_BUYS = Table(
    "score",
    "multi_buys",
    "Each tier of the products that shoppers stock up on.",
    _PROPOSED | of_type(INT, "quantity", "orders"),
    warehouse="multi_buys_v1",
)

MAPS = Table(
    "exhibits",
    "maps",
    "Each space on a t-SNE map.",
    {
        **of_type(TEXT, "name", "department", "aisle", "space"),
        **of_type(FLOAT, "x", "y"),
    },
)
HEATMAP = Table(
    "exhibits",
    "heatmap",
    "Mean predictions for random bundles.",
    {
        **of_type(TEXT, "aisle", "other_aisle"),
        "chance": FLOAT,
    },
)
CO_PURCHASE = Table(
    "exhibits",
    "co_purchase",
    "Pairs binned by C, and how often in 1,000 baskets they meet.",
    {
        **of_type(FLOAT, "complementarity", "rate"),
        "pairs": INT,
    },
)
