"""Have the basket priced afresh on its own pages, and tell the shopper when a discount has gone."""

from collections.abc import Callable
from typing import Any

from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import redirect
from oscar.core.loading import get_class

from bundling_oscar import quotes


class BundleMiddleware:
    """It goes after Oscar's BasketMiddleware."""

    def __init__(self, get_response: Callable[[Any], HttpResponse]) -> None:
        self.get_response = get_response

    def __call__(self, request: Any) -> HttpResponse:
        return self.get_response(request)

    def process_view(self, request: Any, *_args: Any) -> HttpResponse | None:
        section = request.resolver_match.namespace
        if section not in ("basket", "checkout"):
            return None
        was_loaded, request.bundling_must_ask = request._basket_cache is not None, True
        if not request.basket.pk:
            return None
        if was_loaded:
            reprice(request)
        notices = quotes.take_notices(request.basket)
        for notice in notices:
            messages.warning(request, notice)
        # No order is placed at a price that the shopper has not seen.
        return redirect("basket:summary") if notices and section == "checkout" else None


def reprice(request: Any) -> None:
    request.basket.reset_offer_applications()
    get_class("offer.applicator", "Applicator")().apply(request.basket, request.user, request)
