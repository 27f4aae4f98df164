"""Each platform's exports, in their own columns."""

from datetime import UTC, datetime

import pytest

from bundling_tasks.catalog import tax
from bundling_tasks.core.errors import BundlingError
from tests.inputs.reading import aliases, catalog_of, column, lines

MAGENTO = """sku,store_view_code,attribute_set_code,product_type,categories,name,product_online,visibility,price,special_price,special_price_from_date,special_price_to_date,created_at,additional_attributes,qty,is_in_stock,manage_stock,crosssell_skus,bundle_values,configurable_variations
J-S,,Top,simple,,Jacket-S,1,Not Visible Individually,50,,,,"1/23/26, 4:30 PM",size=S,0,0,1,,,
J-L,,Top,simple,,Jacket-L,1,Not Visible Individually,54,,,,,size=L,4,1,1,,,
J,de,Top,configurable,,Jacke,,,,,,,,,,,,,,
J,,Top,configurable,"Default Category/Sale/Winter/Last few,Default Category/Wear,Default Category/Wear/Coats",Jacket,1,"Catalog, Search",,,,,,manufacturer=Acme,0,1,1,"R,B",,"sku=J-S,size=S|sku=J-L,size=L"
R,,Gear,simple,"Default Category/Gear/Ropes, Cords\\/Tapes",Rope,1,Catalog,20,15,3/9/26,3/11/26,,,0,0,0,,,
B,,Gear,simple,Default Category/Gear/Bags,Bag,1,Search,30,25,2/1/26,3/2/26,,,0,0,1,,,
K,,Gear,bundle,Default Category/Gear/Kits,Climbing set,1,Catalog,40,90,,,,,0,1,1,,"name=Rope,type=radio,sku=R,price=0|name=Coat,type=radio,sku=J-L,price=0",
G,,Gear,grouped,Default Category/Gear/Kits,All ropes,1,Catalog,,,,,,,0,1,1,,,
D,,Gear,simple,Default Category/Gear/Bags,Old bag,2,Catalog,9,,,,,,5,1,1,,,
"""
MAGENTO_ORDERS = """increment_id,created_at,status,customer_id,customer_email,item_id,parent_item_id,sku,name,qty_ordered,base_price
000000007,2026-03-09 10:00:00,complete,,a@example.com,1,,K-R,Climbing set,1.0000,40.0000
000000007,2026-03-09 10:00:00,complete,,a@example.com,2,1,R,Rope,1.0000,20.0000
000000008,2026-03-09 11:00:00,canceled,5,b@example.com,3,,B,Bag,1.0000,30.0000
000000009,2026-03-09 12:00:00,closed,5,b@example.com,4,,B,Bag,1.0000,30.0000
"""
BIGCOMMERCE_ORDERS = """Order ID,Customer ID,Customer Email,Order Date,Order Status,Payment Method,Order Currency Code,Product Details
101,0,a@example.com,26/02/2026,Shipped,Credit Card,USD,"Product ID: 7, Product Qty: 2, Product SKU: J-S, Product Name: Jacket, lined | warm, Product Weight: 0.8, Product Variation Details: Size: S, Product Unit Price: 50.00, Product Total Price: 100.00|Product ID: 8, Product Qty: 1, Product SKU: , Product Name: Rope, Product Weight: 1, Product Variation Details: , Product Unit Price: 20.00, Product Total Price: 20.00"
102,4,b@example.com,27/02/2026,Incomplete,,USD,"Product ID: 8, Product Qty: 1, Product SKU: , Product Name: Rope"
103,4,b@example.com,27/02/2026,Completed,Test Payment Gateway,USD,"Product ID: 8, Product Qty: 1, Product SKU: , Product Name: Rope"
"""
BIGCOMMERCE = {
    "Bulk Edit": """Item Type,Product ID,Product Name,Product Code/SKU,Price,Cost Price,Sale Price,Allow Purchases?,Product Visible?,Track Inventory,Current Stock Level,Category
Product,7,Jacket,J,50.00,0.00,45.00,Y,Y,by option,0,Shop All;Wear/Coats
  SKU,70,[S]Size=S,J-S,,0.00,,,,,2,
  Rule,71,,J-S,[ADD]5.00,,,Y,Y,,,
Product,8,Rope,,20.00,8.00,0.00,Y,Y,by product,0,Gear/Ropes
Product,9,Bag,B,30.00,0.00,0.00,Y,N,none,0,Gear/Bags
""",
    "current": """Item,ID,Name,Type,SKU,Options,Inventory Tracking,Current Stock,Price,Cost Price,Sale Price,Categories,Is Visible
Product,7,Jacket,physical,J,,variant,0,50,0,45,Wear/Coats,TRUE
Variant,70,,,J-S,Type=Rectangle|Name=Size|Value=S,,2,,,,,
Image,300,,,,,,,,,,,
Product,8,Rope,physical,,,product,0,20,8,0,Gear/Ropes,TRUE
Product,9,Bag,physical,B,,none,0,30,0,0,Gear/Bags,FALSE
""",
}
WOO_REPORT = """Date,Order #,N. Revenue (formatted),Status,Customer,Customer type,Product(s),Items sold,Coupon(s),Net Sales,Attribution
2026-03-09 10:00:00,41,£58.00,completed,Ada Byron,new,"2× Smock - Blue, L, 1× Frame 4× 6",3,,58,Direct
2026-03-09 11:00:00,42,£8.00,cancelled,Ada Byron,returning,1× Cord,1,,8,Direct
2026-03-09 12:00:00,41,-£8.00,completed,Ada Byron,returning,-1× Frame 4× 6,-1,,-8,Direct
"""


def test_magento_products(shop):
    catalog = catalog_of(shop, MAGENTO, MAGENTO_ORDERS)
    assert column(catalog, "name", "aisle", "price", "in_stock") == {
        "J": ("Jacket", "Coats", 54, True),
        "R": ("Rope", "Ropes, Cords/Tapes", 15, True),
        "B": ("Bag", "Bags", 30, False),
        "K": ("Climbing set", "Kits", 36, True),
        "G": ("All ropes", "Kits", None, False),
        "D": ("Old bag", "Bags", 9, False),
    }
    assert column(catalog, "brand", "platform", "platform_id", "platform_links")["J"] == ("Acme", "magento", "J", "R,B")
    assert aliases(catalog) == {"J-S": "J", "J-L": "J", "K-R": "K"}
    assert catalog.apart.query("holds").values.tolist() == [["K", "J", True], ["K", "R", True]]


def test_codes_that_pandas_saved_as_decimals_mean_the_same(shop):
    content = (
        "sku,product_type,product_online,name,is_in_stock\na,simple,1.0,A,1.0\nb,simple,2.0,B,1.0\nc,simple,1.0,C,0.0\n"
    )
    assert column(catalog_of(shop, content), "in_stock") == {"a": True, "b": False, "c": False}


def test_shopifys_products_may_end_in_a_total(shop):
    assert list(catalog_of(shop, shopify(("Vase", "", "")) + "Total,,,,,5\n").products.name) == ["Vase"]


def test_magento_orders(shop):
    ten = datetime(2026, 3, 9, 10, tzinfo=UTC)
    found = lines(
        shop, MAGENTO_ORDERS, "event_time", "order_id", "product_id", "event_type", "mark", timezone="Asia/Tokyo"
    )
    assert found[:3] == [
        (ten, "000000007", "K-R", "purchase", None),
        (ten, "000000007", "R", "purchase", "part"),
        "canceled",
    ]
    assert found[3][3:] == ("refund", "undone")
    export = "Order Number,Order Date,Order Status,Customer Email,Item Name,Item SKU,Item Price,Item Qty Ordered\n"
    export += '7,"Mar 9, 2026 10:00:00 AM",complete,a@example.com,Rope,R,$20.00,2\n'
    assert lines(shop, export, "event_time", "product_id", "quantity", "price") == [(ten, "R", 2, 20)]
    with pytest.raises(BundlingError, match="does not list what was bought.*sales_order_item"):
        lines(shop, "ID,Purchase Point,Purchase Date,Bill-to Name,Status\n7,Main,2026-03-09,Ada,Complete\n")


def test_bigcommerce_orders(shop):
    assert lines(shop, BIGCOMMERCE_ORDERS, "user_id", "account_id", "product_id", "name", "quantity", "price") == [
        ("a@example.com", None, "J-S", "Jacket, lined | warm", 2, 50),
        ("a@example.com", None, "8", "Rope", 1, 20),
        "Incomplete",
        "a test order",
    ]


@pytest.mark.parametrize("export", BIGCOMMERCE)
def test_bigcommerce_products(shop, export):
    catalog = catalog_of(shop, BIGCOMMERCE[export])
    assert column(catalog, "name", "aisle", "price", "cost", "in_stock") == {
        "J": ("Jacket", "Coats", 45, None, True),
        "8": ("Rope", "Ropes", 20, 8, False),
        "B": ("Bag", "Bags", 30, None, False),
    }
    assert aliases(catalog) == {"J-S": "J", "7": "J", "9": "B"} and catalog.notes == [tax.UNKNOWN]


def test_bigcommerces_default_template(shop):
    content = """Product ID,Code,Name,Calculated Price,Product Visible,Product Inventoried,Stock Level,Category Details
7,J,Jacket,50,Y,N,0,"Category Name: Wear, Category Path: Wear|Category Name: Coats, Category Path: Wear/Coats"
"""
    assert column(catalog_of(shop, content), "aisle", "price", "in_stock") == {"J": ("Coats", 50, True)}


def test_woocommerce_analytics(shop):
    assert lines(shop, WOO_REPORT, "event_type", "product_id", "quantity", "personal") == [
        ("purchase", "Smock - Blue, L", 2, "Ada Byron"),
        ("purchase", "Frame 4× 6", 1, "Ada Byron"),
        "cancelled",
        ("refund", "Frame 4× 6", -1, "Ada Byron"),
    ]
    listed = "Product title,SKU,Items sold,N. Revenue,Orders,Category,Variations,Status,Stock\nSmock,S,4,100,3,Wear,2,In stock,5\n"
    catalog = catalog_of(shop, listed + "Frame 4× 6,,1,8,1,Home,0,Out of stock,0\n", WOO_REPORT)
    assert column(catalog, "aisle", "price", "in_stock") == {"S": ("Wear", 25, True), "Frame 4× 6": ("Home", 8, False)}
    assert aliases(catalog) == {"Smock - Blue, L": "S"}


def test_woocommerce_never_offers_hidden_external_or_grouped_products(shop):
    content = """ID,Type,SKU,Name,Published,Visibility in catalog,In stock?,Regular price,Categories,Parent,Cross-sells,Bundled Items (JSON-encoded)
1,simple,a,Shown,1,catalog,1,5,Home,,"id:2, c",
2,simple,b,Hidden,1,hidden,1,5,Home,,,
3,external,c,Elsewhere,1,visible,1,5,Home,,,
4,grouped,d,Range,1,visible,1,,Home,,,
5,variable,e,Sold out,1,visible,1,,Home,,,
6,variation,e,Sold out - S,1,visible,0,5,,e,,
7,bundle,f,Set,1,visible,1,9,Home,,,"[{""product_id"":""id:1""}]"
"""
    catalog = catalog_of(shop, content)
    assert [product for product, offered in column(catalog, "in_stock").items() if offered] == ["a", "f"]
    assert column(catalog, "platform_id", "platform_links")["a"] == ("1", "id:2, c")
    assert catalog.apart.query("holds").values.tolist() == [["f", "a", True]]


def shopify(*rows):
    header = "Handle,Title,Product Category,Type,Variant SKU,Variant Price\n"
    return header + "".join(f"h{n},{title},{path},{kind},{n},5\n" for n, (title, path, kind) in enumerate(rows))


def test_shopifys_taxonomy_is_cut_where_it_tells_the_shops_products_apart(shop):
    clothing = "Apparel & Accessories > Clothing"
    paths = [f"{clothing} > Clothing Tops > Shirts", f"{clothing} > Clothing Tops > Vests", f"{clothing} > Pants"]
    paths += [f"{clothing} > Dresses", "Apparel & Accessories > Jewelry > Rings"]
    assert list(
        column(
            catalog_of(shop, shopify(*(("P", path, "") for path in paths))), "department", "aisle", "category"
        ).values()
    ) == [
        ("Clothing", "Clothing Tops", "Shirts"),
        ("Clothing", "Clothing Tops", "Vests"),
        ("Clothing", "Pants", "Pants"),
        ("Clothing", "Dresses", "Dresses"),
        ("Apparel & Accessories", "Jewelry", "Rings"),
    ]
    teas = shopify(*(("P", "Food > Beverages > Tea", kind) for kind in ("Green", "Black")))
    assert column(catalog_of(shop, teas), "department", "aisle") == {"0": ("Tea", "Green"), "1": ("Tea", "Black")}


def test_names_are_as_the_shopper_sees_them_and_the_platforms_own_title_is_kept(shop):
    titles = ["Salt &amp;amp; <b>pepper</b><br>set", "R&D mug <XL> &copy 5 < 6", "&lt;b&gt;bold&#8217;s"]
    catalog = catalog_of(shop, shopify(*((title, "Home &gt; Pots &amp; pans", "") for title in titles)))
    assert list(catalog.products.name) == ["Salt & pepper set", "R&D mug <XL> &copy 5 < 6", "<b>bold’s"]
    assert list(catalog.products.platform_title) == titles and set(catalog.products.aisle) == {"Pots & pans"}
