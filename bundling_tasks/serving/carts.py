"""A shop's cart, as `offers/cart.py` prices it."""

from collections import defaultdict
from contextlib import suppress

import numpy as np

from bundling_tasks.core.money import Currency, share_text
from bundling_tasks.offers import cart
from bundling_tasks.offers.places import Kind, Promotion
from bundling_tasks.serving import shapes
from bundling_tasks.serving.choosing import discount_now, promotion_now
from bundling_tasks.serving.products import Product, goods_of
from bundling_tasks.serving.shelf import Shelf
from bundling_tasks.serving.tokens import RefusedError, Signer, Token

SOME_PRICE = 1e-9  # for a line that is given away, since a price of 0 stands for none
AnyOffer = cart.Offer | cart.Promised


def price(shelf: Shelf, signer: Signer, asked: shapes.Cart) -> shapes.PricedCart:
    currency = currency_of(asked)
    is_home = shelf.snapshot.currency.shown in (None, currency.code)
    ids = {line.id: shelf.product_id(line.product_id) for line in asked.lines}
    offers, lapsed = _standing_offers(shelf, signer, asked.tokens, set(ids.values()), currency if is_home else None)
    named = {each for offer in offers for each in _products_of(offer)} & set(ids.values())
    products = {each: product for each in named if (product := shelf.product(each))}
    # In an order of our own, so that of two ways to the same total the same one is always taken.
    sent = sorted(
        (line for line in asked.lines if ids[line.id] in products), key=lambda line: (line.product_id, line.price)
    )
    lines = [cart_line(line, ids[line.id], currency) for line in sent]

    rows = [
        as_sold(products[ids[line.id]], line, amount, is_home)
        for amounts in ([_paid(line) for line in sent], [float(line.price) for line in sent])
        for line, amount in zip(sent, amounts, strict=True)
    ]
    listed = sorted(offers, key=repr)
    bundles = []
    for match, count in cart.bundles_in(lines, listed, shelf.terms(rows, goods_of(rows))).items():
        offer, (text, token) = listed[match.offer], offers[listed[match.offer]]
        saving, paid = sum(match.savings), sum(lines[line].paid for line in match.lines)
        bundle = shapes.CartBundle(
            token=text,
            expires=token.expires,
            kind=token.bundle.about.kind if token.bundle.about else Kind.PAIR,
            name=token.bundle.about.name if token.bundle.about else None,
            lines=[sent[line].id for line in match.lines],
            products=[sent[line].product_id for line in match.lines],
            quantity=count,
            discount=share_text(_share(offer, token)),
            savings=[currency.written(count * each) for each in match.savings],
            revenue=currency.written(count * (paid - saving)),
            discount_given=currency.written(count * saving),
            label=_label(offer, products, currency) if saving else None,
        )
        bundles.append(bundle)
    return shapes.PricedCart(lines=_by_line(asked, bundles, currency), bundles=bundles, lapsed=lapsed)


def currency_of(asked: shapes.Priceable) -> Currency:
    return Currency(asked.currency, -1 if asked.decimals is None else asked.decimals)


def _standing_offers(
    shelf: Shelf, signer: Signer, texts: list[str], in_cart: set[str], home: Currency | None
) -> tuple[dict[AnyOffer, tuple[str, Token]], list[shapes.Lapsed]]:
    """Those that the cart could fill, each with its token. The shop vouches that they are this shopper's."""
    tokens = {}
    for text in sorted(set(texts)):
        with suppress(RefusedError):  # one whose key has been retired is no offer
            tokens[text] = signer.read(text)
    shelf.standing(token.bundle.main for token in tokens.values())  # all in one go
    offers: dict[AnyOffer, tuple[str, Token]] = {}
    lapsed = []
    for text, token in tokens.items():
        bundle = token.bundle
        try:
            if bundle.about:
                promotion = promotion_now(shelf, token)
                if not any(in_cart.isdisjoint(place.choices) for place in promotion.places):
                    offers[promised(promotion, home)] = text, token
                continue
            discount = discount_now(shelf, token)
        except RefusedError as refusal:  # whatever the cart holds, since a withdrawn product's variants are not known
            lapsed.append(shapes.Lapsed(token=text, reason=refusal.reason))
            continue
        if bundle.main in in_cart and bundle.addon in in_cart:
            is_advised = shelf.snapshot.facts.discounts_are_advised and not bundle.test
            offers[cart.Offer(bundle.main, bundle.addon, discount, is_advised)] = text, token
    return offers, lapsed


def promised(promotion: Promotion, home: Currency | None) -> cart.Promised:
    """`home` is the cart's currency, if that is the shop's own."""
    if promotion.price is None:
        return cart.Promised(promotion, None)
    if home is None:
        raise RefusedError("withdrawn", "One price for the whole holds only in the shop's own currency.")
    return cart.Promised(promotion, float(home.to_units(promotion.price)))


def _products_of(offer: AnyOffer) -> list[str]:
    if isinstance(offer, cart.Offer):
        return [offer.main, offer.addon]
    return [each for place in offer.promotion.places for each in place.choices]


def _share(offer: AnyOffer, token: Token) -> float:
    if isinstance(offer, cart.Offer):
        return offer.discount
    return offer.promotion.share if offer.whole_price is None else token.bundle.discount


def _paid(line: shapes.CartLine) -> float:
    return float(line.price if line.total is None else min(line.price, line.total / line.quantity))


def cart_line(line: shapes.CartLine, product_id: str, currency: Currency) -> cart.Line:
    scale = 10**currency.decimals
    return cart.Line(product_id, int(line.quantity), float(line.price) * scale, _paid(line) * scale, line.discountable)


def as_sold(product: Product, line: shapes.CartLine, amount: float, is_home: bool) -> Product:
    """The line's own variant, at that amount. In another currency its cost is not known."""
    variant = product.variant(line.product_id)
    costs = [variant.cost] if variant else [each.cost for each in product.variants]
    costs = [product.cost if np.isnan(cost) else cost for cost in costs] or [product.cost]
    changes = {
        "price": amount or SOME_PRICE,
        "cost": float(np.fmax.reduce(costs)) if is_home else np.nan,
        "variants": [],
    }
    if line.tax_rate is not None:
        changes |= {"tax_rate": line.tax_rate, "highest_tax_rate": line.tax_rate}
    return product.model_copy(update=changes)


def _label(offer: AnyOffer, products: dict[str, Product], currency: Currency) -> str:
    if isinstance(offer, cart.Offer):
        return f"{_percent(offer.discount)} off {products[offer.addon].name}, with {products[offer.main].name}"
    promotion = offer.promotion
    if promotion.price is not None:
        return f"{promotion.name} for {currency.text(promotion.price)}"
    return f"{promotion.name}: {_percent(promotion.share)} off" + " the add-ons" * (len(promotion.places) > 1)


def _percent(share: float) -> str:
    return f"{round(100 * share, 1):g}%"


def _by_line(asked: shapes.Cart, bundles: list[shapes.CartBundle], currency: Currency) -> list[shapes.LineDiscount]:
    units: dict[str, float] = defaultdict(float)
    labels: dict[str, dict[str | None, None]] = defaultdict(dict)
    for bundle in bundles:
        for line, saving in zip(bundle.lines, bundle.savings, strict=True):
            if saved := currency.to_units(float(saving)):
                units[line] += saved
                labels[line][bundle.label] = None
    return [
        shapes.LineDiscount(
            id=line.id,
            discount=currency.written(units[line.id]),
            label="; ".join(filter(None, labels[line.id])) or None,
        )
        for line in asked.lines
    ]
