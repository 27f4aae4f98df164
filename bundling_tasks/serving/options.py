"""A promotion as the widget shows it: each place with all that may fill it, at the snapshot's prices or the shop's own."""

from typing import Any, NamedTuple

import numpy as np

from bundling_tasks.core.money import Currency, share_text
from bundling_tasks.offers import cart
from bundling_tasks.offers.places import Kind, Promotion, place_of_each_unit, places_of
from bundling_tasks.offers.promotions import judge, savings
from bundling_tasks.serving import shapes
from bundling_tasks.serving.carts import as_sold, cart_line, currency_of, promised
from bundling_tasks.serving.choosing import promotion_now
from bundling_tasks.serving.products import Product, Variant, goods_of
from bundling_tasks.serving.shelf import Shelf
from bundling_tasks.serving.tokens import Bundle, RefusedError, Token


class Option(NamedTuple):
    id: str
    product: Product
    variant: Variant | None
    line: cart.Line  # of one unit


def at_listed_prices(shelf: Shelf, bundle: Bundle, asked_for: str | None) -> dict[str, Any]:
    """The offer, but for its token. `asked_for` is the id on the page, which may be that of a variant."""
    assert bundle.about
    if bundle.about.kind == Kind.AFTER_ORDER:
        promotion = Promotion(bundle.about.id, bundle.about.name, places_of(bundle.addon))
    else:
        promotion = next(each for each in shelf.standing_of(bundle.main).promotions if each.id == bundle.about.id)
    currency, places = shelf.snapshot.currency, []
    for place in promotion.places:
        products = filter(None, map(shelf.product, place.choices))
        options = [option for product in products for option in _listed(product, currency)]
        on_the_page = options[0].product.variant(asked_for or "")
        places.append(sorted(options, key=lambda option: option.variant is not on_the_page) if on_the_page else options)
    return _shown(bundle, promised(promotion, currency), places, currency)


def _listed(product: Product, currency: Currency) -> list[Option]:
    """Those in stock. A variant at the product's own price comes first."""
    variants = sorted(product.variants, key=lambda variant: variant.price not in (0, product.price))
    in_stock: list[Variant | None] = [each for each in variants if each.in_stock]
    options = []
    for variant in in_stock or [None]:
        price = float(currency.to_units((variant and variant.price) or product.price))
        line = cart.Line(product.product_id, 1, price, price)
        options.append(Option(variant.variant_id if variant else product.product_id, product, variant, line))
    return options


def at_live_prices(shelf: Shelf, token: Token, asked: shapes.LivePrices) -> dict[str, Any]:
    """With an option for each of the lines that may fill a place, in their order and under their ids."""
    if not token.bundle.about:
        raise RefusedError("invalid", "A plain pair has no options. Price it as a cart.")
    currency = currency_of(asked)
    is_home = shelf.snapshot.currency.shown in (None, currency.code)
    promotion, options, goods = promotion_now(shelf, token), [], []
    for line in asked.lines:
        product = shelf.product(shelf.product_id(line.product_id))
        if product and (line.discountable or promotion.price is None):  # or else one price might be out of reach
            options.append(
                Option(
                    line.id, product, product.variant(line.product_id), cart_line(line, product.product_id, currency)
                )
            )
            goods.append(as_sold(product, line, float(line.price), is_home))
    choices = [
        np.array([row for row, option in enumerate(options) if option.product.product_id in place.choices], int)
        for place in promotion.places
    ]
    offer = promised(promotion, currency if is_home else None)
    if token.bundle.about.kind != Kind.AFTER_ORDER:
        verdict = judge(shelf.terms(goods, goods_of(goods)), promotion, choices)
        choices = [] if verdict.objection else verdict.choices
    if not (choices and all(map(len, choices))):
        raise RefusedError("withdrawn", "The bundle cannot be offered with these lines.")
    return _shown(token.bundle, offer, [[options[row] for row in rows] for rows in choices], currency)


def _shown(bundle: Bundle, offer: cart.Promised, places: list[list[Option]], currency: Currency) -> dict[str, Any]:
    """Its totals are those of each place's first option."""
    assert bundle.about
    promotion, units = offer.promotion, place_of_each_unit(offer.promotion.places)

    def saved(lines: list[cart.Line], whole_price: float | None) -> list[int]:
        amounts = [line.price for line in lines], [line.paid for line in lines]
        return savings(promotion, whole_price, *amounts, [line.discountable for line in lines])

    firsts = [places[place][0].line for place in units]
    of_firsts, items = saved(firsts, offer.whole_price), []
    for number, options in enumerate(places):
        unit = units.index(number)
        described = [_option(each, saved([each.line] * len(units), None)[unit], currency) for each in options]
        first, own = options[0], _option(options[0], of_firsts[unit], currency)
        about: dict[str, Any] = {"name": first.product.name, "platform_id": first.product.platform_id, "variants": []}
        about |= {"variant_id": first.variant and first.variant.variant_id, "quantity": units.count(number)}
        del own["id"]
        items.append(own | about | {"options": described})
    listed = sum(line.paid for line in firsts)
    return {
        "kind": bundle.about.kind,
        "id": promotion.id,
        "name": promotion.name,
        "price": None if offer.whole_price is None else currency.written(offer.whole_price),
        "currency": currency.code,
        "discount": share_text(promotion.share if offer.whole_price is None else bundle.discount),
        "list_price": currency.written(listed),
        "bundle_price": currency.written(listed - sum(of_firsts)),
        "items": items,
    }


def _option(option: Option, saving: int, currency: Currency) -> dict[str, Any]:
    product, variant = option.product, option.variant
    return {
        "id": option.id,
        "platform_id": (variant or product).platform_id,
        "product_id": product.product_id,
        "name": f"{product.name}, {variant.label}" if variant else product.name,
        "price": currency.written(option.line.paid),
        "offer_price": currency.written(option.line.paid - saving),
        "image": product.image,
        "url": product.url,
    }
