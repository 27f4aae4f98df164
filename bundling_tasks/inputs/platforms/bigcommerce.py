"""BigCommerce's order export, and its product exports: the current one, and the older Bulk Edit and Default."""

import re
from collections.abc import Callable

import pandas as pd

from bundling_tasks.inputs.category_paths import best_path, slashed
from bundling_tasks.inputs.formats.table import PROBLEM, Record, plain
from bundling_tasks.inputs.preset import Preset

_UNPAID = ("incomplete", "pending", "awaiting payment", "cancelled", "declined", "manual verification required")
_STATUSES = dict.fromkeys(_UNPAID, "ignore") | {"refunded": "refund"}
_KEY = re.compile(
    r"(?:^|, )(Product (?:ID|Qty|SKU|Name|Weight|Options|Index|Variation Details|(?:Unit|Total) ?\w*)): ?"
)


def _unpack(record: Record) -> Record:
    """A cell holds "Product ID: 1, Product Qty: 2, ...|Product ID: ...". A name may hold commas and bars."""
    cell = next((str(value) for key, value in record.items() if plain(key) == "productdetails" and value), "")
    items = []
    for text in filter(None, re.split(r"\|?(?=Product ID: )", cell)):
        before, *pieces = _KEY.split(text.strip(" ,"))
        if before:
            return {PROBLEM: "its Product Details are not listed as Product ID: 1, Product Qty: 2"}
        items.append(dict(zip(pieces[::2], pieces[1::2], strict=True)))
    return record | {"items": items}


def _orders(name: str, marks: str, item: str, unpack: Callable[[Record], Record] | None = None) -> Preset:
    columns = {
        "event_time": "order_date",
        "user_id": "customer_email billing_email customer_id",
        "account_id": "customer_id",
        "event_type": "order_status",
        "order_id": "order_id",
        "product_id": f"{item}product_sku {item}product_id {item}product_name",
        "quantity": f"{item}product_qty",
        "price": f"{item}product_unit_price",
        "currency": "order_currency_code",
        "name": f"{item}product_name",
        "payment": "payment_method",
    }
    none: dict[str, tuple[str, ...]] = {"product_id": ("0",)}  # an item typed in by hand
    return Preset(name, "events", marks, columns, _STATUSES, "purchase", unpack=unpack, placeholders=none)


def _path(cell: str) -> str | None:
    paths = re.findall(r"Category Path: ([^|]*)", cell) or cell.split(";")
    # The current export gives categories by number alone.
    return best_path([f"Category {path}" if path.strip().isdigit() else slashed(path) for path in paths])


def _products(rows: pd.DataFrame, _: object) -> pd.DataFrame:
    """A product's variants follow its own row. Rows of images, videos and price rules add nothing."""
    item = rows.row_type.fillna("product").str.lower()
    rows = rows[~item.isin(["image", "video", "rule"])]
    is_product = ~item[rows.index].isin(["variant", "sku"])
    owner = rows[["product_id", "tracker", "price", "sale_price"]][is_product].reindex(rows.index, method="ffill")
    tracker = owner.tracker.fillna("none").str.lower()
    counted = tracker.isin(["product", "by product", "y"]).where(is_product, tracker.isin(["variant", "by option"]))
    hidden = rows[["visible", "state"]].isin(["N", "n", "FALSE", "false", "False"]).any(axis=1)
    priced = rows.price > 0
    return rows.assign(
        parent_id=owner.product_id.where(~is_product),
        name=rows.name.where(is_product),
        alias=rows.number.where(is_product),
        path=rows.path.map(_path, na_action="ignore"),
        price=rows.price.where(priced, owner.price),
        sale_price=rows.sale_price.where(priced, owner.sale_price).where(lambda price: price > 0),
        cost=rows.cost.where(rows.cost > 0),  # it writes 0 for none
        in_stock=(~(hidden | (counted.astype(bool) & (rows.quantity <= 0)))).astype(str),
        visible=None,
        shipped=(~rows.type.fillna("").str.lower().isin(["d", "digital"])).astype(str),
        platform="bigcommerce",
        platform_id=rows.number.where(is_product),
    )


def _catalog(name: str, marks: str, number: str, sku: str) -> Preset:
    columns = {
        "row_type": "item_type item",
        "number": number,
        "product_id": f"{sku} {number}",
        "name": "product_name name",
        "type": "product_type type",
        "brand": "brand_name brand",
        "path": "category categories category_details",
        "price": "price calculated_price",
        "sale_price": "sale_price",
        "cost": "cost_price",
        "min_quantity": "minimum_purchase_quantity",
        "visible": "product_visible is_visible",
        "state": "allow_purchases",
        "tracker": "track_inventory inventory_tracking product_inventoried",
        "quantity": "current_stock_level current_stock stock_level",
    }
    return Preset(name, "catalog", marks, columns, products=_products)


PRESETS = (
    _orders("BigCommerce orders", "order_id order_date product_details", "items.", _unpack),
    _orders("BigCommerce order lines", "order_id order_date product_qty product_unit_price", ""),
    _catalog("BigCommerce products", "item id name sku inventory_tracking|is_visible|options", "id", "sku"),
    _catalog(
        "BigCommerce products (Bulk Edit)", "item_type product_name product_code_sku", "product_id", "product_code_sku"
    ),
    _catalog("BigCommerce products (Default)", "product_id name calculated_price", "product_id", "code"),
)
