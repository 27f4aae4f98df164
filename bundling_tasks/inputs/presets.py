"""The layouts that are recognised from their columns. Names match whatever their case and punctuation."""

from collections.abc import Callable
from dataclasses import dataclass, field

from bundling_tasks.inputs import snowplow, woocommerce
from bundling_tasks.inputs.jsonlines import parse
from bundling_tasks.inputs.table import PROBLEM, Record


@dataclass(frozen=True)
class Preset:
    name: str
    kind: str
    marks: str  # columns that identify it; "a|b" is either
    # Our column -> theirs, best first. A row takes the first that it fills; our own layouts take the first present.
    columns: dict[str, str]
    types: dict[str, str] = field(default_factory=dict)  # their event name or order status -> ours
    other_type: str = "ignore"
    utc: bool = False  # times without an offset are UTC, not the shop's
    unpack: Callable[[Record], Record] | None = None
    path_edits: tuple[tuple[str, str], ...] = ()  # replacements that put " > " between a category path's levels
    placeholders: dict[str, tuple[str, ...]] = field(default_factory=dict)  # by our column: values that mean none
    once_per_order: tuple[str, ...] = ()  # columns that only an order's first line need fill

    @property
    def own(self) -> bool:
        return not self.marks


def _unpack_segment_table(record: Record) -> Record:
    """Segment's warehouse tables hold an order's products as JSON text."""
    try:
        products = record.get("products")
        return record | {"products": parse(products) if products and isinstance(products, str) else products or None}
    except (ValueError, RecursionError):
        return {PROBLEM: "its products are not valid JSON"}


def _segment(name: str, marks: str, at: str, unpack: Callable[[Record], Record] | None = None) -> Preset:
    def either(*names: str) -> str:
        return " ".join(f"{at}{level}{name}" for level in ("products.", "") for name in names)

    columns = {
        "event_time": "timestamp original_timestamp received_at",
        "user_id": "anonymous_id user_id",
        "event_type": "event type",
        "event_id": "message_id" if at else "id",
        "order_id": f"{at}order_id",
        "product_id": either("product_id", "sku"),
        "path": either("category"),
    } | {name: either(name) for name in ("quantity", "price", "name", "brand")}
    types = {"product viewed": "view", "viewed product": "view", "product added": "cart", "added product": "cart"}
    types |= {"order completed": "purchase", "completed order": "purchase", "order refunded": "refund"}
    return Preset(name, "events", marks, columns, types, utc=True, unpack=unpack)


def _woocommerce(name: str, marks: str, item: str, unpack: Callable[[Record], Record] | None = None) -> Preset:
    columns = {
        "event_time": "order_date",
        "user_id": "customer_id customer_user_id billing_email email_billing",
        "event_type": "order_status status",
        "order_id": "order_id order_number",
        "product_id": f"{item}sku sku {item}product_id product_id {item}name",
        "quantity": f"{item}quantity quantity_refund quantity",
        "price": "item_price item_cost",
        "line_price": f"{item}subtotal {item}total",
        "name": f"{item}name",
        "path": "category",
    }
    unpaid = dict.fromkeys(("cancelled", "failed", "pending", "pending payment", "checkout draft", "trash"), "ignore")
    types = {f"{prefix}{k}": v for prefix in ("", "wc ") for k, v in (unpaid | {"refunded": "refund"}).items()}
    none: dict[str, tuple[str, ...]] = {"user_id": ("0",), "product_id": ("0", "unknown_product")}  # guest, deleted
    marks = f"order_id|order_number order_date status|order_status {marks}"
    return Preset(name, "events", marks, columns, types, "purchase", unpack=unpack, placeholders=none)


EVENTS = Preset(
    "bundling events",
    "events",
    "",
    {
        "event_time": "event_time timestamp ts datetime event_timestamp created_at order_date date time",
        "user_id": "user_id visitor_id customer_id client_id",
        "event_type": "event_type event event_name action",
        "product_id": "product_id item_id sku items.product_id",
        "order_id": "order_id transaction_id order_number",
        "event_id": "event_id",
        "quantity": "quantity qty items.quantity",
        "price": "price unit_price items.price",
        "name": "product_name item_name name",
        "brand": "brand",
        "department": "department",
        "aisle": "aisle",
        "category": "category",
        "path": "category_path",
    },
    {"view": "view", "cart": "cart", "add to cart": "cart", "purchase": "purchase", "refund": "refund"},
)
CATALOG = Preset(
    "bundling catalogue",
    "catalog",
    "",
    {
        "product_id": "product_id item_id sku id",
        "name": "name product_name title",
        "path": "category_path",
        "price": "price unit_price",
        "cost": "cost unit_cost",
    }
    | {name: name for name in ("department", "aisle", "category", "brand", "rating", "in_stock", "parent_id")},
)
EXPOSURES = Preset(
    "bundling exposures",
    "exposures",
    "",
    {name: EVENTS.columns[name] for name in ("event_time", "user_id")}
    | {name: name for name in ("focal_id", "addon_id", "action", "arm", "discount")},
    {"view": "view", "click": "click", "cart": "cart", "add to cart": "cart", "purchase": "purchase"},
)
RULES = Preset(
    "bundling rules",
    "rules",
    "",
    {"start": "start from start_date", "end": "end until end_date"}
    | {name: name for name in ("rule", "product_id", "addon_id", "brand", "category", "aisle", "department", "value")},
)
OWN = {preset.kind: preset for preset in (EXPOSURES, RULES, EVENTS, CATALOG)}

PRESETS = (
    Preset(
        "GA4 BigQuery export",
        "events",
        "event_timestamp event_name user_pseudo_id",
        {
            "event_time": "event_timestamp",
            "user_id": "user_pseudo_id user_id",
            "event_type": "event_name",
            "product_id": "items.item_id item_id",
            "order_id": "ecommerce.transaction_id transaction_id",
            "quantity": "items.quantity quantity",
            "price": "items.price price",
            "name": "items.item_name item_name",
            "brand": "items.item_brand item_brand",
            "department": "items.item_category item_category",
            "aisle": "items.item_category2 item_category2",
            "category": "items.item_category3 item_category3",
        },
        {"view item": "view", "add to cart": "cart", "purchase": "purchase", "refund": "refund"},
        path_edits=((" / ", " & "), ("/", " > ")),
    ),
    Preset(
        "Snowplow enriched events",
        "events",
        "collector_tstamp event|event_name",
        {
            "event_time": "derived_tstamp collector_tstamp",
            "user_id": "domain_userid user_id",
            "event_type": "type",
            "event_id": "event_id",
            "order_id": "order_id",
            "product_id": "items.id",
            "path": "items.category",
        }
        | {name: f"items.{name}" for name in ("quantity", "price", "name", "brand")},
        {"product view": "view", "add to cart": "cart", "transaction": "purchase", "refund": "refund"},
        utc=True,
        unpack=snowplow.unpack,
        path_edits=(("/", " > "),),
    ),
    _segment("Segment warehouse table", "event_text received_at|timestamp", "", _unpack_segment_table),
    _segment(
        "Segment events", "anonymous_id|message_id|properties.product_id|properties.order_id event", "properties."
    ),
    Preset(
        "Shopify orders",
        "events",
        "name created_at lineitem_quantity lineitem_name|lineitem_sku",
        {
            "event_time": "created_at",
            "user_id": "email",
            "event_type": "financial_status",
            "cancelled": "cancelled_at",
            "order_id": "name",
            "product_id": "lineitem_sku lineitem_name",
            "quantity": "lineitem_quantity",
            "price": "lineitem_price",
            "name": "lineitem_name",
        },
        {"refunded": "refund", "voided": "ignore", "expired": "ignore"},
        once_per_order=("event_time", "user_id", "event_type", "cancelled"),
        other_type="purchase",
    ),
    _woocommerce("WooCommerce order lines", "item_sku|item_product_id|item_name", "item_"),
    _woocommerce("WooCommerce orders", "line_items|line_item_1", "items.", woocommerce.unpack),
    Preset(
        "REES46",
        "events",
        "event_time product_id category_id category_code",
        {name: name for name in ("event_time", "event_type", "product_id", "order_id", "price", "brand")}
        | {"user_id": "user_id user_session", "path": "category_code category_id"},
        EVENTS.types,
        utc=True,
        path_edits=((".", " > "),),
    ),
    Preset(
        "RetailRocket events",
        "events",
        "timestamp visitorid event itemid transactionid",
        {"event_time": "timestamp", "user_id": "visitorid", "event_type": "event"}
        | {"product_id": "itemid", "order_id": "transactionid"},
        EVENTS.types | {"addtocart": "cart", "transaction": "purchase"},
    ),
    Preset(
        "Shopify products",
        "catalog",
        "handle|url_handle title variant_sku|variant_price|option1_value",
        {
            "handle": "handle url_handle",
            "product_id": "variant_sku sku",
            "name": "title",
            "brand": "vendor",
            "path": "product_category",
            "category": "type",
            "price": "variant_price price",
            "cost": "cost_per_item",
            "quantity": "variant_inventory_qty inventory_quantity",
            "tracker": "variant_inventory_tracker inventory_tracker",
            "backorder": "variant_inventory_policy continue_selling_when_out_of_stock",
            "state": "status",
            "published": "published published_on_online_store",
        }
        | {f"option{n}": f"option{n}_value" for n in (1, 2, 3)},
    ),
    Preset(
        "WooCommerce products",
        "catalog",
        "id|sku name regular_price categories",
        {
            "number": "id",
            "product_id": "sku id",
            "name": "name",
            "brand": "brands",
            "path": "categories",
            "price": "sale_price regular_price",
            "cost": "cost_of_goods",
            "in_stock": "in_stock",
            "state": "published",
            "parent_id": "parent",
        },
    ),
    Preset(
        "RetailRocket item properties",
        "catalog",
        "timestamp itemid property value",
        {"event_time": "timestamp", "product_id": "itemid", "property": "property", "text": "value"},
    ),
)
# It has no product column, so it is recognised only when it is the whole header.
CATEGORY_TREE = Preset(
    "RetailRocket category tree",
    "catalog",
    "categoryid parentid",
    {"product_id": "categoryid", "parent_id": "parentid"},
)
