"""Which bundles a shopper gets, and whether one that they were given still stands."""

from dataclasses import dataclass

from bundling_tasks.experiment.assignment import assign, is_held_out
from bundling_tasks.serving.snapshot import Slot, Snapshot, Test
from bundling_tasks.serving.tokens import Bundle, RefusedError, Token

MOST_OFFERS = 3  # each is signed, and no page has room for more
TEST_CHANCE = 0.01  # a test's bundles weigh alike in a cart, so that the model's opinion does not decide who sees which


@dataclass(frozen=True)
class Candidate:
    bundle: Bundle
    chance: float
    pinned: bool = False


def choose(
    snapshot: Snapshot, product: str | None, cart: list[str], shopper: str | None, earlier: list[Token]
) -> list[Bundle]:
    """Best first. With a `product` it is the main product of them all; without one, any product in the cart may be."""
    in_cart = list(dict.fromkeys(map(snapshot.product_id, cart)))
    mains = [snapshot.product_id(product)] if product else in_cart
    test = snapshot.running_test() if shopper else None
    found = {main: _candidates(snapshot, main, test, shopper, earlier) for main in dict.fromkeys(mains + in_cart)}
    candidates = [candidate for main in mains for candidate in found[main]]
    if not in_cart:
        return [candidate.bundle for candidate in candidates[:MOST_OFFERS]]

    # An add-on's chance for the whole cart is that at least one of its products wins the shopper over.
    chance_of_none: dict[str, float] = {}
    for candidate in (each for some in found.values() for each in some):
        addon = candidate.bundle.addon
        chance_of_none[addon] = chance_of_none.get(addon, 1) * (1 - candidate.chance)
    candidates.sort(key=lambda each: (not each.pinned, chance_of_none[each.bundle.addon], -each.chance))

    unwanted = set(in_cart).union(*map(snapshot.blocked_with, in_cart))
    best_for_addon: dict[str, Bundle] = {}
    for candidate in candidates:
        if candidate.bundle.addon not in unwanted:
            best_for_addon.setdefault(candidate.bundle.addon, candidate.bundle)
    return list(best_for_addon.values())[:MOST_OFFERS]


def holds_out(snapshot: Snapshot, shopper: str | None) -> bool:
    test = snapshot.running_test()
    return bool(shopper and test and is_held_out(test.salt, shopper, test.holdout))


def _candidates(
    snapshot: Snapshot, main: str, test: Test | None, shopper: str | None, earlier: list[Token]
) -> list[Candidate]:
    if test and shopper and (slots := snapshot.slots(test, main)):
        bundle = _kept(test, main, shopper, earlier) or _assigned(test, main, shopper, slots)
        return [Candidate(bundle, TEST_CHANCE)] if bundle and _is_allowed(bundle, slots) else []
    return [
        Candidate(Bundle(main, row.addon_id, row.discount), row.chance, row.pinned) for row in snapshot.listed(main)
    ]


def _kept(test: Test, main: str, shopper: str, earlier: list[Token]) -> Bundle | None:
    for token in earlier:
        if (token.shopper, token.bundle.test, token.bundle.main) == (shopper, test.name, main):
            return token.bundle
    return None


def _assigned(test: Test, main: str, shopper: str, slots: list[Slot]) -> Bundle | None:
    drawn = assign(test.salt, shopper, main, slots[0].slots, test.discount_slots)
    for row in slots:
        if (row.slot, row.discount_slot) == drawn:
            return Bundle(main, row.addon_id, row.discount, test.name, test.deal)
    return None


def _is_allowed(bundle: Bundle, slots: list[Slot]) -> bool:
    return any(row.allowed and (row.addon_id, row.discount) == (bundle.addon, bundle.discount) for row in slots)


def check_redeemable(snapshot: Snapshot, token: Token, shopper: str | None) -> None:
    """Raise unless this shopper may have the token's discount now."""
    bundle, test = token.bundle, snapshot.running_test()
    if token.held_out:
        raise RefusedError("invalid", "A held-out shopper's token is no offer.")
    # A token that names nobody is for an offer that anyone gets, so a shopper may consent after taking it.
    if token.shopper not in (shopper, None):
        raise RefusedError("other_shopper", "The token is another visitor's.")
    if token.expired:
        raise RefusedError("expired", "The token has expired.")
    on_test = test and test.name == bundle.test and _is_allowed(bundle, snapshot.slots(test, bundle.main))
    listed = any(
        row.addon_id == bundle.addon and row.discount >= bundle.discount for row in snapshot.listed(bundle.main)
    )
    if not (on_test or listed):
        raise RefusedError("withdrawn", "The bundle is no longer offered at that discount.")
