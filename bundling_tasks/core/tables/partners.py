"""Vectors, and what goes with what."""

from bundling_tasks.core.tables.declaring import Table

PAIR = ["focal_id", "addon_id"]

# fmt: off
VECTORS = {kind: Table(f"embed_{kind}", "vectors", "One space, in the vocabulary's order.", """
    product_id text
    trained bool  false if it was in too few baskets, and must borrow vectors
    v,u [float]  its input and output vectors""") for kind in ("purchase", "search")}
QUALITY = Table("evaluate", "quality", "How well each method's lists predicted the latest days.", """
    task,method text
    hits int  later baskets that hold a listed pair
    excess,lift float  hits less, and hits over, what popularity predicts
    days int  kept aside
    fresh,fresh_lift float  the same for shoppers who had never bought the pair""", "quality_v1")
CALIBRATION = Table("evaluate", "calibration", "What each band of confidence predicted of those days.", """
    confidence float  the band's mean
    pairs,days int
    foretold,seen float  the share of its pairs that new shoppers bought over 1.5 times as often as chance
    lift_foretold,lift_seen float  of all its pairs together""", "calibration_v1")
KINDS = Table("find_aisles", "kinds", "The word of each name that says what the product is.", "product_id,kind text")
TRAITS = Table("traits", "traits", "What the shop's names and orders show of each product that it has sold or shown.", """
    product_id text
    words [int]  of its name, as numbers, but for the vague ones
    kind int  the one of them that says what it is; -1 for none
    stem,group int  shared by names with the same words, and by a category; -1 for none
    sizes,colours int  shared by names with the same ones; -1 for none
    stem_variety,kind_variety,group_variety float  the share of their orders that hold two different ones, and keep them
    alone float  the share of its orders that hold nothing else
    specs [text]  the parts of its name that must agree with a partner's, such as mm=42""")
PROVEN = Table("traits", "proven", "Pairs that so many shoppers buy that no guess from names or categories can refuse them.",
               "product_id,other_id text")
FOUND_AISLES = Table("find_aisles", "aisles", "Aisles for products that the catalogue puts in none.", "product_id,aisle text")
NEIGHBOURS = Table("neighbours", "neighbours", "Each product's best partners.", """
    product_id,kind text  complement, substitute or discovery
    rank int
    neighbour_id text
    score float  affinity, or substitutability for a substitute""")
_JUDGED = """
    affinity,confidence float  the score, and the chance that the two go together
    times_chance,evidence_shoppers float  what was counted at the level of its evidence
    clue text  for names, what in them was counted; for similar pairs, the signal that says most"""
SHORTLIST = Table("neighbours", "shortlist", "The pairs that have evidence and could be listed.", """
    row,column int  of the night's products
    level int  of its evidence
    shoppers,baskets float  that hold both""" + _JUDGED)
RANGES = Table("neighbours", "ranges", "Each product with each word of its name whose products sell together.", """
    product_id,word text
    times_chance,shoppers float""")
KIND_PAIRS = Table("neighbours", "kind_pairs", "Two kinds of product that sell together, both ways round.", """
    kind,other_kind text
    times_chance,shoppers float""")
AISLE_PAIRS = Table("neighbours", "aisle_pairs", "Aisles that share baskets beyond chance.", """
    aisle text
    rank int
    other_aisle text
    pairs_bought int
    times_chance float""", "aisle_pairs_v1")
MEASURED = """
    complementarity,substitutability float  the paper's C and S
    co_purchases,shoppers int  baskets with both, and the different shoppers whose they were
    evidence text  pair, last year, names, categories, aisles, similar pairs or none""" + _JUDGED
POOL = Table("pool", "pool", "Every pair worth scoring.", "focal_id,addon_id text" + MEASURED)
RANDOM = Table("pool", "random", "Pairs drawn by chance, for the report.", "focal_id,addon_id text" + MEASURED)
ARMS = Table("pool", "arms", "The paper's four add-ons for each focal, before stock and rules.", """
    arm,focal_id,addon_id text
    row,column int  the two in the vocabulary""" + MEASURED)
