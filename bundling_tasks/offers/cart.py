"""Price a cart: which of its units make bundles, and what comes off each line.

A unit is in one bundle at most, and the shopper gets the cheapest total. Amounts are in the currency's minor units.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import highspy
import numpy as np

from bundling_tasks.core.money import saved_units
from bundling_tasks.offers.terms import Terms

WHOLE = 1e-6  # how far from a whole number a float may be, and still stand for it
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


class Match(NamedTuple):
    """Units that could make a bundle: one from each of some lines."""

    offer: int
    lines: tuple[int, ...]
    savings: tuple[int, ...]  # off each of those units


def bundles_in(lines: Sequence[Line], offers: Sequence[Offer], terms: Terms) -> dict[Match, int]:
    """The bundles that the cart makes, and how many of each.

    The goods of `terms` are the lines twice over: first at what is `paid` for them, and then at their `price`.
    """
    matches = _matches(lines, offers, terms)
    counts = _cheapest(matches, [line.quantity for line in lines])
    return {match: count for match, count in zip(matches, counts, strict=True) if count}


def _matches(lines: Sequence[Line], offers: Sequence[Offer], terms: Terms) -> list[Match]:
    """Where the shop's own offers take as much off, or the discount would make a loss, the two still match, at no saving."""
    lines_of = defaultdict(list)
    for number, line in enumerate(lines):
        lines_of[line.product].append(number)
    found = [
        (number, main, addon)
        for number, offer in enumerate(offers)
        for main in lines_of[offer.main]
        for addon in lines_of[offer.addon]
    ]
    if not found:
        return []
    number, main, addon = np.array(found).T
    discount = np.array([offer.discount for offer in offers])[number]
    is_advised = np.array([offer.is_advised for offer in offers])[number]
    price = np.array([line.price for line in lines])[addon]
    paid = np.array([line.paid for line in lines])[addon]
    discountable = np.array([line.discountable for line in lines])[addon]

    bundled_price = price - saved_units(price, discount)
    saving = np.floor(paid - bundled_price + WHOLE).clip(0, np.floor(paid + WHOLE))
    losses = terms.losses(main, addon + len(lines), discount, is_advised)
    loses = np.any([applies for _, applies in losses], axis=0)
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
