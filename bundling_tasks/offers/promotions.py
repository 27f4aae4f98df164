"""The terms of a set, a multi-buy or a pair with a choice: what it saves, and with which choices it may be offered.

Amounts are in the currency's minor units.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bundling_tasks.core.money import HALF_UP
from bundling_tasks.offers.objections import GUESSES, OBJECTIONS, Objection, first_objection
from bundling_tasks.offers.places import Promotion, place_of_each_unit
from bundling_tasks.offers.prices import LEAST_SAVING
from bundling_tasks.offers.rulebook import APART
from bundling_tasks.offers.terms import Objections, Terms

WHOLE = 1e-6  # how far from a whole number a float may be, and still stand for it
OF_TWO_PRODUCTS = (Objection.SAME_PRODUCT, Objection.BLOCKED)  # these say nothing of a multi-buy


class Verdict(NamedTuple):
    objection: Objection
    choices: list[np.ndarray]  # for each place, the rows that may fill it
    share: float  # the promotion's, or less if a max_discount rule says so


def spread(total: int, weights: Sequence[float]) -> list[int]:
    """Whole parts of `total` in proportion to the weights, by the largest remainder, so that they add up to it."""
    whole = sum(weights)
    exact = [total * weight / whole if total else 0 for weight in weights]
    parts = [math.floor(each + WHOLE) for each in exact]
    by_remainder = sorted(range(len(parts)), key=lambda place: parts[place] - exact[place])
    for place in by_remainder[: total - sum(parts)]:
        parts[place] += 1
    return parts


def savings(
    promotion: Promotion,
    whole_price: float | None,
    prices: Sequence[float],
    paid: Sequence[float],
    may_cut: Sequence[bool],
) -> list[int]:
    """What comes off each unit, beyond the shop's own offers, after which it costs what is `paid`.

    One price for the whole is spread over all the units, so that tax and a partial refund come out right.
    """
    if whole_price is not None:
        weights = [math.floor(each + WHOLE) * may for each, may in zip(paid, may_cut, strict=True)]
        total = math.ceil(sum(paid) - whole_price - WHOLE)  # a shop's own offer may leave part of a cent
        return spread(min(max(total, 0), sum(weights)), weights)
    found = []
    for price, cost, may, is_discounted in zip(prices, paid, may_cut, promotion.is_discounted, strict=True):
        bundled_price = max(price - math.floor(price * promotion.share + HALF_UP), 0)
        found.append(max(math.floor(cost - bundled_price + WHOLE), 0) if may and is_discounted else 0)
    return found


def shares_off(promotion: Promotion, whole_price: float | None, prices: np.ndarray) -> np.ndarray:
    """For each row of units' prices, the share off each unit. Rules see one price as a share off the add-ons."""
    is_discounted = np.array(promotion.is_discounted)
    if whole_price is None:
        return np.broadcast_to(promotion.share * is_discounted, prices.shape)
    saving = (prices.sum(axis=1) - whole_price).clip(0)
    return (saving / (prices @ is_discounted))[:, None] * is_discounted


def losses(terms: Terms, units: np.ndarray, shares: np.ndarray, pinned: bool = False) -> Objections:
    """The objections that come of costs. Each row of `units` is one offer's rows of the goods, with the main one first."""
    rows, share, width = units.ravel(), shares.ravel(), units.shape[1]
    wanted = terms.rules.value("min_margin", units[:, 0].repeat(width), rows).reshape(units.shape)

    def margin(beyond: np.ndarray | float) -> np.ndarray:
        return np.round(terms.pricing.worst_variant(rows, share, beyond).reshape(units.shape).sum(axis=1))

    is_below_cost = terms.is_below_cost(rows, share, terms.goods.tax_rate) & (share > 0)
    return [
        (Objection.NO_MARGIN, margin(0.0) <= 0),
        (Objection.LOW_MARGIN, (margin(np.fmax.reduce(wanted, axis=1).repeat(width)) < 0) & (not pinned)),
        (Objection.BELOW_COST, (is_below_cost.reshape(units.shape).sum(axis=1) > 0) & (not pinned)),
    ]


def judge(terms: Terms, promotion: Promotion, choices: Sequence[np.ndarray]) -> Verdict:
    """`choices` has each place's rows of the goods. Those that stay may be combined in any way."""
    kept = list(choices)
    if not all(map(len, kept)):
        return Verdict(Objection.NOT_LISTED, kept, promotion.share)
    main = kept[0][0]
    # A place with few choices has the first say, where two products may not be offered together.
    in_turn = [0, *sorted(range(1, len(kept)), key=lambda place: len(kept[place]))]
    for turn, place in enumerate(in_turn):
        others = np.concatenate([kept[earlier] for earlier in in_turn[:turn]] or [np.zeros(0, int)])
        objections = _to_choices(terms, promotion, main, kept[place], others)
        if objections.all():
            return Verdict(OBJECTIONS[objections[0]], kept, promotion.share)
        kept[place] = kept[place][objections == Objection.NONE]

    discounted = kept[1:] or kept
    deepest = min(_deepest(terms, main, rows).max() for rows in discounted)
    promotion = promotion._replace(share=min(promotion.share, float(deepest)))
    objection, kept = _without_losses(terms, promotion, kept)
    return Verdict(objection, kept, promotion.share)


def _deepest(terms: Terms, main: int, rows: np.ndarray) -> np.ndarray:
    return terms.rules.value("max_discount", np.full(len(rows), main), rows)


def _to_choices(terms: Terms, promotion: Promotion, main: int, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Each choice's objection, whatever the price. With no `others` in earlier places, they are the main product's."""
    is_refusable = not promotion.pinned
    has_no_price = (Objection.NOT_LISTED, np.isnan(terms.pricing.price[rows]))
    restricted = (Objection.RESTRICTED, terms.held_back[rows] & is_refusable)
    if not len(others):
        own = [each for each in terms.to_any_offer(rows, rows) if each[0] not in OF_TWO_PRODUCTS]
        if len(promotion.places) > 1:
            return first_objection([*(each for each in own if each[0] != Objection.ADDON_EXCLUDED), has_no_price])
        return first_objection([*own, has_no_price, restricted])

    focal = np.full(len(rows), main)
    verdict = terms.judge(focal, rows)
    is_a_fact = (verdict != Objection.NONE) & ~np.isin(verdict, GUESSES)
    with_others = others.repeat(len(rows)), np.tile(rows, len(others))
    is_blocked = terms.rules.blocks(*with_others).reshape(-1, len(rows))
    is_kit = terms.rules.covers(APART, *with_others).reshape(-1, len(rows))
    return first_objection(
        [
            *terms.to_any_offer(focal, rows),
            (Objection.BLOCKED, is_blocked.sum(axis=0) > 0),
            (Objection.KIT, is_kit.sum(axis=0) > 0),
            has_no_price,
            (verdict, is_a_fact & is_refusable),
            restricted,
        ]
    )


def _without_losses(terms: Terms, promotion: Promotion, kept: list[np.ndarray]) -> tuple[Objection, list[np.ndarray]]:
    """Drop choices until the worst way to fill the places is sound: the worst by margin, by price, and by the rules."""
    pricing, main = terms.pricing, kept[0][0]
    share = promotion.share if promotion.price is None else 1.0  # at one price, only a choice's cost matters
    measures = [
        lambda rows: np.nan_to_num(-pricing.worst_variant(rows, share)),
        lambda rows: pricing.dearest[rows],
        lambda rows: -_deepest(terms, main, rows),
    ]
    for risk_of in measures:
        while objection := _to_price(terms, promotion, [rows[risk_of(rows).argmax()] for rows in kept]):
            gaps = [np.ptp(risk_of(rows)) if len(rows) > 1 else -1 for rows in kept]
            place = int(np.argmax(gaps))
            if gaps[place] < 0:
                return objection, kept
            kept[place] = np.delete(kept[place], risk_of(kept[place]).argmax())

    dearest = [pricing.dearest[kept[place]].max() for place in place_of_each_unit(promotion.places)]
    saving = sum(savings(promotion, whole_price(terms, promotion), dearest, dearest, [True] * len(dearest)))
    is_tiny = saving < LEAST_SAVING and (promotion.price is not None or promotion.share > 0)
    return Objection.TINY_SAVING if is_tiny else Objection.NONE, kept


def _to_price(terms: Terms, promotion: Promotion, chosen: list[int]) -> Objection:
    """Of the offer with that row in each place, and the dearest variant of each."""
    units = np.array([[chosen[place] for place in place_of_each_unit(promotion.places)]])
    shares = shares_off(promotion, whole_price(terms, promotion), terms.pricing.dearest[units])
    is_too_deep = np.array([(shares[0].clip(max=1) > _deepest(terms, chosen[0], units[0]) + WHOLE).any()])
    no_margin, *others = losses(terms, units, shares, promotion.pinned)
    return OBJECTIONS[first_objection([no_margin, (Objection.TOO_DEEP, is_too_deep), *others])[0]]


def whole_price(terms: Terms, promotion: Promotion) -> float | None:
    return None if promotion.price is None else float(terms.currency.to_units(promotion.price))
