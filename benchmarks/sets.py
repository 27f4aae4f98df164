"""The published sets of three on a shop's later orders, beside frequent triples and a product's two best add-ons.

`benchmarks.quality` runs it. A list scores the shoppers who later bought a whole set in one order and never had
before, less those whom the three products' popularity predicts. Each peer lists as many sets as we do for each of our
focals, and is taken at its best setting on the later orders.

No list may hold a pair that our checks forbid, or two products of one category or kind. `sets_over_free_peer` lets the
peers hold those two, and `sets_over_judged_peer` gives them only the add-ons that our judge accepts for a set.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bundling_tasks.catalog import load_products, rows_of
from bundling_tasks.core import tables
from bundling_tasks.core.baskets import Baskets
from bundling_tasks.core.config import ranking
from bundling_tasks.core.lake import Night
from bundling_tasks.partners import quality, stored_kinds
from bundling_tasks.partners.sets import groups_of_alternatives
from bundling_tasks.partners.signals import CoCounts
from bundling_tasks.partners.triples import triple_chance

TRIPLE = ["focal", "addon", "addon_2"]
CONSIDERED = 120  # add-ons of a focal, among which a peer looks for its sets
HALF_LIVES = (np.inf, 90, 30)  # days, of the orders that a peer counts
FREQUENT, TWO_BEST = "frequent triples", "two best add-ons"
ONE_BUYER = 1  # is added to both sides of a ratio, since in a small shop a list may find none


class SetContest:
    """Products are columns of the baskets. `allowed` is of focals by add-ons."""

    def __init__(self, earlier: Baskets, later: Baskets, allowed: np.ndarray) -> None:
        self.earlier, self.later, self.allowed = earlier, later, allowed
        self.by_product = [each.matrix.T.tocsr() for each in (earlier, later)]
        self.chance = triple_chance(later)
        self.known: dict[tuple[int, ...], int] = {}

    def new_buyers(self, triple: tuple[int, ...]) -> int:
        def buyers(baskets: Baskets, side: int) -> set[int]:
            rows = self.by_product[side]
            holding = np.concatenate([rows.indices[rows.indptr[each] : rows.indptr[each + 1]] for each in triple])
            basket, held = np.unique(holding, return_counts=True)
            return set(baskets.shopper[basket[held == len(triple)]])

        if triple not in self.known:
            later = buyers(self.later, 1)
            self.known[triple] = len(later and later - buyers(self.earlier, 0))
        return self.known[triple]

    def score(self, sets: pd.DataFrame) -> float:
        triples = np.sort(sets[TRIPLE].to_numpy(int), axis=1)
        return sum(self.new_buyers(tuple(each)) for each in triples.tolist()) - self.chance[triples].prod(axis=1).sum()

    def peers(
        self, wanted: pd.Series, pages: np.ndarray, groups: list[np.ndarray]
    ) -> Iterator[tuple[str, pd.DataFrame]]:
        """Each peer's sets, once for each setting: for each focal, as many as are `wanted`.

        `pages` scores our own pairs. No set holds two products with the same number in one of the `groups`.
        """
        earlier, counts = self.earlier, CoCounts(self.earlier.matrix)
        fading = [0.5 ** (earlier.age / half_life) for half_life in HALF_LIVES]
        chances = [triple_chance(earlier, weights) for weights in fading]
        found: dict[tuple[str, object], list[tuple[int, int, int]]] = {}

        def alike(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            same = [(group[first, None] == group[second]) & (group[second] >= 0) for group in groups]
            return np.any([first[:, None] == second, *same], axis=0)

        def best_addons(focal: int, scores: np.ndarray) -> np.ndarray:
            is_allowed = self.allowed[focal] & ~alike(np.array([focal]), np.arange(len(scores)))[0]
            order = np.argsort(-np.where(is_allowed, scores, -np.inf), kind="stable")[:CONSIDERED]
            return order[is_allowed[order] & np.isfinite(scores[order])]

        def enter(peer: tuple[str, object], focal: int, addons: np.ndarray, scores: np.ndarray) -> None:
            first, second = np.nonzero(np.triu(~alike(addons, addons)))
            chosen = np.argsort(-scores[first, second], kind="stable")[: wanted[focal]]
            found.setdefault(peer, []).extend((focal, addons[first[n]], addons[second[n]]) for n in chosen)

        for focal in wanted.index:
            rows, one = self.by_product[0][focal].indices, np.array([focal])
            together = counts.with_all(one).toarray()[0]
            addons = best_addons(focal, together)
            held = earlier.matrix[rows][:, addons].toarray()
            # A shopper's orders share one vote.
            per_shopper = 1 / np.bincount(earlier.shopper[rows])[earlier.shopper[rows]]
            for half_life, weights, chance in zip(HALF_LIVES, fading, chances, strict=True):
                seen = (held.T * weights[rows]) @ held
                enter((FREQUENT, (half_life, "orders")), focal, addons, seen)
                by_chance = chance[focal] * np.outer(chance[addons], chance[addons])
                enter((FREQUENT, (half_life, "beyond chance")), focal, addons, seen - by_chance)
                enter(
                    (FREQUENT, (half_life, "shoppers")), focal, addons, (held.T * (weights[rows] * per_shopper)) @ held
                )
            by_pairs = {"ours": pages[focal], "count": together, "z-score": quality.z_score(counts)(one)[0]}
            for name, scores in by_pairs.items():
                addons = best_addons(focal, scores)
                place = np.arange(len(addons))
                enter((TWO_BEST, name), focal, addons, -(place[:, None] + len(place) * place))
        for (peer, _), triples in found.items():
            yield peer, pd.DataFrame(triples, columns=TRIPLE)

    def best_of_peers(self, wanted: pd.Series, pages: np.ndarray, groups: list[np.ndarray]) -> dict[str, float]:
        scores = [(name, self.score(sets)) for name, sets in self.peers(wanted, pages, groups)]
        return {
            peer: max((score for name, score in scores if name == peer), default=0) for peer in (FREQUENT, TWO_BEST)
        }


def measure(night: Night, contest: SetContest, ids: pd.Index, pages: np.ndarray) -> dict[str, float]:
    """The `ids` are those of the baskets' columns."""
    published = night.read(tables.SETS).query("addon_3_id.isna()")
    ours = pd.DataFrame({side: ids.get_indexer(published[f"{side}_id"]) for side in TRIPLE})
    ours = ours[(ours >= 0).all(axis=1) & (ours.focal < len(contest.allowed))]
    products = load_products(night)
    groups = [each[rows_of(products, ids)] for each in groups_of_alternatives(products, stored_kinds(night, products))]

    accepted = night.read(tables.PARTNERS, tables.PAIR, [("acceptance", ">=", ranking.SET_ACCEPTANCE)])
    focal, addon = ids[: len(contest.allowed)].get_indexer(accepted.focal_id), ids.get_indexer(accepted.addon_id)
    is_known, is_accepted = (focal >= 0) & (addon >= 0), np.zeros_like(contest.allowed)
    is_accepted[focal[is_known], addon[is_known]] = True
    judged = SetContest(contest.earlier, contest.later, contest.allowed & is_accepted)

    found, wanted, figures = contest.score(ours), ours.focal.value_counts(), {}
    print(f"{len(ours):,} sets of {len(wanted):,} focals find {found:.1f}")
    for name, rules, apart in (("peer", contest, groups), ("free_peer", contest, []), ("judged_peer", judged, groups)):
        of_peers = rules.best_of_peers(wanted, pages, apart)
        print(name, {peer: round(float(score), 1) for peer, score in of_peers.items()})
        figures[f"sets_over_{name}"] = (max(found, 0) + ONE_BUYER) / (max(*of_peers.values(), 0) + ONE_BUYER)
    return figures
