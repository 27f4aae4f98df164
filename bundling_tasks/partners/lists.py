"""From measured pairs to each product's partners and neighbours. Pairs are frames with the ROWS of the products."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bundling_tasks.catalog import complement_groups, has_category
from bundling_tasks.core.blocks import on_every_core, pieces
from bundling_tasks.core.config import ranking
from bundling_tasks.offers import Objection
from bundling_tasks.partners.judging import Judge
from bundling_tasks.partners.measuring import CHUNK, Measurer

KINDS = ("complement", "substitute", "discovery")
BORROWERS = 50_000  # products that are given their category's list at once


def unrefused(pairs: pd.DataFrame, judge: Judge) -> pd.DataFrame:
    """Those that no fact refuses."""
    focal, addon = pairs.focal.to_numpy(), pairs.addon.to_numpy()
    verdicts = on_every_core(lambda part: judge(focal[part], addon[part]), pieces(len(pairs), cells=CHUNK))
    return pairs[np.concatenate(verdicts) == Objection.NONE]


def accepted(pairs: pd.DataFrame, judge: Judge) -> pd.DataFrame:
    """Of measured pairs, those that may stand on a product's page."""
    return unrefused(pairs[pairs.acceptance >= ranking.PAGE_ACCEPTANCE], judge)


def best_doubted(pairs: pd.DataFrame, kept: pd.DataFrame, judge: Judge) -> pd.DataFrame:
    """Each focal's first of the `pairs` that cannot lead a page, with its `objection`. Those that were `accepted` are `kept`."""
    may_lead = kept.index[kept.acceptance >= ranking.LEAD_ACCEPTANCE]
    first = pairs.loc[~pairs.index.isin(may_lead), ["focal", "addon", "doubt"]].drop_duplicates("focal")
    refusal = judge(first.focal.to_numpy(), first.addon.to_numpy())
    return first.assign(objection=np.where(refusal == Objection.NONE, first.doubt, refusal))


def best_first(pairs: pd.DataFrame, score: pd.Series) -> pd.DataFrame:
    return pairs.take(np.lexsort((-score.to_numpy(), pairs.focal.to_numpy())))


def first_of_each(pairs: pd.DataFrame, count: int) -> pd.DataFrame:
    """With their `rank`. Each focal's pairs must stand together, best first."""
    focal = pairs.focal.to_numpy()
    starts = np.flatnonzero(np.diff(focal, prepend=-1))
    rank = np.arange(len(focal)) - np.repeat(starts, np.diff(starts, append=len(focal))) + 1
    return pairs[rank <= count].assign(rank=rank[rank <= count])


def as_neighbours(kinds: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """One frame of `focal`, `kind`, `rank`, `addon` and `score`, in order of focal and kind."""
    lists = [
        rows[["focal", "rank", "addon", "score"]].assign(kind=pd.Series(kind, rows.index, pd.CategoricalDtype(KINDS)))
        for kind, rows in kinds.items()
    ]
    return pd.concat(lists).sort_values("focal", kind="stable")


def own_neighbours(pairs: pd.DataFrame, substitutes: pd.DataFrame, measurer: Measurer, judge: Judge) -> pd.DataFrame:
    """Of the products that have vectors of their own. Their `pairs` come best first, and `substitutes` are of places."""
    products, own, top = measurer.products, measurer.places.own, measurer.config.neighbours.top
    pairs = pairs[["focal", "addon", "co_purchases"]].assign(score=pairs.affinity)
    focal, addon = pairs.focal.to_numpy(), pairs.addon.to_numpy()
    category, aisle = products.category_code.to_numpy(), pd.factorize(products.aisle)[0]
    is_complement = (category[focal] != category[addon]) | ~has_category(products).to_numpy()[focal]
    is_complement &= judge.fit(focal, addon) | (pairs.co_purchases > 0).to_numpy()
    is_complement &= measurer.place[focal] < len(own)
    is_discovery = is_complement & (pairs.co_purchases == 0).to_numpy() & (aisle[focal] != aisle[addon])
    substitutes = substitutes[substitutes["rank"] <= top]
    return as_neighbours(
        {
            "complement": first_of_each(pairs[is_complement], top),
            "substitute": substitutes.assign(focal=own[substitutes.focal], addon=own[substitutes.addon]),
            "discovery": first_of_each(pairs[is_discovery], top),
        }
    )


class CategoryLists:
    """A product that has no vectors of its own takes its category's lists, less what does not fit it.

    Products of one category that fit the same things are a group, whose lists are made once.
    """

    def __init__(self, measurer: Measurer, judge: Judge) -> None:
        self.measurer, self.judge = measurer, judge
        own, config = measurer.places.own, measurer.config
        self.top = min(config.neighbours.top, ranking.MOST_BORROWED_NEIGHBOURS)
        rows = np.flatnonzero(measurer.place >= len(own))
        members = pd.DataFrame({"focal": rows, "place": measurer.place[rows], "fit": judge.fit_classes[rows]})
        self.members = members.assign(group=members.groupby(["place", "fit"], sort=False).ngroup())
        groups = self.members.drop_duplicates("group")[["focal", "place", "group"]]
        places = np.unique(groups.place)

        depth = max(ranking.FROM_OTHER_CATEGORIES, config.bundles.per_product)
        pairs = measurer.shortlister().of(places, depth, discoveries=0)
        category = complement_groups(measurer.described)
        pairs = pairs[category[pairs.focal] != category[pairs.addon]].reset_index(drop=True)
        pairs = pairs.join(measurer.predict(pairs.focal.to_numpy(), pairs.addon.to_numpy()))
        pairs = groups.merge(pairs.rename(columns={"focal": "place"}).assign(addon=own[pairs.addon]))
        pairs = pairs[judge.fit(pairs.focal.to_numpy(), pairs.addon.to_numpy())]
        self.complements = first_of_each(best_first(pairs, pairs.affinity), self.top)

        # So few are kept that the surer ones must have the advantage.
        likely = pairs[pairs.confidence >= config.bundles.page_bar]
        likely = best_first(likely, likely.affinity * likely.confidence)
        self.likely = first_of_each(likely, config.bundles.per_product + ranking.SPARE_ADDONS)

        has_vectors = measurer.similarity.alike[places].any(axis=1)
        substitutes = measurer.similarity.substitutes(places[has_vectors], self.top)
        self.substitutes = groups.merge(
            substitutes.rename(columns={"focal": "place"}).assign(addon=own[substitutes.addon])
        )

    def partners(self) -> Iterator[pd.DataFrame]:
        for pairs in self._for_members(self.likely):
            yield accepted(self.measurer.with_counts(pairs), self.judge)

    def neighbours(self) -> Iterator[pd.DataFrame]:
        complements = self.complements.assign(score=self.complements.affinity, focal=self.complements.group)
        of_groups = as_neighbours(
            {"complement": complements, "substitute": self.substitutes.assign(focal=self.substitutes.group)}
        )
        return self._for_members(of_groups.assign(group=of_groups.focal))

    def _for_members(self, of_groups: pd.DataFrame) -> Iterator[pd.DataFrame]:
        for part in pieces(len(self.members), cells=BORROWERS):
            yield self.members.iloc[part][["focal", "group"]].merge(of_groups.drop(columns="focal"), on="group")
