"""The offers that a shopper has been shown. Their basket gets each one's discount, however the products came into it."""

from typing import Any

from bundling_oscar.models import Shown

SESSION_KEY = "bundling_shown"
MOST_KEPT = 50  # the latest; one that a basket has made use of is kept with the basket too

Offer = list[str]  # the main product, the add-on and the token


def remember(request: Any, main: str, addon: str, token: str) -> None:
    _store(request, [*offers(request), [main, addon, token]])


def offers(request: Any) -> list[Offer]:
    """Oldest first. Those of a guest's session go to their account when they sign in."""
    of_session = request.session.get(SESSION_KEY, [])
    if not request.user.is_authenticated:
        return of_session
    of_account = Shown.objects.filter(user=request.user).values_list("offers", flat=True).first() or []
    if of_session:
        _store(request, of_account + of_session)
        del request.session[SESSION_KEY]
    return of_account + of_session


def _store(request: Any, every: list[Offer]) -> None:
    newest_first: dict[tuple[str, str], Offer] = {}
    for offer in reversed(every):
        newest_first.setdefault((offer[0], offer[1]), offer)
    kept = list(newest_first.values())[:MOST_KEPT][::-1]
    if request.user.is_authenticated:
        Shown.objects.update_or_create({"offers": kept}, user=request.user)
    else:
        request.session[SESSION_KEY] = kept
