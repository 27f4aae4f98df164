"""The widget's two requests: for offers at the shop's live prices, and to add one to the basket."""

from decimal import Decimal
from typing import Any

from django.http import HttpResponse, JsonResponse
from django.middleware.csrf import get_token
from django.urls import reverse
from django.utils.translation import gettext as _
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_GET, require_POST
from oscar.core.loading import get_model

from bundling_oscar import discount, service, visitors
from bundling_oscar.middleware import SESSION_KEY, refusal_text
from bundling_oscar.models import Claim

Product = get_model("catalogue", "Product")
MOST_IN_CART, MOST_TOKENS = 100, 20


@require_GET
@never_cache
def offers(request: Any) -> HttpResponse:
    visitor, basket = visitors.known_or_new(request), request.basket
    query: dict[str, Any] = {"cart": [line.product_id for line in basket.all_lines()][:MOST_IN_CART]}
    query |= {"token": request.GET.getlist("token")[:MOST_TOKENS]}
    query |= {name: value for name, value in (("product", request.GET.get("product")), ("shopper", visitor)) if value}
    try:
        answer = {"offers": []} if discount.gives_way(basket) else service.call("/v1/offers", query=query)
    except service.AwayError:
        answer = {"offers": []}
    live = (_at_live_prices(request, offer) for offer in answer["offers"])
    answer["offers"] = [offer for offer in live if offer]
    fields = {"csrfmiddlewaretoken": get_token(request), "from_basket": "" if "product" in request.GET else "yes"}
    response = JsonResponse(
        answer | {"consent": bool(visitor), "add_url": reverse("bundling:add"), "add_fields": fields}
    )
    visitors.remember(request, response, visitor)
    return response


def _product(product_id: str) -> Any:
    return Product.objects.public().filter(pk=product_id).first() if product_id.isdecimal() else None


def _at_live_prices(request: Any, offer: dict[str, Any]) -> dict[str, Any] | None:
    """None if the basket would not charge this price now."""
    items: list[dict[str, Any]] = []
    for item, share in zip(offer["items"], (Decimal(0), Decimal(offer["discount"])), strict=True):
        product = _product(item["product_id"])
        choices = _choices(request, product, share) if product else []
        available = [choice for choice in choices if choice["in_stock"]]
        if choices and not items and "product" not in request.GET:  # the main product is in the basket already
            spare = discount.spare_mains(request.basket, product)
            available = [choice for choice in choices if choice["variant_id"] in spare]
        if not available:
            return None
        own = {name: available[0][name] for name in ("price", "offer_price")}
        items.append(item | own | {"name": product.get_title(), "variants": choices if product.is_parent else []})
    listed, paid = (sum(Decimal(item[name]) for item in items) for name in ("price", "offer_price"))
    return offer | {
        "items": items,
        "currency": available[0]["currency"],
        "list_price": str(listed),
        "bundle_price": str(paid),
    }


def _choices(request: Any, product: Any, share: Decimal) -> list[dict[str, Any]]:
    choices = []
    for variant in product.children.public() if product.is_parent else [product]:
        info = request.strategy.fetch_for_product(variant)
        if info.price.exists:
            prices = {
                "price": str(discount.shown_price(info.price)),
                "offer_price": str(discount.shown_price(info.price, share)),
            }
            about = {"variant_id": str(variant.pk), "label": variant.get_title(), "currency": info.price.currency}
            choices.append(about | prices | {"in_stock": info.availability.is_available_to_buy})
    return choices


@require_POST
def add(request: Any) -> HttpResponse:
    """The service says what the token is for. The page is believed only about the variants."""
    basket, token = request.basket, request.POST.get("token", "")
    claim = {"token": token, "shopper": visitors.known(request)}
    try:
        terms = service.call("/v1/shop/check", claim)
        if discount.gives_way(basket):
            raise service.RefusedError("withdrawn")
        main, addon = _product(terms["main"]), _product(terms["addon"])
        wanted = [_chosen(request, addon, "addon_variant")]
        if not request.POST.get("from_basket"):
            wanted.insert(0, _chosen(request, main, "main_variant"))
        elif main and not discount.spare_mains(basket, main):
            raise service.RefusedError("withdrawn")
        if main is None or None in wanted:
            return JsonResponse({"message": _("Sorry, one of the two has just sold out.")}, status=409)
        service.call("/v1/shop/carts", claim)
    except service.RefusedError as reason:
        return JsonResponse({"message": refusal_text(str(reason))}, status=403)
    except service.AwayError:
        return JsonResponse({"message": _("This offer is not available just now.")}, status=503)

    for product in wanted:
        basket.add_product(product)
    granted = {"token": token, "discount": terms["discount"], "expires": terms["expires"]}
    stored, _created = Claim.objects.update_or_create(granted, basket_id=basket.pk, main=main, addon=wanted[-1])
    request.session[SESSION_KEY] = [*request.session.get(SESSION_KEY, []), stored.pk]
    return JsonResponse({"redirect": reverse("basket:summary")})


def _chosen(request: Any, product: Any, field: str) -> Any:
    """The product or its chosen variant, if one more of it can be bought."""
    if product and product.is_parent:
        variant = _product(request.POST.get(field, ""))
        product = variant if variant and variant.parent_id == product.pk else None
    if product is None:
        return None
    availability = request.strategy.fetch_for_product(product).availability
    permitted, _why = availability.is_purchase_permitted(request.basket.product_quantity(product) + 1)
    return product if permitted else None
