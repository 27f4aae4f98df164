"""The Item Details report of Square's dashboard."""

from bundling_tasks.inputs.preset import NOT_SALES, Preset

PRESETS = (
    Preset(
        "Square item details",
        "events",
        "date item qty gross_sales transaction_id",
        {
            "event_time": "date",
            "user_id": "customer_id",
            "event_type": "event_type",
            "order_id": "transaction_id",
            "product_id": "sku item",  # most sellers leave the SKU empty
            "quantity": "qty",
            "line_price": "gross_sales",
            "line_discount": "discounts",
            "name": "item",
            "path": "category",
        },
        {"payment": "purchase", "refund": "refund"},
        other_type="purchase",
        untyped="purchase",
        not_sales=(*NOT_SALES, ("an amount typed in at the till", {"name": "^custom amount$"})),
    ),
)
