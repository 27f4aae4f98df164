"""Why each bundle entered or left an aisle's list. No night knows another's lists, so publishing compares them."""

from collections.abc import Collection
from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bundling_tasks.bundles.ranking import OFFERED
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night
from bundling_tasks.core.showing import as_published
from bundling_tasks.core.tables import PAIR
from bundling_tasks.warehouse.database import Database

UNSURE = "we are not sure enough that the two go together"
MOVED = "its main product belongs to another aisle, or the aisle has another name"
GONE = "one of the two is not in the catalogue, is out of stock or is excluded"
SURE = "It came because we are now sure enough that the two go together."


def load_causes(database: Database, night: Night, shown: Collection[date]) -> None:
    """Beside the nights before and after it, of those that are `shown` to readers and that the lake still has."""
    database.run("DELETE FROM causes_v1 WHERE as_of_date = ? OR since = ?", [night.day, night.day])
    before = max((day for day in shown if day < night.day), default=None)
    after = min((day for day in shown if day > night.day), default=None)
    earlier, later = (_stored(night, day) for day in (before, after))
    for first, second in pairwise(filter(None, (earlier, night, later))):
        database.load("causes_v1", causes(first, second))


def _stored(night: Night, day: date | None) -> Night | None:
    other = as_published(Night(night.config, day)) if day else None
    return other if other and other.manifest("score") and not other.damage("score") else None


def causes(earlier: Night, later: Night) -> pd.DataFrame:
    before, now = (_listed(night) for night in (earlier, later))
    gone, new = before[~before.index.isin(now.index)], now[~now.index.isin(before.index)]
    gone = gone.assign(cause=[f"It went because {why}." for why in _why_not(later, gone)])
    kept_out = _why_not(earlier, new)
    new = new.assign(cause=[SURE if why == UNSURE else f"It came because this has ended: {why}." for why in kept_out])
    return pd.concat([gone, new]).reset_index(drop=True).assign(as_of_date=later.day, since=earlier.day)


def _listed(night: Night) -> pd.DataFrame:
    """By the aisle and the two products, either way round."""
    rows = night.read(tables.BUNDLES, ["aisle", *PAIR]).astype(object)
    return rows.set_index([rows.aisle.to_numpy(), *np.sort(rows[PAIR].to_numpy(), axis=1).T])


def _why_not(night: Night, pairs: pd.DataFrame) -> list[str]:
    """Why the night's list of its aisle lacks each of the `pairs`."""
    if pairs.empty:
        return []
    ids = pa.array(np.unique(pairs[PAIR].to_numpy()), pa.string())
    available = night.read(tables.ON_SALE, ["product_id"], pc.field("product_id").isin(ids) & pc.field("available"))
    is_available = pairs[PAIR].isin(set(available.product_id)).all(axis=1)

    outcomes = tables.OUTCOMES.empty()
    if night.has(tables.OUTCOMES):
        among_them = pc.field("focal_id").isin(ids) & pc.field("addon_id").isin(ids)
        outcomes = night.read(tables.OUTCOMES, [*PAIR, "outcome"], among_them)
    outcome = pairs[PAIR].merge(outcomes.astype(object).drop_duplicates(PAIR), how="left").outcome
    otherwise = np.where(is_available, UNSURE, GONE)
    return np.select([outcome == OFFERED, outcome.notna()], [MOVED, outcome], otherwise).tolist()
