"""What names and orders show of each product, from which `Sense` judges a pair."""

from collections.abc import Hashable, Sequence
from functools import cache

import numpy as np
import pandas as pd
from scipy import sparse

from bundling_tasks.catalog import NO_AISLE, has_category
from bundling_tasks.catalog.kinds import stem_of
from bundling_tasks.catalog.name_parts import VAGUE, Parts, parts_of, parts_of_products, plain_text
from bundling_tasks.core.baskets import Baskets, members
from bundling_tasks.core.lake import Output
from bundling_tasks.partners.counts import PairCounts
from bundling_tasks.partners.judging import fit
from bundling_tasks.partners.judging.sense import NUMBERS, Sense

PRIOR_ORDERS = 5  # a share is pulled towards a wider one's, as if so many more orders had shown that
MOST_VERSIONS = 10  # products with one name, beyond which it may be only their category's
MOST_PAIRS = 200_000  # an even sample of them shows a habit as well as all do
NAMED = 8  # keys, in the log


def learn_traits(
    products: pd.DataFrame, kinds: pd.Series, baskets: Baskets, counts: PairCounts, out: Output
) -> pd.DataFrame:
    """The table TRAITS. The rows that `kinds` has are described in full, and the others only by their specs."""
    described = products.loc[kinds.index].reset_index(drop=True)
    parts = parts_of_products(described)
    traits = describe(described, parts, kinds, baskets)

    ranges = fit.ranges_of_models(parts)
    specs = [fit.specs_of(each, ranges) for each in parts]
    pairs = _sample_of_pairs(counts, kinds.index)
    sense = Sense(described, traits.assign(specs=None))
    keys = fit.binding_keys(specs, pairs[~sense.are_one_kind(pairs["first"].to_numpy(), pairs.second.to_numpy())])
    traits["specs"] = [fit.as_texts(each, keys) for each in specs]
    if not keys:
        return traits

    named = ", ".join(sorted(key.removeprefix(fit.FAMILY) for key in keys)[:NAMED])
    out.note(f"Shoppers' baskets show that two products must agree on the numbers that go with: {named}.")
    others = products.drop(index=kinds.index)
    others = others[others.name.astype("string[pyarrow]").str.contains(fit.sign_of(keys), case=False)]
    their_specs = [fit.as_texts(fit.specs_of(each, ranges), keys) for each in parts_of_products(others)]
    unknown = dict.fromkeys(NUMBERS, -1)
    more = pd.DataFrame({"product_id": others.product_id, "specs": their_specs}).assign(**unknown)
    return pd.concat([traits, more], ignore_index=True) if len(more) else traits


def describe(products: pd.DataFrame, parts: list[Parts], kinds: pd.Series, baskets: Baskets) -> pd.DataFrame:
    """The table TRAITS, but for its specs."""
    numbers: dict[str, int] = {}

    @cache
    def number_of(word: str) -> int:
        return numbers.setdefault(stem_of(word), len(numbers))

    traits = pd.DataFrame(
        {
            "product_id": products.product_id,
            "stem": _stems(products, parts),
            "kind": [-1 if pd.isna(kind) else number_of(plain_text(kind)) for kind in kinds],
            "words": [sorted({number_of(word) for word in each.words if word not in VAGUE}) for each in parts],
            "group": products.category_code.where(products.category != NO_AISLE, -1),
            "sizes": _numbered([each.sizes for each in parts]),
            "colours": _numbered([each.colours for each in parts]),
        }
    )
    bought = baskets.matrix[:, products.number.to_numpy()]
    in_company = bought.getnnz(axis=0)
    usually_alone = 1 - in_company.sum() / max(products.purchases.sum(), 1)
    traits["alone"] = _pulled(products.purchases - in_company, products.purchases, usually_alone)
    for level in ("group", "kind", "stem"):
        traits[f"{level}_variety"] = _variety(traits[level].to_numpy(), bought, products)
    return traits


def _stems(products: pd.DataFrame, parts: list[Parts]) -> np.ndarray:
    """Names that only repeat a large category's, as some grocers' do, say nothing of which products are one."""
    stems = _numbered([frozenset(each.words) - VAGUE for each in parts])
    is_crowded = np.bincount(stems + 1)[stems + 1] > MOST_VERSIONS
    for row in np.flatnonzero(is_crowded & has_category(products)):
        of_category = parts_of(f"{products.aisle[row]} {products.category[row]}").words
        if VAGUE.union(of_category).issuperset(parts[row].words):
            stems[row] = -1
    return stems


def _numbered(values: Sequence[Hashable]) -> np.ndarray:
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(each, len(numbers)) if each else -1 for each in values], int)


def _pulled(count: pd.Series, orders: pd.Series, towards: float) -> pd.Series:
    return (count + PRIOR_ORDERS * towards) / (orders + PRIOR_ORDERS)


def _variety(family: np.ndarray, bought: sparse.csr_matrix, products: pd.DataFrame) -> np.ndarray:
    """Of the orders that hold one of each product's family, the share that hold two or more and keep them.

    Someone who orders two sizes to try on sends one back, so each refunded line undoes one such order.
    """
    family = family + 1
    each_basket = (bought @ members(family)).tocoo()
    several = np.bincount(each_basket.col, each_basket.data > 1, each_basket.shape[1])
    further_lines = np.bincount(each_basket.col, each_basket.data - 1, each_basket.shape[1])
    orders = np.bincount(family, products.purchases) - further_lines
    returned = np.bincount(family, products.returns)
    return ((several - returned).clip(0) / (orders + PRIOR_ORDERS))[family]


def _sample_of_pairs(counts: PairCounts, rows: pd.Index) -> pd.DataFrame:
    """Of those that were bought together: their `shoppers`, with `first` and `second` as places among the `rows`."""
    cells = counts.shoppers_one_way.tocoo()
    sample = slice(None, None, cells.nnz // MOST_PAIRS + 1)
    first, second = rows.get_indexer(cells.row[sample]), rows.get_indexer(cells.col[sample])
    pairs = pd.DataFrame({"first": first, "second": second, "shoppers": cells.data[sample]})
    return pairs[(first >= 0) & (second >= 0)]
