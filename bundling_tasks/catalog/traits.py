"""The `traits` stage: what names and orders show of each product, from which `Sense` judges a pair."""

from collections.abc import Hashable, Sequence
from functools import cache

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse

from bundling_tasks.catalog import fit
from bundling_tasks.catalog.kinds import stem_of
from bundling_tasks.catalog.name_parts import VAGUE, Parts, parts_of, parts_of_products, plain_text
from bundling_tasks.catalog.products import NO_AISLE, has_category, listed_products
from bundling_tasks.catalog.sense import Sense
from bundling_tasks.core import tables
from bundling_tasks.core.baskets import Baskets, load_baskets, members
from bundling_tasks.core.lake import Night, Output

PRIOR_ORDERS = 5  # a share is pulled towards a wider one's, as if so many more orders had shown that
PROVEN_SHOPPERS, PROVEN_LIFT = 5, 2  # of a pair's own, and times chance
MOST_VERSIONS = 10  # products with one name, beyond which it may be only their category's
MOST_PAIRS = 200_000  # an even sample of them shows a habit as well as all do
NAMED = 8  # keys, in the log


def run(night: Night, out: Output) -> None:
    products = listed_products(night).query("number >= 0").reset_index(drop=True)
    kinds = products.product_id.map(night.read(tables.KINDS).set_index("product_id").kind)
    parts, baskets = parts_of_products(products), load_baskets(night, "purchase")
    traits = describe(products, parts, kinds, baskets)

    pairs = _bought_together(night, products)
    ranges = fit.ranges_of_models(parts)
    specs = [fit.specs_of(each, ranges) for each in parts]
    sample = pairs.iloc[:: len(pairs) // MOST_PAIRS + 1]
    sense = Sense(products, traits.assign(specs=None), tables.PROVEN.empty())
    is_alike = sense.are_one_kind(sample["first"].to_numpy(), sample.second.to_numpy())
    keys = fit.binding_keys(specs, sample[~is_alike])
    traits["specs"] = [fit.as_texts(each, keys) for each in specs]
    out.write(tables.TRAITS, pa.Table.from_pandas(traits, tables.TRAITS.schema))

    proven, ids = (
        pairs[(pairs.shoppers >= PROVEN_SHOPPERS) & (pairs.lift >= PROVEN_LIFT)],
        products.product_id.to_numpy(),
    )
    out.write(
        tables.PROVEN,
        pd.DataFrame({"product_id": ids[proven["first"]], "other_id": ids[proven.second]}, dtype="string"),
    )
    if keys:
        named = ", ".join(sorted(key.removeprefix(fit.FAMILY) for key in keys)[:NAMED])
        out.note(f"Shoppers' baskets show that two products must agree on the numbers that go with: {named}.")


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


def _bought_together(night: Night, products: pd.DataFrame) -> pd.DataFrame:
    """`first` and `second` are rows of the products."""
    pairs = night.read(tables.PAIRS, ["a", "b", "shoppers"])
    row = np.full(night.rows(tables.DEMAND), -1, np.int32)
    row[products.number] = products.index
    totals = np.bincount(pairs.a, pairs.shoppers, len(row)) + np.bincount(pairs.b, pairs.shoppers, len(row))
    lift = pairs.shoppers * totals.sum() / (totals[pairs.a] * totals[pairs.b])
    found = pd.DataFrame({"first": row[pairs.a], "second": row[pairs.b], "shoppers": pairs.shoppers, "lift": lift})
    return found[(found["first"] >= 0) & (found.second >= 0)]
