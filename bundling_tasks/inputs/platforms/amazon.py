"""The All Orders report of Amazon's Seller Central."""

from bundling_tasks.inputs.preset import Preset

PRESETS = (
    Preset(
        "Amazon orders",
        "events",
        "amazon_order_id purchase_date sku|asin item_price",
        {
            "event_time": "purchase_date",
            "user_id": "buyer_email",
            "event_type": "item_status order_status",
            "order_id": "amazon_order_id",
            "product_id": "sku asin",
            "quantity": "quantity quantity_shipped",
            "line_price": "item_price",  # in spite of its name, it is for all of the line's units
            "line_discount": "item_promotion_discount",
            "currency": "currency",
            "name": "product_name",
        },
        {"cancelled": "ignore", "canceled": "ignore"},
        other_type="purchase",
        untyped="purchase",
        utc=True,
    ),
)
