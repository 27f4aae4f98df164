"""What each product's name says of it, as numbers that the judge can compare."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from bundling_tasks.catalog import has_category
from bundling_tasks.catalog.name_parts import VAGUE, parts_of_products
from bundling_tasks.core.lake import Output
from bundling_tasks.partners.counts import PairCounts
from bundling_tasks.partners.judging import fit
from bundling_tasks.partners.judging.names import NUMBERS

MOST_PAIRS = 200_000  # an even sample of them shows a habit as well as all do
NAMED = 8  # keys, in the log


def kind_numbers(products: pd.DataFrame, traits: pd.DataFrame) -> np.ndarray:
    """Of each of the products, from the table TRAITS; -1 for none."""
    return traits.set_index("product_id").kind.reindex(products.product_id).fillna(-1).to_numpy(int)


def learn_traits(products: pd.DataFrame, kinds: pd.Series, counts: PairCounts, out: Output) -> pd.DataFrame:
    """The table TRAITS. The rows whose number `kinds` has are described in full, and the others only by their specs."""
    described = products.loc[kinds.index].reset_index(drop=True)
    parts = parts_of_products(described)
    traits = pd.DataFrame(
        {
            "product_id": described.product_id,
            "kind": kinds.to_numpy(),
            "stem": _numbered([frozenset(each.words) - VAGUE for each in parts]),
            "sizes": _numbered([each.sizes for each in parts]),
            "colours": _numbered([each.colours for each in parts]),
        }
    )

    ranges = fit.ranges_of_models(parts)
    specs = [fit.specs_of(each, ranges) for each in parts]
    pairs = _sample_of_pairs(counts, kinds.index)
    keys = fit.binding_keys(specs, pairs[~_are_one_kind(described, traits, pairs)])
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


def _are_one_kind(products: pd.DataFrame, traits: pd.DataFrame, pairs: pd.DataFrame) -> np.ndarray:
    """Two yogurts agree on their size and need not. Categories tell a bath bomb from a cherry bomb."""

    def share(numbers: pd.Series) -> np.ndarray:
        first, second = numbers.to_numpy()[pairs["first"]], numbers.to_numpy()[pairs.second]
        return (first == second) & (first >= 0)

    apart = has_category(products).to_numpy()[pairs["first"]] & ~share(products.category_code)
    return (share(traits.kind) & ~apart) | share(traits.stem)


def _numbered(values: Sequence[Hashable]) -> np.ndarray:
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(each, len(numbers)) if each else -1 for each in values], int)


def _sample_of_pairs(counts: PairCounts, rows: pd.Index) -> pd.DataFrame:
    """Of those that were bought together: their `shoppers`, with `first` and `second` as places among the `rows`."""
    cells = counts.shoppers_one_way.tocoo()
    sample = slice(None, None, cells.nnz // MOST_PAIRS + 1)
    first, second = rows.get_indexer(cells.row[sample]), rows.get_indexer(cells.col[sample])
    pairs = pd.DataFrame({"first": first, "second": second, "shoppers": cells.data[sample]})
    return pairs[(first >= 0) & (second >= 0)]
