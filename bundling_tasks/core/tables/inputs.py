"""The shop's own data, cleaned."""

from bundling_tasks.core.tables.declaring import Table

SCOPE = ["product_id", "brand", "category", "aisle", "department"]
ADDON_SCOPE = ["addon_id", "addon_brand", "addon_category", "addon_aisle", "addon_department"]
APPROVING = ("pin", "approve")
PAIR_RULES = ("block", *APPROVING)

# fmt: off
EVENTS = Table("ingest", "events", "One input file's rows. Nights share them, under ingest/ in the lake.", """
    status,reason text  kept, rejected or ignored, and why if it is not kept
    day text  the shop's, in ISO form; empty if the row has no time
    event_time time
    listed int  how many items its event lists
    user_id,account_id text  the browser's id where there is one, and the account's; hashed if personal
    event_type,product_id,order_id,event_id text
    quantity,price,paid float  prices are for one unit; paid is after the line's discount, if the file has any
    tax_share float  of its order's total, that is VAT inside the prices; empty if the file does not say
    currency,name,brand,path text  as the line describes its product
    shipped bool  empty if the file does not say
    mark text  a renewal, a kit's part, a bundle's add-on, or a line of an order that was refunded whole""")
PRODUCTS = Table("catalog", "products", "Each product of the catalogue, with its variants rolled up.", """
    product_id,name,brand text  the name is the id where there is none
    department,aisle,category text  a missing level repeats its neighbour
    price,cost,rating float  empty if unknown; the price is what a shopper pays
    list_price float  the catalogue's, which in some shops few pay
    usual_price float  the median paid in the window; its price if it has not sold
    tax_rate float  of the VAT that the price includes
    min_quantity float  the fewest that may be ordered
    fits text  what the catalogue says that it is made for
    season text  stopped if its sales have; due if its time of year is coming; otherwise empty
    returns float  lines that were refunded in the window
    in_stock,excluded bool  excluded: input.exclude names it, or it is not merchandise
    image,url text  its picture and its page
    platform,platform_id,platform_title,platform_links text  its export's own id, title (in WooCommerce, SKU) and cross-sells, as written""")
LEFT_OUT = Table("catalog", "left_out", "What is not merchandise.", """
    product_id,name,reason text
    lines int  order lines in the window""")
APART = Table("catalog", "apart", "A kit and one of its parts, both ways round. They are never offered together.", """
    product_id,other_id text
    holds bool  the first is the kit""")
LAST_YEAR = Table("catalog", "last_year", "What each product that is due was bought with in last year's season.", """
    product_id,other_id text
    baskets,shoppers int
    times_chance float""")
VARIANTS = Table("catalog", "variants", "Ids that stand for another product.", "product_id,parent_id text")
OPTIONS = Table("catalog", "options", "The variants that a shopper chooses among.", """
    product_id,variant_id,label,platform_id text
    price float
    in_stock bool""")

CATALOG_REJECTS = Table("catalog", "rejects", "Rows that could not be used.", "file,reason text")
EXPOSURE_REJECTS = Table("exposures", "rejects", "Rows that could not be used.", "file,reason text")
EXPOSURES = Table("exposures", "exposures", "What shoppers did with bundles. It is absent if they saw none.", """
    day,event_time time  the shop day's midnight, and the instant
    user_id,focal_id,addon_id,action,arm text  the action is view, click, cart or purchase
    discount float  a share of the add-on's price
    slot,discount_slot int  that the day's plan drew for the shopper and focal; -1 if there is none
    held_out bool  by the day's plan
    ticket int  what an adaptive plan remembers the shopper by
    experiment,deal text  the test and the night's shares that our own service assigned it under; empty for a file's row
    vouched bool  false if the shop did not issue the shopper's id
    revenue,discount_given float  of a purchase that the shop fed to the service""")
RULES = Table("rules", "rules", "The merchandiser's rules.", """
    number int  its place in the file
    rule,product_id,brand,category,aisle,department text  its kind and its scope
    addon_id,addon_brand,addon_category,addon_aisle,addon_department text  the add-on's scope
    value float  a share is between 0 and 1
    start,end text  ISO dates, both included
    in_force bool  on the night's day
    decided_by,decided_at text  who and when, for a click on the Bundles page""", "rules_v1")
