"""A plain pair at the prices that this shopper's basket would charge, with the shop's own offers and their vouchers."""

from collections.abc import Container
from decimal import Decimal
from typing import Any

from oscar.core.loading import get_model

from bundling_oscar import discount, quotes
from bundling_oscar.quotes import CENT, Record
from bundling_oscar.trial import Trial, Unit

Product = get_model("catalogue", "Product")


def public_product(product_id: str) -> Any:
    return Product.objects.public().filter(pk=product_id).first() if product_id.isdecimal() else None


def pair_at_live_prices(request: Any, offer: Record) -> Record | None:
    """None if the two cannot be bought together now. Without a `product` in the request, the main one is in the basket."""
    products = [public_product(item["product_id"]) for item in offer["items"]]
    if None in products:
        return None
    spare = discount.spare_units(request.basket)
    mains, addons = (_choices(request, product, spare) for product in products)
    if "product" not in request.GET:
        mains = [choice | {"in_stock": True} for choice in mains if choice["in_cart"]]
    main, addon = _first(mains, request.GET.get("product")), _first(addons, None)
    if not main or not addon:
        return None

    trial = Trial(request)
    for choice in mains:
        choice["line"] = trial.described([choice["unit"], addon["unit"]])[0]
    for choice in addons:
        choice["line"] = trial.described([main["unit"], choice["unit"]])[1]
    # One unit of the main product for each variant of the add-on, so that one question prices them all.
    count, of_main = len(addons), main["line"]
    enough = of_main | {"quantity": count, "total": of_main["total"] and str(Decimal(of_main["total"]) * count)}
    answer = quotes.ask([enough, *(choice["line"] for choice in addons)], [offer["token"]], main["currency"])
    if not answer["bundles"]:
        return None
    savings = {line["id"]: Decimal(line["discount"]) for line in answer["lines"]}

    items = [
        item
        | _shown(first, savings)
        | {"name": product.get_title(), "variants": [_shown(each, savings) for each in choices] * product.is_parent}
        for item, product, choices, first in zip(offer["items"], products, (mains, addons), (main, addon), strict=True)
    ]
    listed, paid = (str(sum(Decimal(item[name]) for item in items)) for name in ("price", "offer_price"))
    return offer | {"items": items, "currency": main["currency"], "list_price": listed, "bundle_price": paid}


def _choices(request: Any, product: Any, spare: Container[str]) -> list[Record]:
    choices = []
    for variant in product.children.public() if product.is_parent else [product]:
        info, variant_id = request.strategy.fetch_for_product(variant), str(variant.pk)
        if info.price.exists:
            about = {"variant_id": variant_id, "label": variant.get_title(), "currency": info.price.currency}
            stock = {"in_stock": info.availability.is_available_to_buy, "in_cart": variant_id in spare}
            choices.append(about | stock | {"unit": Unit(variant, info.stockrecord)})
    return choices


def _first(choices: list[Record], wanted: str | None) -> Record | None:
    """The variant that the page is of, or else one in the basket, or else any in stock."""
    in_stock = [choice for choice in choices if choice["in_stock"]]
    return max(in_stock, key=lambda choice: (choice["variant_id"] == wanted, choice["in_cart"]), default=None)


def _shown(choice: Record, savings: dict[str, Decimal]) -> Record:
    """Its `price` is what it would cost with no bundle."""
    line = choice["line"]
    price = quotes.paid(line).quantize(CENT)
    about = {name: choice[name] for name in ("variant_id", "label", "in_stock", "in_cart")}
    return about | {"price": str(price), "offer_price": str(price - savings.get(line["id"], 0))}
