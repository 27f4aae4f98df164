"""The discount, as one Oscar offer that prices every bundle in a basket."""

import time
from decimal import ROUND_HALF_UP, Decimal
from typing import Any

from django.conf import settings
from oscar.apps.offer import custom, results
from oscar.core.loading import get_model

Benefit: Any = get_model("offer", "Benefit")
Condition: Any = get_model("offer", "Condition")
ConditionalOffer = get_model("offer", "ConditionalOffer")

NAME = "Bundle discount"
PRIORITY = 1000  # before the shop's other offers, so that none of them takes the two products first
CENT = Decimal("0.01")  # Oscar keeps two decimals in every currency


def stacks_with_vouchers() -> bool:
    return getattr(settings, "BUNDLING_WITH_VOUCHERS", False)


def gives_way(basket: Any) -> bool:
    return not stacks_with_vouchers() and basket.contains_a_voucher


def discounts_include_tax(price: Any) -> bool:
    return settings.OSCAR_OFFERS_INCL_TAX and price.is_tax_known


def saving(price: Any, discount: Decimal) -> Decimal:
    """On one unit, in the terms in which this shop's offers work."""
    amount = price.incl_tax if discounts_include_tax(price) else price.excl_tax
    return (amount * discount).quantize(CENT, ROUND_HALF_UP)


def shown_price(price: Any, discount: Decimal = Decimal(0)) -> Decimal:
    """What the basket will charge for one unit."""
    if discounts_include_tax(price):
        return price.incl_tax - saving(price, discount)
    with_tax = price.incl_tax / price.excl_tax if price.is_tax_known and price.excl_tax else 1
    return ((price.excl_tax - saving(price, discount)) * with_tax).quantize(CENT, ROUND_HALF_UP)


class HasBundle(Condition):
    name = description = "The basket holds a bundle"

    class Meta:
        proxy = True

    def is_satisfied(self, offer: Any, basket: Any) -> bool:
        return bool(basket.pk) and not gives_way(basket) and basket.bundles.exists()


class BundleDiscount(Benefit):
    name = description = "A discount on each bundle's add-on"

    class Meta:
        proxy = True

    def apply(self, basket: Any, condition: Any, offer: Any) -> Any:
        """Each unit of a main product earns the discount on one unit of an add-on, and no unit is used twice."""
        total, lines = Decimal(0), basket.all_lines()
        for claim in basket.bundles.filter(expires__gt=time.time()).order_by("pk"):
            mains = [line for line in lines if claim.main_id in (line.product_id, line.product.parent_id)]
            addons = [line for line in lines if line.product_id == claim.addon_id]
            for main, addon in ((main, addon) for main in mains for addon in addons):
                units = min(line.quantity_without_offer_discount(offer) for line in (main, addon))
                if units > 0:
                    total += _discount(basket, claim, main, addon, units, offer)
        return results.BasketDiscount(total)


def _discount(basket: Any, claim: Any, main: Any, addon: Any, units: int, offer: Any) -> Decimal:
    price = addon.purchase_info.price
    amount = units * saving(price, claim.discount)
    addon.discount(amount, units, incl_tax=discounts_include_tax(price), offer=offer)
    main.consume(units, offer=offer)
    for line in (main, addon):
        line.bundled_units = getattr(line, "bundled_units", 0) + units

    paid, listed = shown_price(price, claim.discount), shown_price(price)
    revenue = units * (shown_price(main.purchase_info.price) + paid)
    sale = {
        "token": claim.token,
        "addon": addon.product_id,
        "revenue": str(revenue),
        "discount_given": str(units * (listed - paid)),
    }
    addon.bundle_sales = [*getattr(addon, "bundle_sales", []), sale]  # for the order that this basket may become
    return amount


def spare_mains(basket: Any, product: Any) -> set[str]:
    """The ids of this product's variants in the basket that have a unit that is in no bundle yet."""
    lines = [line for line in basket.all_lines() if product.pk in (line.product_id, line.product.parent_id)]
    return {str(line.product_id) for line in lines if line.quantity > getattr(line, "bundled_units", 0)}


def release_lines(basket: Any, **_: Any) -> None:
    """Oscar tries a new voucher on lines that our offer has used already, and would find that it gives nothing."""
    basket.reset_offer_applications()


def create_offer(**_: Any) -> None:
    """After each `migrate`."""
    offer = ConditionalOffer.objects.filter(name=NAME).first() or ConditionalOffer(
        name=NAME, condition=custom.create_condition(HasBundle), benefit=custom.create_benefit(BundleDiscount)
    )
    offer.priority, offer.exclusive, offer.max_basket_applications = PRIORITY, not stacks_with_vouchers(), 1
    offer.save()
