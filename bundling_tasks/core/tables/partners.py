"""Vectors, and what goes with what."""

import pyarrow as pa

from bundling_tasks.core.tables.declaring import BOOL, FLOAT, INT, TEXT, Table, of_type

PAIR = ["focal_id", "addon_id"]

VECTORS = {
    kind: Table(
        f"embed_{kind}",
        "vectors",
        "One space, in the vocabulary's order.",
        {
            "product_id": TEXT,
            "trained": BOOL,  # false if it was in too few baskets, and must borrow vectors
            **of_type(pa.list_(FLOAT), "v", "u"),  # its input and output vectors
        },
    )
    for kind in ("purchase", "search")
}
QUALITY = Table(
    "evaluate",
    "quality",
    "How well each method's lists predicted the latest days.",
    {
        **of_type(TEXT, "task", "method"),
        "hits": INT,  # later baskets that hold a listed pair
        **of_type(FLOAT, "excess", "lift"),  # hits less, and hits over, what popularity predicts
        "days": INT,  # kept aside
        **of_type(FLOAT, "fresh", "fresh_lift"),  # the same for shoppers who had never bought the pair
    },
    warehouse="quality_v1",
)
CALIBRATION = Table(
    "evaluate",
    "calibration",
    "What each band of confidence predicted of those days.",
    {
        "confidence": FLOAT,  # the band's mean
        **of_type(INT, "pairs", "days"),
        # the share of its pairs that new shoppers bought over 1.5 times as often as chance
        **of_type(FLOAT, "foretold", "seen"),
        **of_type(FLOAT, "lift_foretold", "lift_seen"),  # of all its pairs together
    },
    warehouse="calibration_v1",
)
KINDS = Table(
    "find_aisles",
    "kinds",
    "The word of each name that says what the product is.",
    of_type(TEXT, "product_id", "kind"),
)
TRAITS = Table(
    "traits",
    "traits",
    "What the shop's names and orders show of each product that it has sold or shown.",
    {
        "product_id": TEXT,
        "words": pa.list_(INT),  # of its name, as numbers, but for the vague ones
        "kind": INT,  # the one of them that says what it is; -1 for none
        **of_type(INT, "stem", "group"),  # shared by names with the same words, and by a category; -1 for none
        **of_type(INT, "sizes", "colours"),  # shared by names with the same ones; -1 for none
        # the share of their orders that hold two different ones, and keep them
        **of_type(FLOAT, "stem_variety", "kind_variety", "group_variety"),
        "alone": FLOAT,  # the share of its orders that hold nothing else
        "specs": pa.list_(TEXT),  # the parts of its name that must agree with a partner's, such as mm=42
    },
)
PROVEN = Table(
    "traits",
    "proven",
    "Pairs that so many shoppers buy that no guess from names or categories can refuse them.",
    of_type(TEXT, "product_id", "other_id"),
)
FOUND_AISLES = Table(
    "find_aisles",
    "aisles",
    "Aisles for products that the catalogue puts in none.",
    of_type(TEXT, "product_id", "aisle"),
)
NEIGHBOURS = Table(
    "neighbours",
    "neighbours",
    "Each product's best partners.",
    {
        **of_type(TEXT, "product_id", "kind"),  # complement, substitute or discovery
        "rank": INT,
        "neighbour_id": TEXT,
        "score": FLOAT,  # affinity, or substitutability for a substitute
    },
)
_JUDGED = {
    **of_type(FLOAT, "affinity", "confidence"),  # the score, and the chance that the two go together
    **of_type(FLOAT, "times_chance", "evidence_shoppers"),  # what was counted at the level of its evidence
    "clue": TEXT,  # for names, what in them was counted; for similar pairs, the signal that says most
}
SHORTLIST = Table(
    "neighbours",
    "shortlist",
    "The pairs that have evidence and could be listed.",
    {
        **of_type(INT, "row", "column"),  # of the night's products
        "level": INT,  # of its evidence
        **of_type(FLOAT, "shoppers", "baskets"),  # that hold both
        **_JUDGED,
    },
)
RANGES = Table(
    "neighbours",
    "ranges",
    "Each product with each word of its name whose products sell together.",
    {
        **of_type(TEXT, "product_id", "word"),
        **of_type(FLOAT, "times_chance", "shoppers"),
    },
)
KIND_PAIRS = Table(
    "neighbours",
    "kind_pairs",
    "Two kinds of product that sell together, both ways round.",
    {
        **of_type(TEXT, "kind", "other_kind"),
        **of_type(FLOAT, "times_chance", "shoppers"),
    },
)
AISLE_PAIRS = Table(
    "neighbours",
    "aisle_pairs",
    "Aisles that share baskets beyond chance.",
    {
        "aisle": TEXT,
        "rank": INT,
        "other_aisle": TEXT,
        "pairs_bought": INT,
        "times_chance": FLOAT,
    },
    warehouse="aisle_pairs_v1",
)
MEASURED = {
    **of_type(FLOAT, "complementarity", "substitutability"),  # the paper's C and S
    **of_type(INT, "co_purchases", "shoppers"),  # baskets with both, and the different shoppers whose they were
    "evidence": TEXT,  # pair, last year, names, categories, aisles, similar pairs or none
    **_JUDGED,
}
POOL = Table(
    "pool",
    "pool",
    "Every pair worth scoring.",
    {
        **of_type(TEXT, "focal_id", "addon_id"),
        **MEASURED,
    },
)
RANDOM = Table(
    "pool",
    "random",
    "Pairs drawn by chance, for the report.",
    {
        **of_type(TEXT, "focal_id", "addon_id"),
        **MEASURED,
    },
)
ARMS = Table(
    "pool",
    "arms",
    "The paper's four add-ons for each focal, before stock and rules.",
    {
        **of_type(TEXT, "arm", "focal_id", "addon_id"),
        **of_type(INT, "row", "column"),  # the two in the vocabulary
        **MEASURED,
    },
)
