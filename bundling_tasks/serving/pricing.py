"""A bundle as the widget shows it, at the snapshot's prices. A shop's own code replaces those with its live ones."""

from decimal import Decimal
from typing import Any

from bundling_tasks.core.money import discounted

Product = dict[str, Any]


def priced(main: Product, addon: Product, discount: Decimal, decimals: int) -> dict[str, Any]:
    """It adds an `offer_price` to both products, and to their variants."""
    for each in (main, *main["variants"]):
        each["offer_price"] = each["price"]
    for each in (addon, *addon["variants"]):
        each["offer_price"] = str(discounted(Decimal(each["price"]), discount, decimals))
    return {
        "discount": format(discount, "f"),
        "list_price": str(Decimal(main["price"]) + Decimal(addon["price"])),
        "bundle_price": str(Decimal(main["price"]) + Decimal(addon["offer_price"])),
        "items": [main, addon],
    }
