"""The widget's two requests: for offers at the shop's live prices, and to add one to the basket."""

from typing import Any

from django.http import HttpResponse, JsonResponse
from django.middleware.csrf import get_token
from django.urls import reverse
from django.utils.translation import gettext as _
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_GET, require_POST

from bundling_oscar import discount, service, shown, visitors
from bundling_oscar.live_prices import at_live_prices, public_product
from bundling_oscar.middleware import reprice
from bundling_oscar.quotes import refusal_text

MOST_IN_CART, MOST_TOKENS = 100, 20


@require_GET
@never_cache
def offers(request: Any) -> HttpResponse:
    """The widget shows one offer, so only the first that can be bought is priced."""
    visitor = visitors.known_or_new(request)
    query: dict[str, Any] = {"cart": [line.product_id for line in request.basket.all_lines()][:MOST_IN_CART]}
    query |= {"token": request.GET.getlist("token")[:MOST_TOKENS], "completing": "true"}
    query |= {name: value for name, value in (("product", request.GET.get("product")), ("shopper", visitor)) if value}
    try:
        answer = service.call("/v1/offers", query=query)
        offer = next(filter(None, (at_live_prices(request, each) for each in answer["offers"])), None)
    except service.AwayError:
        answer, offer = {}, None
    if offer:
        main, addon = offer["items"]
        shown.remember(request, main["product_id"], addon["product_id"], offer["token"])
    fields = {"csrfmiddlewaretoken": get_token(request), "from_basket": "" if "product" in request.GET else "yes"}
    answer |= {"offers": [offer] if offer else [], "consent": bool(visitor)}
    response = JsonResponse(answer | {"add_url": reverse("bundling:add"), "add_fields": fields})
    visitors.remember(request, response, visitor)
    return response


@require_POST
def add(request: Any) -> HttpResponse:
    """It adds what the basket lacks of the bundle. The page is believed only about the variants."""
    token = request.POST.get("token", "")
    try:
        terms = service.call("/v1/shop/check", {"token": token, "shopper": visitors.known(request)})
    except service.RefusedError as reason:
        return JsonResponse({"message": refusal_text(str(reason))}, status=403)
    except service.AwayError:
        return JsonResponse({"message": _("This offer is not available just now.")}, status=503)
    shown.remember(request, terms["main"], terms["addon"], token)

    sides = ("addon",) if request.POST.get("from_basket") else ("main", "addon")
    chosen = [_chosen(request, public_product(terms[side]), f"{side}_variant") for side in sides]
    spare = discount.spare_ids(request.basket)
    missing = [product for product in chosen if not (product and str(product.pk) in spare)]
    if not all(_can_be_added(request, product) for product in missing):
        return JsonResponse({"message": _("Sorry, one of the two has just sold out.")}, status=409)
    for product in missing:
        request.basket.add_product(product)
    reprice(request)
    return JsonResponse({"redirect": reverse("basket:summary")})


def _chosen(request: Any, product: Any, field: str) -> Any:
    """The product, or its chosen variant."""
    if not (product and product.is_parent):
        return product
    variant = public_product(request.POST.get(field, ""))
    return variant if variant and variant.parent_id == product.pk else None


def _can_be_added(request: Any, product: Any) -> bool:
    if product is None:
        return False
    availability = request.strategy.fetch_for_product(product).availability
    permitted, _why = availability.is_purchase_permitted(request.basket.product_quantity(product) + 1)
    return permitted
