"""The offers that a shopper has been shown. Their basket gets each one's discount, however the products came into it."""

from typing import Any, NamedTuple

from bundling_oscar.models import Shown

SESSION_KEY = "bundling_shown"
MOST_KEPT = 100  # the latest; one that a basket has made use of is kept with the basket too


class Offer(NamedTuple):
    """Its token is sent with a basket that holds both products. They are the same one unless it is a plain pair."""

    main: str
    addon: str
    token: str
    id: str | None = None


def as_offer(token: str, offer_id: str | None, products: list[str]) -> Offer:
    """Of any offer but a plain pair only the first place's product is known, since the others may be choices."""
    return Offer(products[0], products[0] if offer_id else products[1], token, offer_id)


def remember(request: Any, new: list[Offer]) -> None:
    if new:
        _store(request, offers(request) + new)


def offers(request: Any) -> list[Offer]:
    """Oldest first. Those of a guest's session go to their account when they sign in."""
    of_session = [Offer(*each) for each in request.session.get(SESSION_KEY, [])]
    if not request.user.is_authenticated:
        return of_session
    stored = Shown.objects.filter(user=request.user).values_list("offers", flat=True).first() or []
    every = [Offer(*each) for each in stored] + of_session
    if of_session:
        _store(request, every)
        del request.session[SESSION_KEY]
    return every


def _store(request: Any, every: list[Offer]) -> None:
    newest_first: dict[Offer, Offer] = {}
    for offer in reversed(every):
        newest_first.setdefault(offer._replace(token=""), offer)
    kept = list(newest_first.values())[:MOST_KEPT][::-1]
    if request.user.is_authenticated:
        Shown.objects.update_or_create({"offers": kept}, user=request.user)
    else:
        request.session[SESSION_KEY] = kept
