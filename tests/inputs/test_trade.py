"""What a shop's lines mean: charges, gifts, kits, orders that are no sales, SKUs and prices."""

import random
from collections import Counter

import pandas as pd
import pytest

from bundling_tasks.catalog.merchandise import charges
from tests.inputs.reading import aliases, catalog_of, column, lines, orders

SHOPIFY = "Name,Email,Financial Status,Created at,Lineitem quantity,Lineitem name,Lineitem price,Lineitem sku"
AT = "2026-03-09 10:00:00 +0000"


def test_a_charge_is_told_from_a_product_by_its_whole_name():
    kinds = {
        "postage": ["POSTAGE", "Express Delivery (2 days)", "Shipping & Handling", "Versandkosten", "UK P&P"],
        "a fee": ["Payment fee", "COD surcharge", "Packing charge", "Bottle deposit 0.25"],
        "a tip": ["Tip", "Tip for the team"],
        "parcel cover": ["Shipping Protection by Acme - $1.95", "Order insurance"],
        "gift wrapping": ["Gift wrap", "Luxury gift wrapping service"],
        "a gift card": ["Acme e-Gift Card", "Gift Voucher £25", "Gift card - Birthday"],
        "an adjustment": ["Discount", "Price adjustment", "Rounding"],
    }
    goods = [
        "Shipping box",
        "Baby carriage",
        "Robin gift wrap",
        "Gift card holder",
        "Piping tip",
        "Postage stamp album",
    ]
    goods += [
        "Duvet cover",
        "Fast charge cable",
        "Toffee",
        "Knitting pattern (download)",
        "Engraving",
        "Manual grinder",
    ]
    names = {name: kind for kind, each in kinds.items() for name in each} | dict.fromkeys(goods, "")
    assert dict(zip(names, charges(pd.Series(list(names))).fillna(""), strict=True)) == names


def test_charges_are_left_out_whether_or_not_the_catalogue_lists_them(shop):
    files = "sku,name,price\nv,Vase,9\nw,Gift wrap,2\n", orders(["v,Vase,9", "w,Gift wrap,2", "x1,Tip,3"])
    catalog = catalog_of(shop, *files)
    assert column(catalog, "excluded") == {"v": False, "w": True}
    assert catalog.left_out.values.tolist() == [["w", "Gift wrap", "gift wrapping", 1], ["x1", "Tip", "a tip", 1]]
    assert "Gift wrap (gift wrapping); 1 that the catalogue lacks (a tip)" in catalog.notes[-1]
    overruled = catalog_of(shop, *files, merchandise=["gift wrap"])
    assert column(overruled, "excluded") == {"v": False, "w": False} and list(overruled.left_out.product_id) == ["x1"]


def test_a_tick_box_with_any_name_is_left_out_and_a_service_for_some_products_stays(shop):
    rng, baskets = random.Random(0), []
    for _ in range(300):
        product = rng.randrange(10)
        extras = ["halo,Halo,1,false"] * (rng.random() < 0.4) + ["ini,Initials,2,false"] * (product < 2)
        baskets.append([f"s{product},Scarf {'ABCDEFGHIJ'[product]},30,true", *extras])
    catalog = catalog_of(shop, None, orders(*baskets, more=",requires_shipping"))
    assert list(catalog.left_out.product_id) == ["halo"]


def test_only_what_is_never_paid_for_is_a_gift(shop):
    given = [["v,Vase,9", "p,Pin,0", "c,Cord,0"]] * 3
    events = orders(*given, ["v,Vase,9", "j,Jug,0"], ["c,Cord,4"], ["c,lost in the stockroom,0"])
    assert column(catalog_of(shop, None, events), "name", "excluded") == {
        "v": ("Vase", False), "c": ("Cord", False), "j": ("Jug", False), "p": ("Pin", True),
    }  # fmt: skip
    rivets = "date,order,sku,qty,price\n" + "".join(
        f"2026-03-09,{n},v,1,9\n2026-03-09,{n},r,500,0.01\n" for n in range(3)
    )
    assert column(catalog_of(shop, None, rivets), "price", "excluded")["r"] == (0.01, False)
    assert catalog_of(shop, None, orders(*[["v,Vase,0", "p,Pin,0"]] * 3)).left_out.empty, (
        "this file has no prices at all"
    )


def test_a_kit_is_kept_apart_from_its_parts_and_they_are_not_from_each_other(shop):
    kit = ["k,Repair kit,20", "g,Glue,0", "p,Patch,0"]
    events = orders(*[kit] * 4, [*kit, "t,Tyre,30"], *[["t,Tyre,30", "g,Glue,3"]] * 4, ["p,Patch,1"])
    assert catalog_of(shop, None, events).apart.values.tolist() == [
        ["g", "k", False], ["k", "g", True], ["k", "p", True], ["p", "k", False],
    ]  # fmt: skip


def test_a_product_that_only_now_and_then_comes_with_a_gift_is_no_kit(shop):
    events = orders(*[["t,Tyre,30", "g,Glue,0"]] * 6, *[["t,Tyre,30", "b,Bell,5"]] * 10, ["g,Glue,3"])
    assert catalog_of(shop, None, events).apart.empty


@pytest.mark.parametrize("point", ".,")
def test_ids_that_were_saved_as_decimals_are_whole_again(shop, point):
    content = f"InvoiceNo;StockCode;InvoiceDate;CustomerID\n7;a;2026-03-09 10:00;14161{point}0\n"
    assert lines(shop, content, "user_id", "product_id") == [("14161", "a")]


def test_shopify_orders_that_are_no_sales_or_no_choice(shop):
    content = f"""{SHOPIFY},Cancelled at,Payment Method,Source,Tags,Lineitem discount
#1,a,paid,{AT},1,Vase,9,v,{AT},Card,web,,0
#1,a,,{AT},1,Cord,4,c,,,,,0
#2,a,paid,{AT},1,Vase,9,v,,bogus,web,,0
#3,a,pending,{AT},1,Vase,9,v,,,shopify_draft_order,,0
#4,a,paid,{AT},1,Vase,9,v,,Contest voucher,shopify_draft_order,,0
#5,a,paid,{AT},1,Vase,9,v,,Card,subscription_contract,,0
#5,a,,{AT},1,Cord,4,c,,,,,0
#6,a,paid,{AT},2,Cord,4,c,,Card,1234,"Subscription, Subscription Recurring Order",0
#7,a,paid,{AT},2,Cord,4,c,,Card,web,"Subscription, Subscription First Order",8
#8,a,refunded,{AT},1,Vase,9,v,,Card,web,,0
"""
    assert Counter(lines(shop, content, "event_type", "mark", "paid")) == Counter([
        "a cancelled order", "a cancelled order", "a test order", "a draft order", ("purchase", None, 9),
        ("purchase", "renewal", 9), ("purchase", "renewal", 4), ("purchase", "renewal", 4), ("purchase", None, 0),
        ("refund", "undone", 9),
    ])  # fmt: skip


def test_a_plain_files_credit_notes_and_statuses(shop):
    content = "Invoice No,Item Code,Qty,Unit Price,Invoice Date,Status\n" + "".join(
        f"{n},v,{quantity},{price},2026-03-09,{status}\n"
        for n, (quantity, price, status) in enumerate(
            [
                (1, 9, "Paid"),
                (-1, 9, ""),
                (1, -9, ""),
                (1, 9, "Canceled"),
                (1, 9, "Draft"),
                (1, 9, "Refunded"),
                (0, 9, ""),
            ]
        )
    )
    assert lines(shop, content, "event_type") == [
        ("purchase",), ("refund",), ("refund",), "a cancelled order", "a draft order", ("refund",), "the quantity is zero",
    ]  # fmt: skip


def test_a_name_for_anybody_is_no_shopper(shop):
    ids = [
        "0",
        "Guest",
        "Walk In Customer",
        "CASH_SALE",
        "noemail@shop.example",
        "Front desk",
        "till@post.example",
        "10",
    ]
    content = "date,order,customer,sku\n" + "".join(f"2026-03-09,{n},{each},v\n" for n, each in enumerate(ids))
    assert lines(shop, content, "user_id", shared_ids=["front desk"]) == [(None,)] * 6 + [
        ("till@post.example",),
        ("10",),
    ]


def test_a_sku_in_another_case_or_under_an_old_code_is_the_product_that_the_catalogue_lists(shop):
    listed = "sku,name\nAB1,Vase\nc,Cord\nC,Clock\nn1,Salt & pepper\nt1,Tray\nt2,Tray\n"
    events = orders(["ab1,,9", "c,Cord,4", "C,Clock,20", "old,SALT &amp; PEPPER,5", "t0,Tray,3"])
    assert aliases(catalog_of(shop, listed, events)) == {"ab1": "AB1", "old": "n1"}


def test_with_no_catalogue_a_sku_is_renamed_only_if_it_stopped_before_the_new_one_began(shop):
    events = orders(["old,Vase,8", "t1,Tray,3"], ["N1,Vase,9", "t2,Tray,3"], ["N1,Vase,9", "t1,Tray,3"], ["n1,Vase,9"])
    catalog = catalog_of(shop, None, events)
    assert aliases(catalog) == {"old": "N1", "n1": "N1"} and set(catalog.products.product_id) == {"N1", "t1", "t2"}


def test_with_no_catalogue_shopifys_variants_roll_up(shop):
    sold = [
        ("Smock - S / Red", "s1"),
        ("Smock - L / Red", ""),
        ("Hat - S", "h"),
        ("Hat - L", "h"),
        ("Tea - Assam", "t"),
    ]
    events = SHOPIFY + "".join(f"\n#{n},a,paid,{AT},1,{name},9,{sku}" for n, (name, sku) in enumerate(sold)) + "\n"
    catalog = catalog_of(shop, None, events)
    assert column(catalog, "name") == {"Smock": "Smock", "h": "Hat", "t": "Tea - Assam"}
    assert aliases(catalog) == {"s1": "Smock", "Smock - L / Red": "Smock"}


def test_variants_may_share_a_sku_and_so_may_shopifys_products(shop):
    sizes = "sku,name,size,price,in_stock\nh,Hat,S,9,0\nh,Hat,L,11,2\n"
    assert column(catalog_of(shop, sizes), "price", "in_stock") == {"h": (11, True)}
    listed = """Handle,Title,Option1 Value,Variant SKU,Variant Price,Variant Inventory Qty,Status
hat,Hat,S,H,9,0,active
hat,,L,H,11,3,
vase,Vase,Default Title,1,20,1,active
cord,Cord,Default Title,1,4,1,active
tray,Tray,Default Title,,3,1,archived
tray-1,Tray,Default Title,,5,1,active
"""
    catalog = catalog_of(shop, listed, f"{SHOPIFY}\n#1,a,paid,{AT},1,Cord,4,1\n#1,a,,{AT},1,Hat - XL,12,gone\n")
    assert column(catalog, "platform_id", "in_stock") == {
        "hat": ("hat", True), "Vase": ("vase", True), "Cord": ("cord", True), "Tray": ("tray-1", True),
    }  # fmt: skip
    assert catalog.by_name == ["1"] and aliases(catalog)["gone"] == "hat"


@pytest.mark.parametrize(
    ("day", "price"), [("2026-02-28", 10), ("2026-03-01", 7), ("2026-03-05", 7), ("2026-03-06", 10)]
)
def test_a_sale_price_holds_between_its_dates(shop, day, price):
    listed = "sku,name,price,sale_price,sale_start,sale_end\nv,Vase,10,7,2026-03-01,2026-03-05\nc,Cord,4,3,,\n"
    assert column(catalog_of(shop, listed, day=day), "price") == {"v": price, "c": 3}


def test_a_catalogue_with_no_prices_takes_the_median_paid_and_says_so(shop):
    catalog = catalog_of(shop, "sku,name\nv,Vase\n", orders(["v,,8"], ["v,,9"], ["v,,30"], ["v,,0"]))
    assert column(catalog, "price") == {"v": 9} and "no prices" in catalog.notes[0]


def test_prices_are_in_the_currency_that_most_lines_are_sold_in(shop):
    events = orders(
        ["v,Vase,9,gbp", "c,Cord,4,GBP"], ["c,Cord,4,GBP"], ["v,Vase,1700,JPY", "f,Fan,900,JPY"], more=",currency"
    )
    assert column(catalog_of(shop, None, events), "price") == {"v": 9, "c": 4, "f": None}
    listed = "sku,name,price,currency\nv,Vase,1800,JPY\nv,Vase,10,GBP\nf,Fan,900,JPY\nc,Cord,700,JPY\n"
    catalog = catalog_of(shop, listed, events)
    assert column(catalog, "price") == {"v": 10, "c": 4, "f": None}
    assert "Prices are in GBP" in catalog.notes[0]
