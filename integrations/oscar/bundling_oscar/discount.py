"""The discounts that the service has worked out, as one Oscar offer. It comes last, so it can only lower a price."""

from collections import Counter
from decimal import Decimal
from typing import Any

from django.utils.html import format_html_join
from django.utils.safestring import mark_safe
from django.utils.translation import gettext as _
from oscar.apps.offer import custom, results
from oscar.core.loading import get_model
from oscar.templatetags.currency_filters import currency

from bundling_oscar import quotes

Benefit: Any = get_model("offer", "Benefit")
Condition: Any = get_model("offer", "Condition")
ConditionalOffer = get_model("offer", "ConditionalOffer")

NAME = "Bundle discount"
PRIORITY = -1_000_000  # after all the shop's own offers and vouchers, which so work as if we were not there


class HasBundle(Condition):
    name = description = "The basket holds a bundle"

    class Meta:
        proxy = True

    def is_satisfied(self, offer: Any, basket: Any) -> bool:
        return bool(basket.pk)


class BundleDiscount(Benefit):
    name = description = "The discount of each bundle"

    class Meta:
        proxy = True

    def apply(self, basket: Any, condition: Any, offer: Any) -> Any:
        lines, result, labels = (
            {str(line.pk): line for line in basket.all_lines()},
            results.BasketDiscount(Decimal(0)),
            [],
        )
        if any(hasattr(line, "bundled_units") for line in lines.values()):  # offers are being applied a second time
            return result
        for bundle in quotes.bundles_in(basket):
            its_lines = [lines[line_id] for line_id in bundle["lines"]]
            # An add-on that was offered after an order is in no bundle, and may still join one.
            taken = 0 if bundle.get("kind") == quotes.AFTER_ORDER else bundle["quantity"]
            for line, saving in zip(its_lines, map(Decimal, bundle["savings"]), strict=True):
                line.bundled_units = getattr(line, "bundled_units", 0) + taken
                result.discount += _take_off(line, saving, bundle["quantity"], offer)
            its_lines[-1].bundle_sales = [*getattr(its_lines[-1], "bundle_sales", []), _sale(bundle, its_lines)]
            if bundle["label"]:
                labels.append(_label(bundle, its_lines, basket.currency))
        result.labels = labels
        result.description = format_html_join(mark_safe("<br>"), "{}", ([label] for label in labels))
        return result

    def apply_deferred(self, basket: Any, order: Any, application: Any) -> str:
        """The order keeps it as the discount's message."""
        return "; ".join(application["result"].labels)


def _take_off(line: Any, saving: Decimal, units: int, offer: Any) -> Decimal:
    """The saving includes tax where that is known. Oscar takes all of a line's discounts with tax, or all without."""
    if not saving:
        return saving
    price = line.purchase_info.price
    with_tax = price.is_tax_known and not line.discounts.excl_tax
    amount = saving * price.excl_tax / price.incl_tax if price.is_tax_known and not with_tax else saving
    line.discount(amount, units, incl_tax=with_tax, offer=offer)
    return amount


def _sale(bundle: quotes.Record, lines: list[Any]) -> quotes.Record:
    """For the order that this basket may become. Only a main product at its full price is not `bundled`."""
    sale = {name: bundle[name] for name in ("token", "quantity", "revenue", "discount_given")}
    bundled = lines if len(lines) == 1 or Decimal(bundle["savings"][0]) else lines[1:]
    return sale | {
        "products": [str(line.product_id) for line in lines],
        "bundled": [line.product_id for line in bundled],
    }


def _label(bundle: quotes.Record, lines: list[Any], code: str) -> str:
    """It names what the basket holds, in the shopper's language, where the service's names the offer in English."""
    titles = [line.product.get_title() for line in lines]
    words = {"amount": currency(Decimal(bundle["discount_given"]), code)}
    if bundle.get("name"):
        counted = (title if count == 1 else f"{count} × {title}" for title, count in Counter(titles).items())
        return _("%(products)s: %(amount)s off") % (words | {"products": " + ".join(counted)})
    words |= {"share": f"{round(100 * float(bundle['discount']), 1):g}", "main": titles[0], "addon": titles[1]}
    return _("%(share)s%% off %(addon)s, with %(main)s: %(amount)s") % words


def spare_units(basket: Any) -> Counter[str]:
    """Of each product or variant in the basket, the units that are in no bundle yet."""
    spare: Counter[str] = Counter()
    for line in basket.all_lines():
        spare[str(line.product_id)] += line.quantity - getattr(line, "bundled_units", 0)
    return +spare


def release_lines(basket: Any, **_: Any) -> None:
    """Oscar tries a new voucher on lines that our offer has used already, and would find that it gives nothing."""
    basket.reset_offer_applications()


def create_offer(**_: Any) -> None:
    """After each `migrate`."""
    offer = ConditionalOffer.objects.filter(name=NAME).first() or ConditionalOffer(
        name=NAME, condition=custom.create_condition(HasBundle), benefit=custom.create_benefit(BundleDiscount)
    )
    offer.priority, offer.exclusive, offer.max_basket_applications = PRIORITY, False, 1
    offer.save()
