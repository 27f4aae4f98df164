"""Evidence from names, for shops whose categories say little.

A *range* is a word whose products sell together although they are different things, such as a pattern or a phone's
model. A pair of *kinds* is two words such as "monitor" and "mouse". Neither is drawn from the baskets that test it.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from bundling_tasks.catalog import Sense, has_category, parts_of_products, rows_of
from bundling_tasks.clickstream import count_group_pairs
from bundling_tasks.core import tables
from bundling_tasks.core.baskets import members
from bundling_tasks.core.blocks import pieces
from bundling_tasks.core.lake import Night
from bundling_tasks.partners.affinity import Affinity
from bundling_tasks.partners.counts import TINY, GroupCounts
from bundling_tasks.partners.evidence import STRONG_FROM, GroupEvidence, Level, significant

LEAST_LIFT = STRONG_FROM["names"]  # a lower one would only hide the categories' evidence
MOST_KINDS = 1000  # the best selling; it bounds the table of kinds by kinds
PER_RANGE, PER_KIND, KINDS_EACH = 10, 3, 5  # best sellers that are shortlisted, and from how many kinds
CHUNK = 200_000  # pairs
SEPARATOR = " + "  # between the two kinds of a clue


@dataclass(frozen=True)
class NameEvidence:
    ranges: pd.DataFrame  # the table RANGES, with each product's `row`
    kind_pairs: pd.DataFrame  # the table KIND_PAIRS
    kind: pd.Series  # of each row of the products
    sense: Sense

    @classmethod
    def load(cls, night: Night, products: pd.DataFrame) -> "NameEvidence | None":
        if not night.has(tables.RANGES) or not night.rows(tables.RANGES) + night.rows(tables.KIND_PAIRS):
            return None
        ranges = night.read(tables.RANGES)
        ranges = ranges.assign(row=rows_of(products, ranges.product_id)).query("row >= 0")
        return cls(ranges, night.read(tables.KIND_PAIRS), _kinds(night, products), Sense.load(night, products))

    @classmethod
    def learn(cls, night: Night, affinity: Affinity, sense: Sense) -> "NameEvidence":
        """A shop whose catalogue has categories within its aisles needs none of it."""
        products = affinity.signals.products
        kind, vocabulary = _kinds(night, products), products[products.in_vocabulary]
        if has_category(vocabulary).mean() > 0.5:
            return cls(tables.RANGES.empty().assign(row=0), tables.KIND_PAIRS.empty(), kind, sense)
        return cls(_ranges(affinity, sense), _kind_pairs(night, affinity, kind), kind, sense)

    def of(self, focal: np.ndarray, addon: np.ndarray) -> pd.DataFrame:
        """The best that there is for each pair that has any, indexed by the pair's place."""
        found = [tables.KIND_PAIRS.empty()[["times_chance", "shoppers"]].assign(place=0, clue="")]
        for part in pieces(len(focal), cells=CHUNK) if len(self.ranges) or len(self.kind_pairs) else []:
            pairs = pd.DataFrame({"row": focal[part], "other": addon[part], "place": np.arange(len(focal))[part]})
            pairs = pairs[~self.sense.are_one_kind(pairs.row.to_numpy(), pairs.other.to_numpy())]
            others = self.ranges[["row", "word"]].rename(columns={"row": "other"})
            found.append(pairs.merge(self.ranges, on="row").merge(others).rename(columns={"word": "clue"}))
            kinds = pairs.assign(kind=pairs.row.map(self.kind), other_kind=pairs.other.map(self.kind)).dropna()
            kinds = kinds.astype({"kind": object, "other_kind": object}).merge(self.kind_pairs)
            found.append(kinds.assign(clue=kinds.kind + SEPARATOR + kinds.other_kind))
        best = pd.concat([rows[found[0].columns] for rows in found if len(rows)] or found[:1])
        best = best.sort_values(["times_chance", "clue"]).drop_duplicates("place", keep="last").set_index("place")
        return best.rename(columns={"shoppers": "evidence_shoppers"}).assign(level=Level.NAMES)

    def shortlist(self, popularity: np.ndarray) -> pd.DataFrame:
        """`row` and `column`: each product with the best sellers of its ranges, and of the kinds that go with its own."""

        def best_sellers(rows: pd.DataFrame, within: str, count: int) -> pd.DataFrame:
            ranked = rows.iloc[np.argsort(-popularity[rows.row], kind="stable")].groupby(within).head(count)
            return ranked[[within, "row"]].rename(columns={"row": "column"})

        kinds = self.kind.dropna().rename_axis("row").rename("kind").reset_index()
        partners = (
            self.kind_pairs.sort_values("shoppers", ascending=False, kind="stable").groupby("kind").head(KINDS_EACH)
        )
        partners = partners.merge(best_sellers(kinds, "kind", PER_KIND).rename(columns={"kind": "other_kind"}))
        by_range = self.ranges.merge(best_sellers(self.ranges, "word", PER_RANGE))
        pairs = [rows[["row", "column"]].astype(int) for rows in (by_range, kinds.merge(partners))]
        return pd.concat(pairs).query("row != column")


def _kinds(night: Night, products: pd.DataFrame) -> pd.Series:
    return products.product_id.map(night.read(tables.KINDS).set_index("product_id").kind).astype(object)


def _ranges(affinity: Affinity, sense: Sense) -> pd.DataFrame:
    """Only pairs of two different kinds count, and none that is significant by itself."""
    signals, counts = affinity.signals, affinity.signals.counts
    vocabulary = signals.products[: signals.known]
    words = [{*parts.words, *sense.models(row)} for row, parts in enumerate(parts_of_products(vocabulary))]
    words = pd.Series(list(map(sorted, words)), dtype=object).explode().dropna()
    if words.empty:
        return tables.RANGES.empty().assign(row=0)
    code, distinct = pd.factorize(words, sort=True)
    has = sparse.csr_matrix((np.ones(len(words)), (words.index, code)), (signals.known, len(distinct)))

    def within_words(values: np.ndarray) -> np.ndarray:
        matrix = counts.matrix(values)[: signals.known, : signals.known]
        return (matrix @ has).multiply(has).sum(axis=0).A1

    def by_chance(groups: sparse.csr_matrix) -> np.ndarray:
        return (groups.T @ sparse.diags(counts.chance(counts.shoppers)[: signals.known]) @ has).power(2).sum(axis=0).A1

    known = counts.second < signals.known
    first, second = counts.first * known, counts.second * known
    is_mixed = known & ~sense.are_one_kind(first, second)
    seen = within_words(counts.shoppers * is_mixed)
    everything = sparse.csr_matrix(np.ones((signals.known, 1)))
    expected = np.maximum(by_chance(everything) - by_chance(members(sense.kinds()[: signals.known])), TINY)
    rest = within_words(counts.shoppers * (is_mixed & ~affinity.evidence.pair_passed))

    baskets = signals.baskets
    has_two = (baskets.matrix[:, : signals.known] @ has > 1).astype(np.float32)
    shoppers = (members(baskets.shopper).T @ has_two).getnnz(axis=0)
    shoppers = np.minimum(shoppers, seen)
    witnesses = np.minimum(shoppers * np.sqrt(rest / np.maximum(within_words(counts.shoppers), 1)), rest)
    tests = int((has.getnnz(axis=0) > 1).sum())
    passed = significant(witnesses, rest / expected, tests, affinity.min_shoppers) & (rest / expected >= LEAST_LIFT)

    rows = pd.DataFrame({"row": words.index, "word": words.to_numpy()})
    rows = rows.assign(times_chance=(seen / expected)[code], shoppers=witnesses[code])[passed[code]]
    return rows.assign(product_id=rows.row.map(vocabulary.product_id).astype(object))


def _kind_pairs(night: Night, affinity: Affinity, kind: pd.Series) -> pd.DataFrame:
    products, counts = affinity.signals.products, affinity.signals.counts
    sold = products[products.number >= 0]
    names = sold.purchases.groupby(kind).sum().nlargest(MOST_KINDS).index
    if len(names) < 2:
        return tables.KIND_PAIRS.empty()
    group = names.get_indexer(kind[sold.index]) % (len(names) + 1)  # the last one pools the rest
    of_number = np.full(counts.size, len(names))
    of_number[sold.number] = group
    counted = GroupCounts.of(count_group_pairs(night, sold.number, group), len(names) + 1)
    in_group = members(of_number)
    explained = (in_group.T @ counts.matrix(counts.baskets * affinity.evidence.pair_passed) @ in_group).toarray()
    is_own = np.arange(len(names) + 1) < len(names)
    found = GroupEvidence.of(counted, explained, is_own, affinity.min_shoppers)
    first, second = np.nonzero(found.passed & (found.lift >= LEAST_LIFT) & ~np.eye(len(is_own), dtype=bool))
    figures = {"times_chance": found.lift[first, second], "shoppers": found.shoppers[first, second]}
    return pd.DataFrame({"kind": names[first], "other_kind": names[second]} | figures)
