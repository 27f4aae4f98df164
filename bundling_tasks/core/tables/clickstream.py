"""What the SQL in `sql/transforms/` makes of the window's events."""

from bundling_tasks.core.tables.declaring import Table

# fmt: off
SESSIONS = Table("sessionize", "sessions", "Each visit.", """
    session_id,visitor int  hashes, the same on every night
    user_id text  empty for a guest
    started_at,ended_at time  of its first and last event
    events,views,carts int
    units,revenue float  of its purchases
    set_aside text  why it is not learnt from, if it is not
    purchase,search,viewed_and_bought [text]  products bought, only viewed, and both
    lines [text]  the product of each line that was bought or refunded
    line_units,line_revenue [float]  and its amounts; a refund's are negative
    unchosen int  products that came free, in a kit, by renewal or in our bundle, and so are not in `purchase`
    repeats int  further deliveries of its events""")
LINKS = Table("sessionize", "links", "Each browser with each account that used it.", "user_id,account_id text")
DEMAND = Table("pairs", "demand", "Each product in the events, in order of its number.", """
    product_id text
    views,purchases int  sessions in which it was viewed, and bought
    page_purchases int  sessions in which it was both
    in_catalog,sellable bool  sellable: in the catalogue and not excluded
    number int  stands for it in baskets and pairs; the vocabulary comes first
    in_vocabulary bool  it gets vectors of its own""")
PAIRS = Table("pairs", "pairs", "Each two products that have shared a basket.", """
    a,b int  product numbers, a < b
    baskets,shoppers int  baskets that hold both, and the different shoppers whose they are
    faded float  those shoppers, weighted down by the age of their baskets
    earlier_baskets,earlier_shoppers int  the same three, as they stood before the held-out days
    earlier_faded float
    a_viewed,b_viewed int  those of the baskets in whose session that product's page was opened""")

GROUPS = Table("pairs", "groups", "The groups in which each product's purchases are counted.", """
    product_id text
    number int  as in demand; -1 if it is in no event
    category_group,aisle_group int
    own_category,own_aisle bool  false if the group pools several small ones""")

_GROUP_PAIRS = """
    a,b int  groups, a <= b
    pairs,squares int  pairs of products that shared a basket, and the sum of the square of each shopper's
    earlier_pairs,earlier_squares int  the same, before the held-out days"""
CATEGORY_PAIRS = Table("pairs", "category_pairs", "Each two categories that have shared a basket.", _GROUP_PAIRS)
AISLE_GROUP_PAIRS = Table("pairs", "aisle_pairs", "Each two of the catalogue's aisles that have.", _GROUP_PAIRS)
