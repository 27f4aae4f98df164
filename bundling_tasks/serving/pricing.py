"""A bundle as the widget shows it. A shop's own code replaces its prices with those of the shopper's own cart."""

from typing import Any

from pydantic_core import to_json

from bundling_tasks.core.money import Currency, saved_units, share_text
from bundling_tasks.offers.places import Kind
from bundling_tasks.serving.options import at_listed_prices
from bundling_tasks.serving.products import Product
from bundling_tasks.serving.shelf import Shelf
from bundling_tasks.serving.tokens import Bundle

SHOWN_OF_A_PRODUCT = {"product_id", "name", "image", "url", "platform_id"}
SHOWN_OF_A_VARIANT = {"variant_id", "label", "in_stock", "platform_id"}


def offer_json(shelf: Shelf, bundle: Bundle, asked_for: str | None) -> bytes:
    """An offer, but for its token. `asked_for` is the id on the page, which may be that of a variant of the main product."""
    answers = shelf.standing_of(bundle.main).answers
    key = bundle.addon, bundle.discount, bundle.about, None if asked_for == bundle.main else asked_for
    if key not in answers and bundle.about:
        answers[key] = to_json(at_listed_prices(shelf, bundle, asked_for))
    if key not in answers:
        main, addon, currency = shelf.product(bundle.main), shelf.product(bundle.addon), shelf.snapshot.currency
        assert main and addon
        items = [_item(main, 0, currency, asked_for), _item(addon, bundle.discount, currency, None)]
        listed, paid = (
            sum(currency.to_units(float(item[name])) for item in items) for name in ("price", "offer_price")
        )
        totals = {"list_price": currency.written(listed), "bundle_price": currency.written(paid)}
        about = {"kind": Kind.PAIR, "currency": currency.code, "discount": share_text(bundle.discount)}
        answers[key] = to_json(about | totals | {"items": items})
    return answers[key]


def _item(product: Product, discount: float, currency: Currency, asked_for: str | None) -> dict[str, Any]:
    def prices(price: float) -> dict[str, str]:
        units = currency.to_units(price or product.price)
        return {"price": currency.written(units), "offer_price": currency.written(units - saved_units(units, discount))}

    variants = [variant.model_dump(include=SHOWN_OF_A_VARIANT) | prices(variant.price) for variant in product.variants]
    chosen = product.variant(asked_for) if asked_for else None
    about = product.model_dump(include=SHOWN_OF_A_PRODUCT) | {"variant_id": chosen and chosen.variant_id}
    return about | prices((chosen or product).price) | {"quantity": 1, "variants": variants}
