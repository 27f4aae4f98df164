"""Vectors, and what goes with what."""

import pyarrow as pa

from bundling_tasks.core.tables.declaring import BOOL, FLOAT, INT, TEXT, Table, of_type

PAIR = ["focal_id", "addon_id"]

_SPACE = {
    "product_id": TEXT,
    "trained": BOOL,  # false if nothing was learnt of it, so that it must borrow vectors
    **of_type(pa.list_(FLOAT), "v", "u"),  # its input and output vectors
}
VECTORS = {kind: Table(f"embed_{kind}", "vectors", "One space.", _SPACE) for kind in ("purchase", "search")}
BACKTEST_VECTORS = Table("embed_purchase", "backtest", "The week's purchase space without its held-out days.", _SPACE)

COUNTED = {
    "co_purchases": INT,  # baskets that hold both
    "category_lines": INT,  # the lines from the add-on's category in all the focal's baskets
    **of_type(INT, "page_co_purchases", "page_category_lines"),  # the same two, where the focal's page was opened
}
MEASURED = {
    **of_type(TEXT, *PAIR),
    **COUNTED,
    "shoppers": INT,  # the different ones whose baskets hold both
    **of_type(FLOAT, "complementarity", "substitutability"),  # the paper's C and S
    "lift": FLOAT,  # how many times as often as chance new shoppers are expected to buy the two together
    "confidence": FLOAT,  # the probability that the true lift is above affinity.min_lift
    "affinity": FLOAT,  # the lift beyond chance, times the popularity of both
    "evidence": TEXT,  # what was counted: pair, last year, categories, similar pairs or none
    "times_chance": FLOAT,  # and its result
    "variety": BOOL,  # they are two of a thing that people buy several of
    "acceptance": FLOAT,  # the judge's chance that a merchandiser would accept it
}
PARTNERS = Table("neighbours", "partners", "Each product's likely add-ons that the judge accepts.", MEASURED)
ARMS = Table(
    "neighbours", "arms", "Each focal's best few for each of the paper's arms, best first.", {"arm": TEXT} | MEASURED
)
DOUBTED = Table(
    "neighbours",
    "doubted",
    "For each product with vectors of its own, its best likely partner that the judge would not put first on a page.",
    of_type(TEXT, *PAIR) | {"objection": INT},  # a number of offers/objections.py
)
SET_IDS = ["focal_id", "addon_id", "addon_2_id", "addon_3_id"]  # the last is empty in a set of three
LIKELY_SETS = Table(
    "neighbours",
    "sets",
    "Each product's best few sets of its partners, best first.",
    of_type(TEXT, "offer_id", *SET_IDS) | of_type(INT, "co_purchases", "shoppers") | {"affinity": FLOAT},
)
RANDOM = Table("neighbours", "random", "Pairs drawn by chance, for the report.", MEASURED)
NEIGHBOURS = Table(
    "neighbours",
    "neighbours",
    "Each product's best complements, substitutes and discoveries.",
    {
        **of_type(TEXT, "product_id", "kind"),  # complement, substitute or discovery
        "rank": INT,
        "neighbour_id": TEXT,
        "score": FLOAT,  # affinity, or substitutability for a substitute
    },
)
FOUND_AISLES = Table(
    "neighbours", "aisles", "Aisles for products that the catalogue puts in none.", of_type(TEXT, "product_id", "aisle")
)
TRAITS = Table(
    "neighbours",
    "traits",
    "What its name says of each product, for the judge.",
    {
        "product_id": TEXT,
        "kind": INT,  # shared by names with the same word for what the thing is; -1 for none
        "stem": INT,  # shared by names with the same words; -1 for none
        **of_type(INT, "sizes", "colours"),  # shared by names with the same ones; -1 for none
        "specs": pa.list_(TEXT),  # the parts of its name that must agree with a partner's, such as mm=42
    },
)
AISLE_PAIRS = Table(
    "neighbours",
    "aisle_pairs",
    "Aisles that share baskets beyond chance.",
    {"aisle": TEXT, "rank": INT, "other_aisle": TEXT, "pairs_bought": INT, "times_chance": FLOAT},
    warehouse="aisle_pairs_v1",
)
QUALITY = Table(
    "neighbours",
    "quality",
    "How well each method's lists predicted the held-out days.",
    {
        **of_type(TEXT, "task", "method"),
        "hits": INT,  # later baskets that hold a listed pair
        **of_type(FLOAT, "excess", "lift"),  # hits less, and hits over, what popularity predicts
        "days": INT,  # that were held out
        **of_type(FLOAT, "fresh", "fresh_lift"),  # the same for shoppers who had never bought the pair
    },
    warehouse="quality_v1",
)
CALIBRATION = Table(
    "neighbours",
    "calibration",
    "What each band of confidence predicted of those days.",
    {
        "confidence": FLOAT,  # the band's mean
        **of_type(INT, "pairs", "days"),
        # the share of its pairs that new shoppers bought over affinity.min_lift times as often as chance
        **of_type(FLOAT, "foretold", "seen"),
        **of_type(FLOAT, "lift_foretold", "lift_seen"),  # of all its pairs together
    },
    warehouse="calibration_v1",
)
