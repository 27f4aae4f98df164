"""Learn without the latest days, fit the weights to what those days brought, and see how well they were predicted."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse, special

from bundling_tasks.core import config
from bundling_tasks.core.baskets import FEWEST_BASKETS, Baskets
from bundling_tasks.core.blocks import on_every_core
from bundling_tasks.core.config.ranking import DEPTH
from bundling_tasks.partners import quality
from bundling_tasks.partners.affinity import PROMISING, Affinity
from bundling_tasks.partners.counts import TINY, Counts
from bundling_tasks.partners.evidence import Level, significant
from bundling_tasks.partners.shortlist import category_and_aisle, shortlist
from bundling_tasks.partners.signals import Signals
from bundling_tasks.partners.weights import TOGETHER, Weights

BANDS = [0, 0.4, 0.6, 0.8, 0.9, 1]  # of confidence


def can_split(earlier: Baskets, later: Baskets) -> bool:
    return len(earlier) >= FEWEST_BASKETS and len(later) >= FEWEST_BASKETS / 10


@dataclass(frozen=True)
class Backtest:
    signals: Signals  # of the earlier baskets
    whole: Counts  # of those and the later ones
    later_baskets: Baskets
    settings: config.Bundles

    @cached_property
    def later(self) -> quality.Later:
        return quality.Later(self.signals.counts, self.whole)

    @cached_property
    def focals(self) -> tuple[np.ndarray, np.ndarray]:
        return quality.spread_focals(self.signals.baskets.matrix.getnnz(axis=0)[: self.signals.known])

    @cached_property
    def unfitted(self) -> Affinity:
        return Affinity(self.signals, Weights.starting(self.signals.settings), self.settings.min_shoppers)

    @cached_property
    def pairs(self) -> pd.DataFrame:
        focal, addon = shortlist(self.signals, np.sort(np.concatenate(self.focals)), DEPTH, quality.PARTNERS)
        return self.unfitted.observe(focal, addon).join(self.later.of(focal, addon))

    def _fit(self, pairs: pd.DataFrame, start: Weights) -> Weights:
        pairs = pairs[pairs.new_chance > 0]
        return start.fitted(pairs, pairs.new.to_numpy(), pairs.new_chance.to_numpy()) if len(pairs) else start

    @cached_property
    def weights(self) -> Weights:
        return self._fit(self.pairs, self.unfitted.weights)

    @cached_property
    def halves(self) -> list[tuple[pd.DataFrame, Weights]]:
        """Each half of the pairs with weights that were fitted on the other, so that no pair marks its own work."""
        odd, start = (self.pairs.row + self.pairs.column) % 2 == 1, self.unfitted.weights
        return on_every_core(lambda half: (self.pairs[half], self._fit(self.pairs[~half], start)), (odd, ~odd))

    def without_embeddings(self) -> "Backtest":
        """With no vectors in the shortlist or the score. The categories take their weight."""
        signals, settings = copy(self.signals), self.signals.settings
        weights = {"embedding_weight": 0, "category_weight": settings.category_weight + settings.embedding_weight}
        signals.settings = settings.model_copy(update=weights)
        other = replace(self, signals=signals)
        vars(other).update(later=self.later)
        vars(other.unfitted).update(evidence=self.unfitted.evidence)  # these two are slow, and hold no vectors
        return other

    @cached_property
    def similar(self) -> list[float]:
        """The lift and shoppers of the promising pairs that had no evidence, if together they did significantly well."""
        pairs = pd.concat(
            half[(half.level == Level.NONE) & (fit.confidence(half) >= PROMISING)] for half, fit in self.halves
        )
        whole, focal, addon = self.whole, pairs.row.to_numpy(), pairs.column.to_numpy()
        lift = pairs.new.sum() / max(pairs.new_chance.sum(), TINY)

        # As in `Evidence`, they must also beat the chance that is left once the significant pairs are taken out.
        (explained,) = self.signals.counts.at(whole.first, whole.second, self.unfitted.evidence.pair_passed)
        chance_of_rest = whole.chance(self.later.new_shoppers * ~explained)
        lift_among_rest = pairs.new.sum() / max(chance_of_rest[focal] @ chance_of_rest[addon], TINY)

        # Here a basket weighs as its lines and not as its pairs, or the few largest would be most of the evidence.
        baskets = self.later_baskets.matrix
        listed = sparse.csr_matrix((np.ones(len(pairs), np.float32), (focal, addon)), (whole.size, whole.size))
        hits = (baskets @ listed).multiply(baskets).sum(axis=1).A1 / (np.diff(baskets.indptr) - 1)
        lines = baskets.getnnz(axis=0).astype(float)
        lift_by_lines = hits.sum() / max(lines @ listed @ lines / lines.sum(), TINY)
        hits_per_shopper = np.bincount(self.later_baskets.shopper, hits)
        shoppers = hits.sum() ** 2 / max(hits_per_shopper @ hits_per_shopper, TINY)  # Kish's effective sample size

        least_lift = min(lift, lift_among_rest, lift_by_lines)
        [passed] = significant(np.array([shoppers]), np.array([least_lift]), 1, self.settings.min_shoppers)
        return [round(float(lift), 2), round(float(shoppers))] if passed else []

    def published(self) -> pd.DataFrame:
        """The product pages' lists, best first, as a shop with no rules and no test would get them."""
        judged = pd.concat(
            replace(self.unfitted, weights=fit, similar=self.similar).judge(half) for half, fit in self.halves
        )
        return judged[judged.confidence >= self.settings.page_bar].sort_values(
            "affinity", ascending=False, kind="stable"
        )

    def measure(self, lists: pd.DataFrame, focals: np.ndarray) -> dict[str, float]:
        aisle = category_and_aisle(self.signals.products)[1]
        return self.later.measure(quality.first_partners(lists[lists.row.isin(focals)], aisle))

    def quality(self) -> pd.DataFrame:
        """For `top` focals, `tail` focals, and top ones with partners `never` bought with them before."""
        (top, tail), known = self.focals, self.signals.known
        rows = []
        for method, lists in {
            "affinity": self.published(),
            "affinity without embeddings": self.without_embeddings().published(),
        }.items():
            tasks = {"top": (lists, top), "tail": (lists, tail), "never": (lists[lists.shoppers == 0], top)}
            rows += [{"task": task, "method": method} | self.measure(*each) for task, each in tasks.items()]
        aisle = category_and_aisle(self.signals.products)[1][:known]
        for method, scores in quality.peers(self.signals.counts, known).items():
            for task, focals in (("top", top), ("tail", tail)):
                rows.append(
                    {"task": task, "method": method} | self.later.measure(quality.peer_lists(scores, focals, aisle))
                )
        return pd.DataFrame(rows).sort_values("task", key=lambda task: task.map(list(tasks).index), kind="stable")

    def calibration(self) -> pd.DataFrame:
        """For each band of confidence, what it predicted of the later days and what they brought.

        A pair's true lift is never seen, so the check is on what is: whether new shoppers beat TOGETHER times chance.
        """
        frames = []
        for half, fit in self.halves:
            shape, mean, needed = fit.shapes(half), half.new_chance * fit.lift(half), TOGETHER * half.new_chance
            predicted = special.betainc(np.floor(needed) + 1, shape, mean / (shape + mean))
            frames.append(half[["new", "new_chance"]].assign(mean=mean, foretold=predicted, seen=half.new > needed))
        pairs = self.published().join(pd.concat(frames)).query("new_chance > 0")
        bands = pairs.groupby(pd.cut(pairs.confidence, BANDS), observed=True)
        sums, means = bands[["new", "new_chance", "mean"]].sum(), bands[["confidence", "foretold", "seen"]].mean()
        table = means.assign(
            pairs=bands.size(), lift_foretold=sums["mean"] / sums.new_chance, lift_seen=sums.new / sums.new_chance
        )
        return (
            table[sums.new.clip(lower=sums["mean"]) >= self.settings.min_shoppers].astype(float).astype({"pairs": int})
        )
