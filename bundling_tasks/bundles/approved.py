"""The bundles that a merchandiser has approved or pinned. They stay approved when a night ranks them lower."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bundling_tasks.bundles.offer import Offer, load_rules
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night
from bundling_tasks.core.products import load_products, pair_rows
from bundling_tasks.core.tables import PAIR

PRICES = ["list_price", "bundle_price", "discount", "margin"]


def approved_bundles(night: Night) -> pd.DataFrame:
    products, rules = load_products(night), load_rules(night)
    focals = pc.field("focal_id").isin(pa.array(rules.product_id.dropna().unique().tolist(), pa.string()))
    ranked = night.read(tables.PRODUCT_BUNDLES, [*PAIR, "rank", *PRICES], focals)
    return approved(products, rules, Offer(products, rules, night.config.bundles.discount), ranked)


def approved(products: pd.DataFrame, rules: pd.DataFrame, offer: Offer, ranked: pd.DataFrame) -> pd.DataFrame:
    """For each focal: its pins, then the others as `ranked` has them. `problem` says why one cannot be sold tonight."""
    chosen = rules[rules.in_force & rules.rule.isin(["pin", "approve"])].rename(columns={"product_id": "focal_id"})
    chosen = chosen[chosen.focal_id.isin(products.product_id) & chosen.addon_id.isin(products.product_id)]
    chosen = chosen.sort_values("rule", ascending=False, kind="stable").drop_duplicates(PAIR)
    focal, addon = pair_rows(products, chosen)
    names, objections = products.name.to_numpy(), offer.objection(focal, addon)
    rows = chosen[[*PAIR, "rule", "decided_by", "decided_at"]].assign(
        aisle=products.aisle.to_numpy()[focal],
        focal_name=names[focal],
        addon_name=names[addon],
        problem=[why or None for why in objections],
        **{name: values for name, values in offer.prices(focal, addon).items() if name in PRICES},
    )
    rows = rows.set_index(PAIR).assign(rank=np.inf)
    rows.update(ranked.set_index(PAIR).astype(float))  # where the night lists the pair, at the price that it lists
    return (
        rows.reset_index().sort_values(["focal_id", "rule", "rank"], ascending=[True, False, True]).drop(columns="rank")
    )
