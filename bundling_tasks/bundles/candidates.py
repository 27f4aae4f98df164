"""The `candidates` stage: four bundles for each focal product, that may all be offered tonight."""

import numpy as np
import pandas as pd

from bundling_tasks.bundles.arms import pick_arms
from bundling_tasks.bundles.offer import Offer, load_rules
from bundling_tasks.bundles.pool import measured
from bundling_tasks.embeddings.evidence import Evidence
from bundling_tasks.lake import Night, Output
from bundling_tasks.products import load_products


def run(night: Night, out: Output) -> None:
    out.write("candidates", candidates(night, load_products(night)))


def candidates(night: Night, products: pd.DataFrame, discount: float | None = None) -> pd.DataFrame:
    """The arms at each focal's usual discount, or at the one given."""
    evidence = Evidence.covering(night, products)
    offer = Offer(evidence.products, load_rules(night), night.config.bundles.discount)
    arms = night.read("pool", "arms", ["arm", "row", "column"])
    arms = arms[(offer.in_stock & ~offer.excluded)[arms.row]]
    # The best add-on of all is also the best allowed one, unless it is refused.
    again = np.unique(arms.row[~offer.allowed(arms.row.to_numpy(), arms.column.to_numpy(), discount)])
    if len(again):
        picked = pick_arms(evidence, again, lambda i, j: offer.allowed(i, j, discount))
        arms = pd.concat([arms[~arms.row.isin(again)], picked]).sort_values("row", kind="stable")
    i, j, ids = arms.row.to_numpy(), arms.column.to_numpy(), evidence.products.product_id.to_numpy()
    bundles = pd.DataFrame(
        {"arm": arms.arm.to_numpy(), "focal_id": ids[i], "addon_id": ids[j]} | offer.prices(i, j, discount)
    )
    return measured(night, products, bundles)
