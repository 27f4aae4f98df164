"""What readers are shown of the arms and product ids in exposures, where any cell may hold something of a shopper."""

import pandas as pd

from bundling_tasks.catalog import PRICES, snapshots
from bundling_tasks.core.lake import Night, Output
from bundling_tasks.core.tables import PAIR
from bundling_tasks.experiment.plans import UNPLANNED
from bundling_tasks.inputs import FEWEST_SHOPPERS, WITHHELD, shared_labels

UNLISTED = "(not in the catalogue)"


def with_shown_arms(night: Night, rows: pd.DataFrame, out: Output) -> pd.DataFrame:
    """From attributed exposures. A plan names its own arms, and the config may name those of the shop's own test."""
    own = rows[(rows.experiment == UNPLANNED) & rows.arm.notna()]
    shown = shared_labels(own.arm, own.user_id) | set(night.config.experiment.arm_shares)
    hidden = own.index[~own.arm.isin(shown)]
    if hidden.empty:
        return rows
    out.note(
        f"{len(hidden):,} exposures have an arm that looks personal or that under {FEWEST_SHOPPERS} shoppers have, so "
        f"it is shown as {WITHHELD}. `bundling export exposures` has their arms."
    )
    return rows.assign(arm=rows.arm.mask(rows.index.isin(hidden), WITHHELD))


def with_shown_ids(night: Night, rows: pd.DataFrame, products: pd.DataFrame) -> pd.DataFrame:
    """A bundle's product keeps its id if the catalogue has it, or once had."""
    unlisted = pd.Index(pd.unique(rows[PAIR].to_numpy().ravel())).difference(products.product_id)
    for snapshot in reversed(snapshots(night.config, "catalog")):
        if unlisted.empty:
            break
        unlisted = unlisted.difference(snapshot.read(PRICES, ["product_id"]).product_id)
    return rows.assign(**{side: rows[side].mask(rows[side].isin(unlisted), UNLISTED) for side in PAIR})
