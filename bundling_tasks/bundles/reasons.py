"""One plain sentence on why a bundle is offered. It cites only what was counted in this shop."""

from typing import Any

NOTABLE = 1.5  # times chance
ENOUGH_VIEWERS = 100  # "0 of 12" would alarm, and mean nothing
FEW = 3  # baskets; a ratio from fewer says nothing


def reason(bundle: Any, substitutes_from_views: bool) -> str:
    """`bundle` is a row of the score stage."""
    if bundle.co_purchases:
        evidence = f"bought together in {bundle.co_purchases:,} basket{'s' * (bundle.co_purchases > 1)}"
        if bundle.repeats:
            shoppers = bundle.co_purchases - bundle.repeats
            evidence += f" by {shoppers:,} shopper{'s' * (shoppers > 1)}"
        if bundle.co_purchases >= FEW and bundle.times_chance >= NOTABLE:
            times = f"{bundle.times_chance:,.0f}" if bundle.times_chance >= 3 else f"{bundle.times_chance:.1f}"
            evidence += f", {times} times as often as chance"
        elif bundle.appeal > 0:
            evidence += ", and products like them often are"
    elif bundle.bundle_type == "variety" and bundle.alike:
        alike = "shoppers browse them together" if substitutes_from_views else "they turn up in similar baskets"
        evidence = f"not yet bought together, but {alike}"
    elif bundle.appeal > 0:
        evidence = "not yet bought together, but products like them often are"
    else:
        evidence = "not yet bought together, so there is little to go on"
    if bundle.viewers >= ENOUGH_VIEWERS:
        evidence += f"; in a test, {bundle.carts:,} of {bundle.viewers:,} shoppers who saw it added it to their cart"
    sentence = f"pinned by a rule; {evidence}" if bundle.pinned else evidence
    if bundle.boost != 1 and not bundle.pinned:
        sentence += f"; a rule moves it {'up' if bundle.boost > 1 else 'down'}"
    return f"{sentence[0].upper()}{sentence[1:]}."
