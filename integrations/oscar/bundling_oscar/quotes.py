"""Have the service price a basket, keep its answer, and notice when a discount goes."""

import time
from contextlib import suppress
from decimal import ROUND_HALF_UP, Decimal
from typing import Any

from django.conf import settings
from django.utils.translation import gettext as _

from bundling_oscar import service, shown, visitors
from bundling_oscar.models import Quote

DECIMALS, CENT = 2, Decimal("0.01")  # Oscar keeps two in every currency
MOST_LINES = MOST_TOKENS = 200  # that the service takes
MULTI_BUY, AFTER_ORDER = "multi_buy", "after_order"  # of the kinds of offer
Record = dict[str, Any]


def shown_price(price: Any) -> Decimal:
    """With tax, where that is known."""
    return (price.incl_tax if price.is_tax_known else price.excl_tax).quantize(CENT, ROUND_HALF_UP)


def tax_rate(price: Any) -> float:
    """Of the tax inside the `shown_price`."""
    return round(float(price.tax / price.excl_tax), 4) if price.is_tax_known and price.excl_tax else 0.0


def described(line: Any, line_id: str) -> Record:
    """A basket's line for the service, once the shop's own offers have been applied to it."""
    price = line.purchase_info.price
    unit, total = shown_price(price), None
    if line.discount_value:
        total = (
            line.line_price_incl_tax_incl_discounts if price.is_tax_known else line.line_price_excl_tax_incl_discounts
        )
        if getattr(settings, "BUNDLING_WITH_VOUCHERS", False):
            of_vouchers = sum(each.amount for each in line.discounts if each.offer and each.offer.get_voucher())
            unit -= (unit - total / line.quantity) * of_vouchers / line.discount_value
    return {
        "id": line_id,
        "product_id": str(line.product_id),
        "quantity": line.quantity,
        "price": str(round(unit, 6)),
        "total": None if total is None else str(round(Decimal(total), 6)),
        "tax_rate": tax_rate(price),
        "discountable": line.product.is_discountable,
    }


def paid(line: Record) -> Decimal:
    """For a `described` line of one unit."""
    return Decimal(line["total"] or line["price"])


def ask(
    lines: list[Record], tokens: list[str], currency: str, route: str = "check", shopper: str | None = None
) -> Record:
    cart = {"lines": lines[:MOST_LINES], "tokens": tokens[-MOST_TOKENS:], "currency": currency, "decimals": DECIMALS}
    return service.call(f"/v1/shop/{route}", cart | {"shopper": shopper})


def bundles_in(basket: Any) -> list[Record]:
    """The service is asked when the basket has changed, and once for each page of the basket and the checkout."""
    request = basket.strategy.request
    lines = {str(line.pk): line for line in basket.all_lines() if line.purchase_info.price.exists}
    quote = Quote.objects.filter(basket_id=basket.pk).first() or Quote(basket_id=basket.pk)
    before = _state(quote)
    tokens = sorted({*quote.tokens, *_tokens_for(request, lines.values())})
    if not tokens:
        return []
    asked: Record = {"lines": [described(line, line_id) for line_id, line in lines.items()], "tokens": tokens}
    lapsed = {}
    if asked != quote.asked or getattr(request, "bundling_must_ask", False):
        with suppress(service.AwayError):
            route = "check" if asked == quote.asked else "carts"
            currency = basket.currency or settings.OSCAR_DEFAULT_CURRENCY
            answer = ask(asked["lines"], tokens, currency, route, request and visitors.known(request))
            lapsed = {each["token"]: each["reason"] for each in answer["lapsed"]}
            quote.tokens = sorted({bundle["token"] for bundle in answer["bundles"]})
            quote.asked, quote.bundles = asked, answer["bundles"]
        if request:
            request.bundling_must_ask = False

    standing = [bundle for bundle in quote.bundles if _still_holds(bundle, quote.asked, asked)]
    _note_losses(quote, standing, lines, lapsed, saves_less=_saved(standing) < _saved(before["bundles"]))
    if _state(quote) != before:
        Quote.objects.update_or_create(_state(quote), basket_id=basket.pk)
    return standing


def _state(quote: Quote) -> Record:
    return {name: getattr(quote, name) for name in ("tokens", "asked", "bundles", "savings", "notices")}


def _tokens_for(request: Any, lines: Any) -> list[str]:
    held = {str(each) for line in lines for each in (line.product_id, line.product.parent_id)}
    return [each.token for each in shown.offers(request) if {each.main, each.addon} <= held] if request else []


def _still_holds(bundle: Record, then: Record, now: Record) -> bool:
    """Until it expires, and for as long as its lines have their prices and as many units."""
    old, new = ({line["id"]: line for line in asked["lines"]} for asked in (then, now))

    def is_kept(line_id: str) -> bool:
        was = old[line_id]
        return (
            line_id in new
            and new[line_id]["quantity"] >= was["quantity"]
            and new[line_id] | {"quantity": was["quantity"]} == was
        )

    return bundle["expires"] > time.time() and all(map(is_kept, bundle["lines"]))


def _saved(bundles: list[Record]) -> Decimal:
    return sum((Decimal(bundle["discount_given"]) for bundle in bundles), Decimal(0))


def _note_losses(
    quote: Quote, bundles: list[Record], lines: dict[str, Any], lapsed: dict[str, str], saves_less: bool
) -> None:
    """A saving that has only moved to other lines, as when a pair grows into a set, is no loss."""
    savings: dict[str, list[Any]] = {}
    for bundle in bundles:
        for line_id, saving in zip(bundle["lines"], bundle["savings"], strict=True):
            if each := float(saving) / bundle["quantity"]:
                savings[line_id] = max(savings.get(line_id, []), [round(each, 2), bundle["token"], bundle["expires"]])
    for line_id, (was, token, expires) in quote.savings.items():
        if line_id in lines and savings.get(line_id, [0])[0] < was:
            reason = "expired" if expires <= time.time() else lapsed.get(token)
            if reason or saves_less:
                quote.notices = [*quote.notices, _notice(lines[line_id], reason, is_smaller=line_id in savings)]
    quote.savings = savings


def _notice(line: Any, reason: str | None, is_smaller: bool) -> str:
    named = {"name": line.product.get_title()}
    if is_smaller:
        return _("The bundle discount on %(name)s is now smaller.") % named
    if reason and not line.discount_value:
        return f"{refusal_text(reason)} {_('%(name)s is back at its usual price.') % named}"
    return _("%(name)s no longer has its bundle discount.") % named


def refusal_text(reason: str) -> str:
    return (
        _("This bundle offer has expired.") if reason == "expired" else _("This bundle offer is no longer available.")
    )


def take_notices(basket: Any) -> list[str]:
    quotes = Quote.objects.filter(basket_id=basket.pk)
    if notices := quotes.values_list("notices", flat=True).first() or []:
        quotes.update(notices=[])
    return notices
