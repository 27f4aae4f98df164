"""A bundle as the widget shows it, at the snapshot's prices. A shop's own code replaces those with its live ones."""

from decimal import Decimal
from typing import Any

from bundling_tasks.core.money import discounted
from bundling_tasks.serving.snapshot import Snapshot
from bundling_tasks.serving.tokens import Bundle


def priced(snapshot: Snapshot, bundle: Bundle) -> dict[str, Any]:
    discount = Decimal(str(bundle.discount))
    main, addon = snapshot.product(bundle.main), snapshot.product(bundle.addon)
    for each in (main, *main["variants"]):
        each["offer_price"] = each["price"]
    for each in (addon, *addon["variants"]):
        each["offer_price"] = str(discounted(Decimal(each["price"]), discount, snapshot.decimals))
    return {
        "currency": snapshot.currency,
        "discount": format(discount, "f"),
        "list_price": str(Decimal(main["price"]) + Decimal(addon["price"])),
        "bundle_price": str(Decimal(main["price"]) + Decimal(addon["offer_price"])),
        "items": [main, addon],
    }
