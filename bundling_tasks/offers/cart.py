"""Price a cart: which of its units make bundles, and what comes off each line.

A unit is in one bundle at most, and the shopper gets the cheapest total. Amounts are in the currency's minor units.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

import highspy
import numpy as np

from bundling_tasks.core.money import saved_units
from bundling_tasks.offers.places import Promotion, place_of_each_unit
from bundling_tasks.offers.promotions import WHOLE, losses, savings, shares_off
from bundling_tasks.offers.terms import Terms

MOST_WAYS = 1000  # to fill one offer, that are weighed at once; the dearest lines come first
MOST_SECONDS = 0.2  # for the search among overlapping bundles; the best found by then is taken


class Line(NamedTuple):
    product: str  # the same for all of a product's variants
    quantity: int
    price: float  # of one unit: what a bundle's share comes off
    paid: float  # for one unit with no bundle, after the shop's own offers
    discountable: bool = True


class Offer(NamedTuple):
    main: str
    addon: str
    discount: float
    is_advised: bool = False  # no test and no setting fixed the discount


class Promised(NamedTuple):
    promotion: Promotion
    whole_price: float | None  # its price, if it has one


class Match(NamedTuple):
    """Units that could make a bundle: one from each of some lines, of which one may come several times."""

    offer: int
    lines: tuple[int, ...]
    savings: tuple[int, ...]  # off each of those units


def bundles_in(lines: Sequence[Line], offers: Sequence[Offer | Promised], terms: Terms) -> dict[Match, int]:
    """The bundles that the cart makes, and how many of each.

    The goods of `terms` are the lines twice over: first at what is `paid` for them, and then at their `price`.
    """
    of_pairs = _matches(lines, {n: offer for n, offer in enumerate(offers) if isinstance(offer, Offer)}, terms)
    promised = {n: offer for n, offer in enumerate(offers) if isinstance(offer, Promised)}
    made: Counter[Match] = Counter()
    spare = [line.quantity for line in lines]
    while True:
        of_others = [_promised_matches(lines, spare, number, offer, terms) for number, offer in promised.items()]
        matches = [*of_pairs, *chain.from_iterable(of_others)]
        counts = _cheapest(matches, spare)
        for match, count in zip(matches, counts, strict=True):
            made[match] += count
            for line in match.lines:
                spare[line] -= count
        # Where an offer could be filled in too many ways to try, the units that are left get a turn of their own.
        if not any(counts) or all(len(some) < MOST_WAYS for some in of_others):
            return +made


def _promised_matches(
    lines: Sequence[Line], spare: list[int], number: int, offer: Promised, terms: Terms
) -> list[Match]:
    promotion = offer.promotion
    dearest_first = sorted(range(len(lines)), key=lambda line: -lines[line].paid)
    candidates = [
        [line for line in dearest_first if lines[line].product in place.choices] for place in promotion.places
    ]
    ways = list(islice(_ways(candidates, place_of_each_unit(promotion.places), list(spare)), MOST_WAYS))
    if not ways:
        return []
    rows = np.array(ways) + len(lines) * np.array(promotion.is_discounted)
    prices = np.array([*(line.paid for line in lines), *(line.price for line in lines)])[rows]
    shares = shares_off(promotion, offer.whole_price, prices.clip(WHOLE))
    loses = np.any([applies for _, applies in losses(terms, rows, shares, promotion.pinned)], axis=0)
    matches = []
    for way, is_loss in zip(ways, loses, strict=True):
        units = [lines[line] for line in way]
        may_cut = [unit.discountable and not is_loss for unit in units]
        saved = savings(
            promotion, offer.whole_price, [unit.price for unit in units], [unit.paid for unit in units], may_cut
        )
        matches.append(Match(number, way, tuple(saved)))
    return matches


def _ways(
    candidates: list[list[int]], places: list[int], spare: list[int], first: int = 0
) -> Iterator[tuple[int, ...]]:
    """Each way to take a line for each of the units, whose `places` are given. Those of one place keep one order."""
    if not places:
        yield ()
        return
    place, *later = places
    mine = candidates[place]
    if not all(any(spare[line] for line in candidates[each]) for each in set(later)):
        return
    for turn in range(first, len(mine)):
        if sum(spare[line] for line in mine[turn:]) < places.count(place):
            return
        if spare[line := mine[turn]]:
            spare[line] -= 1
            for rest in _ways(candidates, later, spare, turn if place in later else 0):
                yield line, *rest
            spare[line] += 1


def _matches(lines: Sequence[Line], offers: dict[int, Offer], terms: Terms) -> list[Match]:
    """Where the shop's own offers take as much off, or the discount would make a loss, the two still match, at no saving."""
    lines_of = defaultdict(list)
    for number, line in enumerate(lines):
        lines_of[line.product].append(number)
    found = [
        (number, main, addon)
        for number, offer in offers.items()
        for main in lines_of[offer.main]
        for addon in lines_of[offer.addon]
    ]
    if not found:
        return []
    numbers, main, addon = np.array(found).T
    discount = np.array([offers[number].discount for number in numbers])
    is_advised = np.array([offers[number].is_advised for number in numbers])
    price = np.array([line.price for line in lines])[addon]
    paid = np.array([line.paid for line in lines])[addon]
    discountable = np.array([line.discountable for line in lines])[addon]

    bundled_price = price - saved_units(price, discount)
    saving = np.floor(paid - bundled_price + WHOLE).clip(0, np.floor(paid + WHOLE))
    objections = terms.losses(main, addon + len(lines), discount, is_advised)
    loses = np.any([applies for _, applies in objections], axis=0)
    saving = np.where(discountable & ~loses, saving, 0).astype(int)
    return [
        Match(offer, (first, second), (0, each))
        for (offer, first, second), each in zip(found, saving.tolist(), strict=True)
    ]


def _cheapest(matches: list[Match], quantities: list[int]) -> list[int]:
    """How many of each match to make, so that the shopper saves most, and then so that there are most bundles."""
    uses = Counter(line for match in matches for line in match.lines)
    if max(uses.values(), default=0) <= 1:
        return [min(quantities[line] for line in match.lines) for match in matches]

    worth_of_any = 1 / (sum(quantities) + 1)  # so little that all bundles together are worth less than one minor unit
    solver = highspy.Highs()
    solver.silent()
    solver.setOptionValue("mip_rel_gap", 0.0)
    solver.setOptionValue("time_limit", MOST_SECONDS)
    solver.setOptionValue("presolve", "off")
    solver.setOptionValue("threads", 1)
    solver.addRows(len(quantities), np.zeros(len(quantities)), np.array(quantities, float), 0, [], [], [])
    for match in matches:
        rows, units = np.unique(match.lines, return_counts=True)
        solver.addCol(-sum(match.savings) - worth_of_any, 0, highspy.kHighsInf, len(rows), rows, units.astype(float))

    # Whole numbers take far longer to insist on, and nearly always come out by themselves.
    solver.run()
    counts = np.array(solver.getSolution().col_value)
    if np.abs(counts - counts.round()).max() > WHOLE:
        columns = np.arange(len(matches))
        solver.changeColsIntegrality(len(matches), columns, np.full(len(matches), highspy.HighsVarType.kInteger.value))
        solver.run()
        if solver.getSolution().value_valid:
            counts = np.array(solver.getSolution().col_value)
    return np.floor(counts + WHOLE).astype(int).tolist()
