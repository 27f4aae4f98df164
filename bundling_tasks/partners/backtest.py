"""Once a week: learn without the latest days, fit the lift model to what they brought, and see how well it did."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from bundling_tasks.catalog import complement_groups, rows_of_numbers
from bundling_tasks.core import tables
from bundling_tasks.core.baskets import Baskets
from bundling_tasks.core.blocks import on_every_core
from bundling_tasks.core.cache import remembered_output
from bundling_tasks.core.config import Config, ranking
from bundling_tasks.core.lake import Night, Output
from bundling_tasks.embeddings import Holdout, Space, as_space, descriptions
from bundling_tasks.partners import quality
from bundling_tasks.partners.lift import LiftModel, affinity
from bundling_tasks.partners.shortlist import Shortlister
from bundling_tasks.partners.signals import Signals

TOP_FOCALS, TAIL_FOCALS = 800, 400  # their 50,000 pairs settle eight parameters well
BANDS = [0, 0.5, 0.7, 0.9, 0.99, 1]  # of confidence


def fit_weekly(night: Night, products: pd.DataFrame, baskets: Baskets, out: Output) -> LiftModel:
    """It writes QUALITY and CALIBRATION, and must come before the stage's other output."""
    config, holdout = night.config, Holdout.of(night, baskets)
    if holdout is None:
        out.note("There are too few baskets to keep the latest days aside, so tonight's quality is not measured.")
    if holdout is None or not night.has(tables.BACKTEST_VECTORS):
        return LiftModel.starting(config.affinity)
    vocabulary = products.iloc[rows_of_numbers(products, holdout.columns)]
    space = as_space(night.arrow(tables.BACKTEST_VECTORS))

    def work(out: Output) -> None:
        backtest = Backtest(vocabulary, space, holdout, config)
        out.facts["model"] = asdict(backtest.model)
        out.write(tables.QUALITY, backtest.quality().assign(days=holdout.days))
        out.write(tables.CALIBRATION, backtest.calibration().assign(days=holdout.days))

    settings = config.affinity.model_dump(), config.bundles.min_shoppers, config.bundles.page_bar, holdout.days
    content = descriptions(vocabulary), space.u, *holdout.earlier.arrays(), *holdout.later.arrays()
    remembered_output(night, out, work, "backtest", settings, *content)
    return LiftModel(**out.facts["model"])


class Backtest:
    """The products are the columns of the holdout's baskets, best sellers first."""

    def __init__(self, products: pd.DataFrame, space: Space, holdout: Holdout, config: Config) -> None:
        self.config, self.earlier = config, holdout.earlier
        self.signals = Signals(products, space, holdout.earlier, config)
        self.later = quality.Later(holdout.earlier, holdout.later)
        aisle = products.aisle_code.to_numpy()
        self.aisle = aisle if len(np.unique(aisle)) > 1 else np.arange(len(aisle))
        self.top, tail = np.split(np.arange(len(products)), [min(TOP_FOCALS, (len(products) + 1) // 2)])
        self.tail = tail[:: len(tail) // TAIL_FOCALS + 1]

        shortlister = Shortlister(self.signals, config.affinity, complement_groups(products), self.aisle, len(products))
        pairs = shortlister.of(np.r_[self.top, self.tail], ranking.FROM_OTHER_CATEGORIES, quality.PARTNERS)
        pairs = pairs.join(self.signals.of(pairs.focal.to_numpy(), pairs.addon.to_numpy())).join(self.later.of(pairs))

        # Each half of the pairs is predicted by a fit to the other, so that no pair marks its own work.
        is_odd = (pairs.focal + pairs.addon) % 2 == 1
        halves = [pairs[is_odd], pairs[~is_odd]]
        fits = on_every_core(self._fit, halves)
        self.model = LiftModel.mean_of(fits)
        predicted = pd.concat(map(self._predicted, halves, reversed(fits)))
        listed = predicted[predicted.confidence >= config.bundles.page_bar]
        self.listed = listed.sort_values("affinity", ascending=False, kind="stable")

    def _fit(self, pairs: pd.DataFrame) -> LiftModel:
        pairs = pairs[pairs.new_chance > 0]
        return LiftModel.starting(self.config.affinity).fitted(pairs, pairs.new.to_numpy(), pairs.new_chance.to_numpy())

    def _predicted(self, pairs: pd.DataFrame, model: LiftModel) -> pd.DataFrame:
        prediction, margin = model.predict(pairs), self.config.affinity.min_lift
        chance = pairs.new_chance.to_numpy()
        return pairs.assign(
            affinity=affinity(prediction.lift, pairs.popularity.to_numpy()),
            confidence=prediction.confidence(margin),
            expected_buyers=prediction.expected_buyers(chance),
            predicted_to_beat=prediction.probability_of_more(margin * chance, chance),
            did_beat=pairs.new > margin * chance,
        )

    def quality(self) -> pd.DataFrame:
        """For `top` focals, `tail` focals, and top ones with partners `never` bought with them before."""

        def measured(task: str, method: str, pairs: pd.DataFrame) -> dict[str, object]:
            return {"task": task, "method": method, **self.later.measure(pairs)}

        rows, peers = [], quality.peers(self.earlier, self.signals.together)
        for task, focals in (("top", self.top), ("tail", self.tail)):
            ours = self.listed[self.listed.focal.isin(focals)]
            rows.append(measured(task, "affinity", quality.first_partners(ours, self.aisle)))
            for method, scores in peers.items():
                rows.append(measured(task, method, quality.peer_lists(scores, focals, self.aisle)))
        never_bought = self.listed[self.listed.focal.isin(self.top) & (self.listed.seen == 0)]
        rows.append(measured("never", "affinity", quality.first_partners(never_bought, self.aisle)))
        return pd.DataFrame(rows)

    def calibration(self) -> pd.DataFrame:
        """For each band of confidence, what it predicted of the later days and what they brought.

        A pair's true lift is never seen, so the check is on what is: whether its new buyers beat chance by the margin.
        """
        pairs = self.listed[self.listed.new_chance > 0]
        bands = pairs.groupby(pd.cut(pairs.confidence, BANDS), observed=True)
        sums = bands[["new", "new_chance", "expected_buyers"]].sum()
        table = pd.DataFrame(
            {
                "confidence": bands.confidence.mean(),
                "foretold": bands.predicted_to_beat.mean(),
                "seen": bands.did_beat.mean(),
                "lift_foretold": sums.expected_buyers / sums.new_chance,
                "lift_seen": sums.new / sums.new_chance,
            },
            dtype=float,
        )
        has_enough = np.maximum(sums.new, sums.expected_buyers) >= self.config.bundles.min_shoppers
        return table.assign(pairs=bands.size())[has_enough].reset_index(drop=True)
