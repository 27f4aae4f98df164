"""Which bundles a shopper gets, and whether one that they were given still stands."""

from typing import NamedTuple

from bundling_tasks.experiment.assignment import assign, is_held_out
from bundling_tasks.serving.shelf import Shelf, Standing
from bundling_tasks.serving.snapshot import Slot, Test
from bundling_tasks.serving.tokens import Bundle, RefusedError, Token

MOST_OFFERS = 3  # each is signed, and no page has room for more
TEST_CHANCE = 0.01  # a test's bundles weigh alike in a cart, so that the model's opinion does not decide who sees which


class Candidate(NamedTuple):
    bundle: Bundle
    chance: float
    pinned: bool = False


def choose(
    shelf: Shelf,
    product: str | None,
    cart: list[str],
    shopper: str | None,
    earlier: list[Token],
    completing: bool = False,
) -> list[Bundle]:
    """Best first. With a `product` it is the main product of them all; without one, any product in the cart may be."""
    in_cart = list(dict.fromkeys(map(shelf.product_id, cart)))
    mains = [shelf.product_id(product)] if product else in_cart
    test = shelf.snapshot.running_test() if shopper else None
    standing = shelf.standing(mains + in_cart)
    found = {main: _candidates(offers, main, test, shopper, earlier) for main, offers in standing.items()}
    candidates = [candidate for main in mains for candidate in found[main]]
    if not in_cart:
        return [candidate.bundle for candidate in candidates[:MOST_OFFERS]]

    # An add-on's chance for the whole cart is that at least one of its products wins the shopper over.
    chance_of_none: dict[str, float] = {}
    for candidate in (each for some in found.values() for each in some):
        addon = candidate.bundle.addon
        chance_of_none[addon] = chance_of_none.get(addon, 1) * (1 - candidate.chance)
    unwanted = set(() if completing and product else in_cart).union(*map(shelf.snapshot.blocked_with, in_cart))
    candidates = [each for each in candidates if each.bundle.addon not in unwanted]
    prices = {addon: shelf.product(addon) for addon in {each.bundle.addon for each in candidates}}

    def standing_of(each: Candidate) -> tuple[bool, bool, float, float, float]:
        """After a bundle that is half in the cart come pins, and then the saving that the shopper can expect."""
        addon, chance = prices[each.bundle.addon], 1 - chance_of_none[each.bundle.addon]
        saving = each.bundle.discount * (addon.price if addon else 0)
        return each.bundle.addon in in_cart, each.pinned, chance * saving, chance, each.chance

    best_for_addon: dict[str, Bundle] = {}
    for candidate in sorted(candidates, key=standing_of, reverse=True):
        best_for_addon.setdefault(candidate.bundle.addon, candidate.bundle)
    return list(best_for_addon.values())[:MOST_OFFERS]


def holds_out(shelf: Shelf, shopper: str | None) -> bool:
    test = shelf.snapshot.running_test()
    return bool(shopper and test and is_held_out(test.salt, shopper, test.holdout))


def _candidates(
    offers: Standing, main: str, test: Test | None, shopper: str | None, earlier: list[Token]
) -> list[Candidate]:
    if test and shopper and (slots := [slot for slot in offers.slots if slot.experiment == test.name]):
        bundle = _kept(test, main, shopper, earlier, slots) or _assigned(test, main, shopper, slots)
        is_allowed = bundle and any(
            row.allowed and (row.addon_id, row.discount) == (bundle.addon, bundle.discount) for row in slots
        )
        return [Candidate(bundle, TEST_CHANCE)] if bundle and is_allowed else []
    return [Candidate(Bundle(main, row.addon_id, row.discount), row.chance, row.pinned) for row in offers.listed]


def _kept(test: Test, main: str, shopper: str, earlier: list[Token], slots: list[Slot]) -> Bundle | None:
    for token in earlier:
        if (token.shopper, token.bundle.test, token.bundle.main) == (shopper, test.name, main):
            discount = _on_test(token.bundle, slots)
            return token.bundle if discount is None else token.bundle._replace(discount=discount)
    return None


def _assigned(test: Test, main: str, shopper: str, slots: list[Slot]) -> Bundle | None:
    drawn = assign(test.salt, shopper, main, slots[0].slots, test.discount_slots)
    for row in slots:
        if (row.slot, row.discount_slot) == drawn:
            return Bundle(main, row.addon_id, row.discount, test.name, test.deal)
    return None


def _on_test(bundle: Bundle, slots: list[Slot]) -> float | None:
    """Its own discount, or the one to which that has been cut. None if that may not be offered."""
    rows = [row for row in slots if (row.experiment, row.addon_id) == (bundle.test, bundle.addon)]
    nearest = max((row for row in rows if row.discount <= bundle.discount), key=lambda row: row.discount, default=None)
    return nearest.discount if nearest and nearest.allowed else None


def discount_now(shelf: Shelf, token: Token) -> float:
    """The token's, or the lower one to which it has been cut. It raises if the bundle is no longer offered."""
    bundle, test = token.bundle, shelf.snapshot.running_test()
    if token.held_out:
        raise RefusedError("invalid", "A held-out shopper's token is no offer.")
    if token.expired:
        raise RefusedError("expired", "The token has expired.")
    offers = shelf.standing_of(bundle.main)
    discounts = [min(row.discount, bundle.discount) for row in offers.listed if row.addon_id == bundle.addon]
    if test and test.name == bundle.test and (on_test := _on_test(bundle, offers.slots)) is not None:
        discounts.append(on_test)
    if not discounts:
        raise RefusedError("withdrawn", "The bundle is no longer offered.")
    return max(discounts)


def check_redeemable(shelf: Shelf, token: Token, shopper: str | None) -> None:
    """Raise unless this shopper may have the token's whole discount now."""
    # A token that names nobody is for an offer that anyone gets, so a shopper may consent after taking it.
    if token.shopper not in (shopper, None):
        raise RefusedError("other_shopper", "The token is another visitor's.")
    if discount_now(shelf, token) < token.bundle.discount:
        raise RefusedError("withdrawn", "The bundle is no longer offered at that discount.")
