"""The `exposures` stage: what shoppers did with the bundles that they were shown, up to the night's day."""

from datetime import timedelta

import pandas as pd

from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night, Output, digest
from bundling_tasks.experiment.plans import with_draws
from bundling_tasks.inputs import EXPOSURES, gather, load_privacy


def run(night: Night, out: Output) -> None:
    gathered = gather(night.config, "exposures")
    out.facts["files"] = gathered.files
    out.write(tables.EXPOSURE_REJECTS, gathered.rejects)
    rows = _recent(gathered.rows.get(EXPOSURES.name), night)
    out.digests["sold"] = digest()
    if rows is None or rows.empty:
        return
    privacy = load_privacy(night.config)
    rows = rows[~privacy.is_forgotten(rows.user_id)].astype({"arm": "string"})
    parents = night.latest_with("catalog").read(tables.VARIANTS).set_index("product_id").parent_id
    # The storefront drew each arm from the id as it knew it, so the draws come before the hashing.
    rows = with_draws(rows, night.config, parents)
    rows["user_id"] = privacy.stored(rows.user_id, always=rows.personal.notna())
    if len(rows):
        out.write(tables.EXPOSURES, rows)
    if len(sold := rows.loc[rows.action.isin(["cart", "purchase"]), ["user_id", "addon_id", "day"]]):
        out.digests["sold"] = digest(int(pd.util.hash_pandas_object(sold.drop_duplicates(), index=False).sum()))


def _recent(rows: pd.DataFrame | None, night: Night) -> pd.DataFrame | None:
    if rows is None or rows.empty:
        return None
    day = rows.event_time.dt.tz_localize(None).dt.normalize()
    first = night.day - timedelta(days=night.config.model.days - 1)
    rows = rows.assign(day=day, discount=rows.discount.where(~(rows.discount >= 1), rows.discount / 100).round(4))
    return rows[day.between(pd.Timestamp(first), pd.Timestamp(night.day))]
