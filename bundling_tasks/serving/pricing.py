"""A bundle as the widget shows it, at the snapshot's prices. A shop's own code replaces those with its live ones."""

from decimal import Decimal
from typing import Any

from bundling_tasks.core.money import discounted
from bundling_tasks.serving.snapshot import Snapshot
from bundling_tasks.serving.tokens import Bundle


def priced(snapshot: Snapshot, bundle: Bundle) -> dict[str, Any]:
    discount = Decimal(str(bundle.discount))
    items = [snapshot.product(bundle.main), snapshot.product(bundle.addon)]
    for item, taken_off in zip(items, (Decimal(0), discount), strict=True):
        for each in (item, *item["variants"]):
            each["offer_price"] = str(discounted(Decimal(each["price"]), taken_off, snapshot.decimals))
    return {
        "currency": snapshot.currency,
        "discount": format(discount, "f"),
        "list_price": str(sum(Decimal(item["price"]) for item in items)),
        "bundle_price": str(sum(Decimal(item["offer_price"]) for item in items)),
        "items": items,
    }
