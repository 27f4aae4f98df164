"""What Spark makes of the window's events."""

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
BASIS = Table("sessionize", "basis", "What a large shop's sessions rest on, so that another night can tell whose stand.", """
    folder,day text  a row has either these two, for one day of an ingested file, or one of the next three
    product_id,user_id text  a product that the catalogue says more of; a shopper who logged in or took a bundle
    order int  the hash of an order that came under two shoppers, or also before the window
    mark int  a hash of what else is known of it""")
LINKS = Table("sessionize", "links", "Each browser with each account that used it.", "user_id,account_id text")
PRICES = Table("sessionize", "prices", "Median prices paid. Only nights of release 0.2 have it.", "product_id text\n paid float")
DEMAND = Table("pairs", "demand", "Each product in the events, in order of its number.", """
    product_id text
    views,purchases int  sessions in which it was viewed, and bought
    in_catalog,sellable bool  sellable: in the catalogue and not excluded
    number int  stands for it in baskets and pairs; the vocabulary comes first
    in_vocabulary bool  it gets vectors of its own""")
NUMBERED = Table("pairs", "numbered", "Baskets of two or more products. Only nights before release 0.3.1 have it.", """
    session_id,shopper int  the session's hashes
    age int  days before the night
    products [int]  their numbers
    kind text  purchase or search""")
PAIRS = Table("pairs", "pairs", "Co-purchases.", "a,b int  product numbers, a < b\n baskets int  that hold both")
