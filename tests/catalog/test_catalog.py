import io
import shutil

import openpyxl
import pytest

from bundling_tasks.catalog import restricted_products
from bundling_tasks.catalog.sales import Sales
from bundling_tasks.core import tables
from bundling_tasks.core.errors import BundlingError
from tests.shops import CATALOG, HEADER, notes


def products(shop, content, name="catalog.csv", columns=("department", "aisle", "category")):
    shop.write(name, content)
    night = shop.configure(catalog=name.split("/")[0]).run("catalog")
    table = night.read(tables.PRODUCTS).set_index("product_id")
    return {product: tuple(row) for product, row in table[list(columns)].iterrows()}


@pytest.mark.parametrize(
    ("content", "levels"),
    [
        ("product_id,category\n1,Tea\n", ("Tea", "Tea", "Tea")),
        ("product_id,aisle,category\n1,Hot,Tea\n", ("Hot", "Hot", "Tea")),
        ("product_id,department,aisle\n1,Drinks,Hot\n", ("Drinks", "Hot", "Hot")),
        ("product_id,category\n1,Drinks > Hot > Tea > Green\n", ("Drinks", "Hot", "Tea > Green")),
        ("product_id,name\n1,Tea\n", ("Other", "Other", "Other")),
    ],
)
def test_missing_levels_repeat_their_neighbours(shop, content, levels):
    assert products(shop, content) == {"1": levels}


def test_an_excel_catalogue_keeps_its_ids(shop):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Products")
    for row in (["Spring range"], [], ["Product ID", "Aisle", "Price"], [123, "Hot", 2.5], [123, "Cold", "€3.00"]):
        sheet.append(row)
    sheet["A5"].number_format = "00000"
    book.save(buffer := io.BytesIO())
    assert products(shop, buffer.getvalue(), "c.xlsx", ["aisle", "price"]) == {
        "123": ("Hot", 2.5),
        "00123": ("Cold", 3.0),
    }


def test_a_parent_takes_what_it_lacks_from_its_variants(shop):
    content = "product_id,aisle,price,in_stock,parent_id\ns,Hats,8,no,cap\nl,Hats,10,3,cap\nxl,Hats,12,0,l\nold,Hats,5,FALSE,\n"
    assert products(shop, content, columns=["aisle", "price", "in_stock"]) == {
        "cap": ("Hats", 10, True),
        "old": ("Hats", 5, False),
    }


@pytest.mark.parametrize(
    ("large", "changed"), [("13,,yes", {"prices"}), ("12,7,yes", {"prices"}), ("12,,no", {"stock"})]
)
def test_a_change_to_one_variant_reaches_the_stages_that_depend_on_its_terms(shop, large, changed):
    content = "product_id,aisle,parent_id,price,cost,in_stock\ns,Hats,cap,8,3,yes\nm,Hats,cap,8,4,yes\nxs,Hats,cap,8,4,yes\nl,Hats,cap,"
    products(shop, content + "12,,yes\n")
    before = shop.night().committed("catalog")["digests"]
    options = shop.night().arrow(tables.OPTIONS).to_pydict()
    assert dict(zip(options["variant_id"], options["cost"], strict=True)) == {"s": 3, "m": 4, "xs": 4, "l": None}
    products(shop, content + large + "\n")
    after = shop.night().committed("catalog")["digests"]
    assert {part for part in before if before[part] != after[part]} == changed


def test_a_change_of_stock_reads_no_event_and_a_cached_answer_is_never_stale(shop, monkeypatch):
    def orders(price):
        lines = [
            f"2026-03-10T09:00:00Z,u{n},purchase,{sku},o{n},,1,{price}\n" for n in range(3) for sku in ("tea", "x")
        ]
        shop.write("events/a.csv", HEADER + "".join(lines))

    def usual_prices(catalog):
        found = products(shop, catalog, columns=["usual_price", "in_stock"])
        return found["tea"], found["mug"]

    orders(3)
    assert usual_prices(CATALOG) == ((3, True), (6, True))
    header, *rows = CATALOG.splitlines()
    sold_out = "\n".join([f"{header},in_stock", *(f"{row},{not row.startswith('mug')}" for row in rows), ""])
    with monkeypatch.context() as patch:
        patch.delattr(Sales, "_catch_up")
        assert usual_prices(sold_out) == ((3, True), (6, False))
    orders(3.25)
    assert usual_prices(sold_out) == ((3.25, True), (6, False))
    with_variant = sold_out + "x,Large mug,Home,Kitchen,Cups,6.00,mug,True\n"
    assert usual_prices(with_variant) == ((3.25, True), (3.25, False))

    cached = shop.night().arrow(tables.PRODUCTS)
    shutil.rmtree(shop.path / "lake/cache")
    (shop.path / "lake/nights/2026-03-10/catalog.json").unlink()
    assert shop.run("catalog").arrow(tables.PRODUCTS) == cached


def test_restricted_products_follow_the_catalogues_names(shop):
    products(shop, "product_id,name,aisle\n1,Green tea,Drinks\n2,Lemonade,Drinks\n")
    assert restricted_products(shop.night()).empty
    products(shop, "product_id,name,aisle\n1,Green tea,Drinks\n2,Dry gin,Drinks\n")
    assert restricted_products(shop.night()).values.tolist() == [["2", "alcohol", "Dry gin"]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "product_id,aisle\n1,Hot\n1,Hot\n2,Hot\n2,Cold\n",
            r"catalog\.csv: product 2 has conflicting rows: aisle is 'Hot' and 'Cold'",
        ),
        ("product_id,aisle,parent_id\n1,Hot,2\n2,Hot,1\n", "in a circle"),
        ("product_id,aisle,in_stock\n1,Hot,maybe\n", r"catalog\.csv: in_stock is 'maybe' for product 1"),
        ("product_id,aisle,aisle\n1,Hot,Cold\n", "two columns are called aisle"),
    ],
)
def test_a_catalogue_that_contradicts_itself_is_refused(shop, content, message):
    with pytest.raises(BundlingError, match=message):
        products(shop, content)


def test_an_unreadable_price_is_reported_and_the_product_kept(shop):
    assert list(products(shop, "product_id,aisle,price\n1,Hot,call us\n")) == ["1"]
    assert "'call us' for 1" in notes(shop.night())


def test_shopify_products(shop):
    content = """Handle,Title,Vendor,Product Category,Type,Option1 Value,Variant SKU,Variant Price,Cost per item,Variant Inventory Qty,Status
cap,Cap,Acme,Apparel > Hats > Caps,Cap,S,'001,9.00,4,0,active
cap,,,,,L,,11.00,4,2,
cap,,,,,,,,,,
mug,Mug,Acme,,Cups,Default Title,M1,6.00,2,5,draft
"""
    found = products(shop, content, columns=["name", "aisle", "price", "in_stock"])
    assert found == {"cap": ("Cap", "Hats", 11, True), "M1": ("Mug", "Cups", 6, False)}
    assert shop.night().read(tables.VARIANTS).values.tolist() == [["001", "cap"], ["Cap - L", "cap"]]


@pytest.mark.parametrize(("other", "offered"), [("TRUE", False), ("FALSE", True)])
def test_shopify_hides_an_unpublished_product_unless_none_is_published(shop, other, offered):
    content = (
        f"URL handle,Title,Type,Published on online store,Option1 value,SKU\na,A,Hats,FALSE,S,1\nb,B,Hats,{other},S,2\n"
    )
    assert products(shop, content, columns=["in_stock"]) == {"1": (offered,), "2": (True,)}


def test_whole_numbers_that_pandas_saved_as_decimals_are_the_same_ids(shop):
    content = "product_id,aisle,parent_id\n12,Hats,\n13,Hats,12.0\n2.0,Software,\n"
    assert set(products(shop, content)) == {"12", "2.0"}


def test_woocommerce_products(shop):
    content = """ID,Type,SKU,Name,Published,In stock?,Sale price,Regular price,Categories,Parent
44,variable,cap,Cap,1,1,,,"Sale, Wear > Hats",
45,variation,cap-s,Cap - S,1,1,8,10,,id:44
46,simple,,Mug,1,0,,6,Home,
47,simple,,Draft,'-1,1,,6,Home,
48,simple,,Pending,2,1,,6,Home,
"""
    assert products(shop, content, columns=["aisle", "price", "in_stock"]) == {
        "cap": ("Hats", 8, True),
        **dict.fromkeys(("46", "47", "48"), ("Home", 6, False)),
    }
    assert set(shop.night().read(tables.VARIANTS).product_id) == {"44", "45", "cap-s"}


def test_retailrocket_properties_and_tree(shop):
    shop.write("parts/tree.csv", "categoryid,parentid\n3,2\n2,1\n1,\n")
    log = "timestamp,itemid,property,value\n1433041200000,9,categoryid,3\n1431226800000,9,categoryid,1\n1431226800000,9,888,n1\n"
    assert products(shop, log, "parts/properties.csv") == {"9": ("1", "2", "3")}
