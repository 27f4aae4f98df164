"""What may be sold tonight, beside the ranked lists: the products, the blocked pairs and the approved bundles."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bundling_tasks.bundles.offer import Offer
from bundling_tasks.bundles.rulebook import APART
from bundling_tasks.catalog import pair_rows
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Output, read_table
from bundling_tasks.core.tables import APPROVING, PAIR

PRICES = ["list_price", "bundle_price", "discount", "margin"]


def write_on_sale(
    out: Output, offer: Offer, rules: pd.DataFrame, ranked_uri: str, scored: pd.DataFrame | None = None
) -> None:
    """`ranked_uri` is that of the night's PRODUCT_BUNDLES, and `scored` has the `focal` and `addon` of its pool."""
    products = offer.products
    out.write(
        tables.ON_SALE, products[["product_id", "name", "aisle"]].assign(available=offer.in_stock & ~offer.excluded)
    )

    out.write(tables.BLOCKED, _blocked(offer, scored))

    named_by_a_rule = pc.field("focal_id").isin(pa.array(rules.product_id.dropna().unique().tolist(), pa.string()))
    ranked = read_table(ranked_uri, [*PAIR, "rank", *PRICES], named_by_a_rule).to_pandas()
    out.write(tables.APPROVED, approved(products, rules, offer, ranked))


def _blocked(offer: Offer, scored: pd.DataFrame | None) -> pd.DataFrame:
    """A rule with scopes may cover millions of pairs. Only those that could have been on offer are listed."""
    rules, ids = offer.rules, offer.products.product_id.to_numpy()
    pairs = pd.concat([rows[["focal", "addon"]] for rows in (rules.pairs, scored) if rows is not None])
    focal, addon = pairs.focal.to_numpy(int), pairs.addon.to_numpy(int)
    is_blocked = rules.blocks(focal, addon) | rules.covers(APART, focal, addon)
    first, second = ids[focal[is_blocked]], ids[addon[is_blocked]]
    both_ways = pd.DataFrame({"product_id": np.r_[first, second], "other_id": np.r_[second, first]})
    return both_ways.drop_duplicates().sort_values(["product_id", "other_id"])


def approved(products: pd.DataFrame, rules: pd.DataFrame, offer: Offer, ranked: pd.DataFrame) -> pd.DataFrame:
    """A bundle stays approved when a night ranks it lower."""
    chosen = rules[rules.in_force & rules.rule.isin(APPROVING)].rename(columns={"product_id": "focal_id"})
    chosen = chosen[chosen.focal_id.isin(products.product_id) & chosen.addon_id.isin(products.product_id)]
    chosen = chosen.sort_values("rule", ascending=False, kind="stable").drop_duplicates(PAIR)
    focal, addon = pair_rows(products, chosen)
    names, objections = products.name.to_numpy(), offer.objection(focal, addon)
    rows = chosen[[*PAIR, "rule", "decided_by", "decided_at"]].assign(
        aisle=products.aisle.to_numpy()[focal],
        focal_name=names[focal],
        addon_name=names[addon],
        problem=[why or None for why in objections],
        **{name: values for name, values in offer.prices(focal, addon).items() if name in (*PRICES, "currency")},
    )
    rows = rows.set_index(PAIR).assign(rank=np.inf)
    rows.update(ranked.set_index(PAIR).astype(float))  # where the night lists the pair, at the price that it lists
    return (
        rows.reset_index().sort_values(["focal_id", "rule", "rank"], ascending=[True, False, True]).drop(columns="rank")
    )
