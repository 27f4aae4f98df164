"""What is offered, and the report's exhibits."""

from bundling_tasks.core.tables.declaring import Table
from bundling_tasks.core.tables.partners import MEASURED

# fmt: off
CANDIDATES = Table("candidates", "candidates", "The four arms that may be offered tonight.", """
    arm,focal_id,addon_id text
    discount,list_price,bundle_price,margin,complementarity,substitutability,affinity float  as in the pool
    appeal float  affinity again, under a name that readers of the export use
    co_purchases,repeats,shoppers int  repeats: baskets whose shopper had bought the pair before
    confidence float
    evidence text
    times_chance,evidence_shoppers float
    currency,clue text""")
PINNED = Table("candidates", "pinned", "The pairs that rules pin, which the pool need not hold.", "focal_id,addon_id text" + MEASURED)

_LISTED = """
    aisle text  the focal's; sql/views/2_bundles.sql describes each of these columns for its readers
    rank int
    focal_id,focal_name,addon_id,addon_name,bundle_type text
    list_price,bundle_price,margin,complementarity,substitutability float
    co_purchases int
    p_add_to_cart,p_low,p_high float  the median and its 95% interval
    basis,reason,addon_aisle text
    discount,affinity,confidence float
    evidence text
    shoppers int
    strength text  strong, or weaker for a pair that only a product page may show
    bought_anyway,given_away,break_even_sales,extra_margin float
    currency text  of its prices; empty if the shop has not said"""
BUNDLES = Table("score", "bundles", "Each aisle's ranked list.", _LISTED)
PRODUCT_BUNDLES = Table("score", "product_bundles", "Each focal's ranked list.", _LISTED)
DISCOVERIES = Table("score", "discoveries", "Each aisle's best pairs that nobody has bought.", _LISTED)
OUTCOMES = Table("score", "outcomes", "Each scored pair: offered, or why not.",
                 "focal_id,addon_id,outcome text\n worth float  what the lists are ordered by")
DISCOUNTS = Table("score", "discounts", "What each tested discount would earn in each aisle.", """
    aisle,measure text  profit, or revenue where costs are unknown
    discount,p_add_to_cart,per_1000_viewers float
    recommended bool""", "aisle_discounts_v1")
RULE_RESULTS = Table("score", "rule_results", "What each rule did.", """
    number int
    rule,applies_to text
    products int  that it matches
    result text  applied, or why not""", "rule_results_v1")
AISLE_STATUS = Table("score", "aisle_status", "Every aisle, and why it has no bundle if it has none.", """
    aisle text
    bundles,products int
    found bool  the catalogue does not have it
    why text""", "aisle_status_v1")
HELD_BACK = Table("score", "held_back", "Restricted products that no rule allows as an add-on.", """
    product_id,name,aisle,kind,words text  words: what in the catalogue shows its kind
    pairs int  that were refused for this alone""", "held_back_v1")
ON_SALE = Table("score", "on_sale", "The night's products.", """
    product_id,name,aisle text
    available bool  in stock, and excluded by no rule""")
BLOCKED = Table("score", "blocked", "Pairs that are never offered, both ways round.", "product_id,other_id text")
APPROVED = Table("score", "approved", "For each focal: its pins, then its approved add-ons, best first.", """
    aisle,focal_id,focal_name,addon_id,addon_name text
    list_price,bundle_price,discount,margin float
    rule,decided_by,decided_at text
    problem text  why it cannot be offered tonight
    currency text""")

MAPS = Table("exhibits", "maps", "Each space on a t-SNE map.", "name,department,aisle,space text\n x,y float")
HEATMAP = Table("exhibits", "heatmap", "Mean predictions for random bundles.", "aisle,other_aisle text\n chance float")
CO_PURCHASE = Table("exhibits", "co_purchase", "Pairs binned by C, and how often in 1,000 baskets they meet.",
                    "complementarity,rate float\n pairs int")
