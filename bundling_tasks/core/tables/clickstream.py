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
BURST_SESSIONS = Table(
    "sessionize",
    "burst_sessions",
    "The visits of bursts, as they were before they were set aside. It is absent if there are none.",
    SESSIONS.types,
)
BASIS = Table(
    "sessionize",
    "basis",
    "All that the sessions were made from, so that another night can tell what has changed.",
    {
        # A row is about one day of an ingested file, one product or one shopper.
        **of_type(TEXT, "folder", "day", "product_id", "user_id"),
        "fact": TEXT,
        "events": INT,  # of that day of the file
    },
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
TRADE = Table(
    "pairs",
    "trade",
    "What each product sold in the window, and its custom in the last `recent_days`, which is a fact of the stage.",
    {
        "product_id": TEXT,
        "orders": INT,  # sessions that bought it, whether or not they are learnt from
        **of_type(FLOAT, "revenue", "unpriced_units"),  # less refunds; of the lines with a price, and of the others
        **of_type(INT, "recent_orders", "recent_views"),  # as DEMAND counts them
    },
)
QUANTITIES = Table(
    "pairs",
    "quantities",
    "The purchases of DEMAND that were of two or more whole units, by how many.",
    {
        "product_id": TEXT,
        **of_type(INT, "units", "orders"),
        "shoppers": INT,  # for whom that is the most that they have bought at once
    },
)
HABITS = Table(
    "pairs",
    "habits",
    "Guests' sessions that are taken for one household's, with the visitor that they count as. It may be absent.",
    of_type(INT, "session_id", "visitor"),
)
PAIRS = Table(
    "pairs",
    "pairs",
    "Each two products that have shared a basket.",
    {
        **of_type(INT, "a", "b"),  # product numbers, a < b
        **of_type(INT, "baskets", "shoppers"),  # baskets that hold both, and the different shoppers whose they are
        **of_type(INT, "a_viewed", "b_viewed"),  # those of the baskets in whose session that product's page was opened
    },
)
