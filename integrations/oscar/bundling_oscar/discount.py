"""The discounts that the service has worked out, as one Oscar offer. It comes last, so it can only lower a price."""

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
    name = description = "A discount on each bundle's add-on"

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
            for line, saving in zip(its_lines, map(Decimal, bundle["savings"]), strict=True):
                line.bundled_units = getattr(line, "bundled_units", 0) + bundle["quantity"]
                result.discount += _take_off(line, saving, bundle["quantity"], offer)
            # For the order that this basket may become.
            sale = {name: bundle[name] for name in ("token", "quantity", "revenue", "discount_given")}
            addon = its_lines[-1]
            addon.bundle_sales = [*getattr(addon, "bundle_sales", []), sale | {"addon": addon.product_id}]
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


def _label(bundle: quotes.Record, lines: list[Any], code: str) -> str:
    main, addon = (line.product.get_title() for line in lines)
    words = {"share": f"{round(100 * float(bundle['discount']), 1):g}", "addon": addon, "main": main}
    words["amount"] = currency(Decimal(bundle["discount_given"]), code)
    return _("%(share)s%% off %(addon)s, with %(main)s: %(amount)s") % words


def spare_ids(basket: Any) -> set[str]:
    """Of the products and variants in the basket that have a unit that is in no bundle yet."""
    return {str(line.product_id) for line in basket.all_lines() if line.quantity > getattr(line, "bundled_units", 0)}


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
