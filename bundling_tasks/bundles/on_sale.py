"""What may be sold tonight, beside the ranked lists: the products, the blocked pairs and the approved bundles."""

import numpy as np
import pandas as pd

from bundling_tasks.catalog import ROWS, pair_keys, with_rows
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Output
from bundling_tasks.core.tables import APPROVING, PAIR
from bundling_tasks.offers import APART, SENTENCES, Terms


def write_on_sale(
    out: Output, products: pd.DataFrame, terms: Terms, rules: pd.DataFrame, scored: pd.DataFrame, on_pages: pd.Index
) -> None:
    """`on_pages` are those of the `scored` pairs that products' pages list, best first."""
    out.write(tables.ON_SALE, products[["product_id", "name", "aisle"]].assign(available=terms.available))
    out.write(tables.BLOCKED, _blocked(products, terms, scored))
    out.write(tables.APPROVED, _approved(products, terms, rules, scored[ROWS].take(on_pages)))


def _blocked(products: pd.DataFrame, terms: Terms, scored: pd.DataFrame) -> pd.DataFrame:
    """A rule with scopes may cover millions of pairs. Only those that could have been on offer are listed."""
    rules, ids = terms.rules, products.product_id.to_numpy()
    focal, addon = (np.r_[rules.pairs[side].to_numpy(int), scored[side].to_numpy()] for side in ROWS)
    is_blocked = rules.blocks(focal, addon) | rules.covers(APART, focal, addon)
    first, second = ids[focal[is_blocked]], ids[addon[is_blocked]]
    both_ways = pd.DataFrame({"product_id": np.r_[first, second], "other_id": np.r_[second, first]})
    return both_ways.drop_duplicates().sort_values(["product_id", "other_id"])


def _approved(products: pd.DataFrame, terms: Terms, rules: pd.DataFrame, on_pages: pd.DataFrame) -> pd.DataFrame:
    """A bundle stays approved when a night ranks it lower."""
    chosen = rules[rules.in_force & rules.rule.isin(APPROVING)].rename(columns={"product_id": "focal_id"})
    chosen = with_rows(products, chosen.sort_values("rule", ascending=False, kind="stable").drop_duplicates(PAIR))
    focal, addon, names = chosen.focal.to_numpy(), chosen.addon.to_numpy(), products.name.to_numpy()
    on_pages = on_pages[on_pages.focal.isin(focal)]
    place = pd.Series(np.arange(len(on_pages)), pair_keys(products, on_pages)).reindex(pair_keys(products, chosen))
    rows = chosen[[*PAIR, "rule", "decided_by", "decided_at"]].assign(
        aisle=products.aisle.to_numpy()[focal],
        focal_name=names[focal],
        addon_name=names[addon],
        problem=[why or None for why in SENTENCES[terms.objection(focal, addon)]],
        currency=terms.currency.shown,
        place=place.to_numpy(),
        **terms.prices(focal, addon),
    )
    return rows.sort_values(["focal_id", "rule", "place"], ascending=[True, False, True])
