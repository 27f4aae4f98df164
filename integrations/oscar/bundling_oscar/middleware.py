"""Keep a basket's bundles honest, and tell the shopper when one has lost its discount."""

import time
from collections.abc import Callable
from typing import Any

from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import redirect
from django.utils.translation import gettext as _
from oscar.core.loading import get_class

from bundling_oscar import discount, service, visitors
from bundling_oscar.models import Claim

SESSION_KEY = "bundling_claims"


def refusal_text(reason: str) -> str:
    return (
        _("This bundle offer has expired.") if reason == "expired" else _("This bundle offer is no longer available.")
    )


class BundleMiddleware:
    """It goes after Oscar's BasketMiddleware."""

    def __init__(self, get_response: Callable[[Any], HttpResponse]) -> None:
        self.get_response = get_response

    def __call__(self, request: Any) -> HttpResponse:
        return self.get_response(request)

    def process_view(self, request: Any, *_args: Any) -> HttpResponse | None:
        section = request.resolver_match.namespace
        if section not in ("basket", "checkout") or not request.basket.pk:
            return None
        basket = request.basket
        # Logging in merges the basket into the account's.
        mine = Claim.objects.filter(pk__in=request.session.get(SESSION_KEY, []), basket__status=basket.MERGED)
        moved = mine.update(basket_id=basket.pk)
        lost = _drop_lapsed(request)
        if moved or lost:
            basket.reset_offer_applications()
            get_class("offer.applicator", "Applicator")().apply(basket, request.user, request)
        if section == "basket" and request.method == "GET" and discount.gives_way(basket) and basket.bundles.exists():
            messages.info(request, _("A bundle's discount cannot be combined with a voucher."))
        # No order is placed at a price that the shopper has not seen.
        return redirect("basket:summary") if lost and section == "checkout" else None


def _drop_lapsed(request: Any) -> bool:
    """While the service is away, a bundle keeps the terms that it was given until they expire."""
    in_basket = {line.product_id for line in request.basket.all_lines()}
    request.basket.bundles.exclude(addon__in=in_basket).delete()
    lost, reachable = False, True
    for claim in request.basket.bundles.all():
        reason = "expired" if claim.expires <= time.time() else None
        try:
            if reachable and not reason:
                service.call("/v1/shop/check", {"token": claim.token, "shopper": visitors.known(request)})
        except service.RefusedError as error:
            reason = str(error)
        except service.AwayError:
            reachable = False
        if reason:
            back = _("%(name)s is back at its usual price.") % {"name": claim.addon.get_title()}
            messages.warning(request, f"{refusal_text(reason)} {back}")
            claim.delete()
            lost = True
    return lost
