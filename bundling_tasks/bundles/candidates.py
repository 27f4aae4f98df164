"""The `candidates` stage: four bundles for each focal product, that may all be offered tonight."""

import numpy as np
import pandas as pd

from bundling_tasks.bundles.offer import Offer
from bundling_tasks.catalog import load_products, pair_rows
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night, Output
from bundling_tasks.partners import Similarity, look_up_or_measure, pick_arms


def run(night: Night, out: Output) -> None:
    products = load_products(night)
    offer = Offer.of(night, products)
    pins = offer.pinned_pairs.assign(arm=None)
    measured = look_up_or_measure(night, products, pd.concat([allowed_arms(night, offer), pins], ignore_index=True))
    out.write(tables.PINNED, measured[measured.arm.isna()])

    arms = measured[measured.arm.notna()]
    arms = arms.assign(**offer.prices(*pair_rows(products, arms)))
    out.write(tables.CANDIDATES, arms.assign(appeal=arms.affinity, repeats=arms.co_purchases - arms.shoppers))


def allowed_arms(night: Night, offer: Offer, discount: float | None = None) -> pd.DataFrame:
    """The `arm` and the ids of bundles that may be offered at each focal's usual discount, or at the one given."""
    arms = night.read(tables.ARMS, ["arm", "row", "column"])
    arms = arms[offer.may_lead[arms.row]]
    # The best add-on of all is also the best allowed one, unless it is refused.
    again = np.unique(arms.row[~offer.allowed(arms.row.to_numpy(), arms.column.to_numpy(), discount)])
    if len(again):
        vocabulary = Similarity.covering(night, offer.products)
        picked = pick_arms(vocabulary, again, lambda focal, addon: offer.allowed(focal, addon, discount))
        arms = pd.concat([arms[~arms.row.isin(again)], picked]).sort_values("row", kind="stable")
    ids = offer.products.product_id.to_numpy()
    return pd.DataFrame({"arm": arms.arm.to_numpy(), "focal_id": ids[arms.row], "addon_id": ids[arms.column]})
