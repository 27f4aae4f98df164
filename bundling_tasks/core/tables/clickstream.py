"""What the SQL in `sql/transforms/` makes of the window's events."""

import pyarrow as pa

from bundling_tasks.core.tables.declaring import BOOL, FLOAT, INT, TEXT, TIME, Table, of_type

SESSIONS = Table(
    "sessionize",
    "sessions",
    "Each visit.",
    {
        **of_type(INT, "session_id", "visitor"),  # hashes, the same on every night
        "user_id": TEXT,  # empty for a guest
        **of_type(TIME, "started_at", "ended_at"),  # of its first and last event
        **of_type(INT, "events", "views", "carts"),
        **of_type(FLOAT, "units", "revenue"),  # of its purchases
        "set_aside": TEXT,  # why it is not learnt from, if it is not
        # products bought, only viewed, and both
        **of_type(pa.list_(TEXT), "purchase", "search", "viewed_and_bought"),
        "lines": pa.list_(TEXT),  # the product of each line that was bought or refunded
        **of_type(pa.list_(FLOAT), "line_units", "line_revenue"),  # and its amounts; a refund's are negative
        "unchosen": INT,  # products that came free, in a kit, by renewal or in our bundle, and so are not in `purchase`
        "repeats": INT,  # further deliveries of its events
    },
)
LINKS = Table(
    "sessionize",
    "links",
    "Each browser with each account that used it.",
    of_type(TEXT, "user_id", "account_id"),
)
DEMAND = Table(
    "pairs",
    "demand",
    "Each product in the events, in order of its number.",
    {
        "product_id": TEXT,
        **of_type(INT, "views", "purchases"),  # sessions in which it was viewed, and bought
        "page_purchases": INT,  # sessions in which it was both
        **of_type(BOOL, "in_catalog", "sellable"),  # sellable: in the catalogue and not excluded
        "number": INT,  # stands for it in baskets and pairs; the vocabulary comes first
        "in_vocabulary": BOOL,  # it gets vectors of its own
    },
)
PAIRS = Table(
    "pairs",
    "pairs",
    "Each two products that have shared a basket.",
    {
        **of_type(INT, "a", "b"),  # product numbers, a < b
        **of_type(INT, "baskets", "shoppers"),  # baskets that hold both, and the different shoppers whose they are
        "faded": FLOAT,  # those shoppers, weighted down by the age of their baskets
        # the same three, as they stood before the held-out days
        **of_type(INT, "earlier_baskets", "earlier_shoppers"),
        "earlier_faded": FLOAT,
        # those of the baskets in whose session that product's page was opened
        **of_type(INT, "a_viewed", "b_viewed"),
    },
)

GROUPS = Table(
    "pairs",
    "groups",
    "The groups in which each product's purchases are counted.",
    {
        "product_id": TEXT,
        "number": INT,  # as in demand; -1 if it is in no event
        **of_type(INT, "category_group", "aisle_group"),
        **of_type(BOOL, "own_category", "own_aisle"),  # false if the group pools several small ones
    },
)

_GROUP_PAIRS = {
    **of_type(INT, "a", "b"),  # groups, a <= b
    # pairs of products that shared a basket, and the sum of the square of each shopper's
    **of_type(INT, "pairs", "squares"),
    **of_type(INT, "earlier_pairs", "earlier_squares"),  # the same, before the held-out days
}
CATEGORY_PAIRS = Table("pairs", "category_pairs", "Each two categories that have shared a basket.", _GROUP_PAIRS)
AISLE_GROUP_PAIRS = Table("pairs", "aisle_pairs", "Each two of the catalogue's aisles that have.", _GROUP_PAIRS)
