"""`bundling export`: the tables that it offers."""

from collections.abc import Callable, Sequence
from datetime import date

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from bundling_tasks.clickstream.reuse import TILL
from bundling_tasks.core import tables
from bundling_tasks.core.config import Config
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.core.lake import Night, read_table
from bundling_tasks.core.tables import PAIR
from bundling_tasks.inputs.ingested import FORGOTTEN, files_in_window
from bundling_tasks.warehouse.publish import showing, warehouse
from bundling_tasks.warehouse.schema import views

EVERY_NIGHT = ("ranked_bundles_history", "pipeline_runs", "nightly_quality")  # views that keep each night's rows
NOT_RANKED = ["addon_aisle", "discount", "affinity", "strength"]  # columns that `ranked_bundles` does not show


def _sessions(night: Night, columns: list[str], set_aside: bool = False) -> pd.DataFrame:
    rows = night.read(tables.SESSIONS, list(dict.fromkeys(["session_id", "started_at", "set_aside", *columns])))
    rows = rows[rows.set_aside.notna() == set_aside].sort_values(["started_at", "session_id"])
    rows["session_id"] = [f"s{number:016x}" for number in rows.session_id.to_numpy().view(np.uint64)]
    return rows[["session_id", *columns]]


def _baskets(night: Night) -> pd.DataFrame:
    wide = _sessions(night, ["purchase", "search"])
    long = wide.melt("session_id", var_name="kind", value_name="product_id", ignore_index=False)
    return long.explode("product_id").dropna().sort_values("session_id", kind="stable")


def _product_bundles(night: Night) -> pd.DataFrame:
    return _dated(tables.PRODUCT_BUNDLES, ["advised"])(night).sort_values(["focal_id", "rank"], ignore_index=True)


def _pairs(night: Night) -> pd.DataFrame:
    pairs, ids = night.read(tables.PAIRS), night.read(tables.DEMAND).product_id.to_numpy()
    order = np.argsort(ids)
    place = np.argsort(order)
    a, b = np.minimum(place[pairs.a], place[pairs.b]), np.maximum(place[pairs.a], place[pairs.b])
    rows = np.lexsort((b, a))
    return pd.DataFrame(
        {"product_a": ids[order][a[rows]], "product_b": ids[order][b[rows]], "baskets": pairs.baskets.to_numpy()[rows]}
    )


def _rejects(night: Night) -> pd.DataFrame:
    columns = ["reason", "day", "user_id", "event_type", "product_id", "order_id"]
    frames = [pd.DataFrame(columns=["file", *columns])]
    for file in files_in_window(night):
        if days := [count["day"] for count in file["counts"] if count["status"] == "rejected"]:
            rows = read_table(f"{night.root}/{file['folder']}/part=rejected", columns, [("day", "in", days)])
            frames.append(rows.to_pandas().assign(file=file["uri"]))
    frames += [night.read(table) for table in (tables.CATALOG_REJECTS, tables.EXPOSURE_REJECTS) if night.has(table)]
    return pd.concat(frames)


def _set_aside(night: Night) -> pd.DataFrame:
    rows = _sessions(night, [*_VISIT, "set_aside", "lines"], set_aside=True)
    products = [" + ".join(dict.fromkeys(() if lines is None else lines)) for lines in rows.pop("lines")]
    return rows.assign(products=products)


def _tills(night: Night) -> pd.DataFrame:
    if not night.has(tables.BASIS):
        raise BundlingError(f"The night of {night.day} has no such table. Run it again with `bundling run`.")
    return night.read(tables.BASIS, ["user_id"], [("fact", "=", TILL)])


def _values(column: str, status: str) -> Callable[[Night], pd.DataFrame]:
    """Each value that the window's rows of that status have in a column, with its file and number of rows."""

    def read(night: Night) -> pd.DataFrame:
        found = []
        for file in files_in_window(night):
            counts = [count for count in file["counts"] if count["status"] == status and count["reason"] != FORGOTTEN]
            if days := sorted({count["day"] for count in counts}):
                rows = read_table(f"{night.root}/{file['folder']}/part={status}", [column], [("day", "in", days)])
                values = pc.value_counts(rows[column].drop_null()).to_pylist()
                found += [(file["uri"], each["values"], each["counts"]) for each in values]
        return pd.DataFrame(found, columns=["file", column, "rows"])

    return read


def _exposures(night: Night) -> pd.DataFrame:
    columns = ["event_time", "user_id", *PAIR, "action", "arm", "discount"]
    return night.read(tables.EXPOSURES, columns) if night.has(tables.EXPOSURES) else pd.DataFrame(columns=columns)


def _dated(table: tables.Table, without: Sequence[str] = ()) -> Callable[[Night], pd.DataFrame]:
    def read(night: Night) -> pd.DataFrame:
        notes = night.committed(table.stage)["notes"]
        if not night.has(table):
            raise BundlingError(f"The night of {night.day} has no such table. " + " ".join(notes))
        rows = night.read(table).drop(columns=list(without))
        rows.insert(0, "as_of_date", night.day)
        if "is_counted" in rows:  # as in the views
            is_counted = rows.pop("is_counted").eq(True)
            for kind in ("revenue", "margin"):
                rows[f"extra_{kind}_to_sum"] = rows[f"extra_{kind}_month"].where(is_counted)
        return rows

    return read


_VISIT = ["user_id", "started_at", "ended_at", "events"]
# name: the stage that it needs, and how to read it
TABLES: dict[str, tuple[str, Callable[[Night], pd.DataFrame]]] = {
    "sessions": ("sessionize", lambda night: _sessions(night, _VISIT)),
    "baskets": ("sessionize", _baskets),
    "set_aside": ("sessionize", _set_aside),
    "tills": ("sessionize", _tills),
    "rejects": ("ingest", _rejects),
    "ignored": ("ingest", _values("reason", "ignored")),
    "currencies": ("ingest", _values("currency", "kept")),
    "exposures": ("exposures", _exposures),
    "variants": ("catalog", lambda night: night.read(tables.VARIANTS)),
    "left_out": ("catalog", _dated(tables.LEFT_OUT)),
    "pairs": ("pairs", _pairs),
    "unknown_products": (
        "pairs",
        lambda night: night.read(tables.DEMAND).query("~in_catalog")[["product_id", "views", "purchases"]],
    ),
    "neighbours": ("neighbours", lambda night: night.read(tables.NEIGHBOURS)),
    "bundles": ("check_bundles", _dated(tables.BUNDLES, NOT_RANKED)),
    "product_bundles": ("score", _product_bundles),
} | {
    name: (table.stage, _dated(table))
    for name, table in {
        "candidates": tables.CANDIDATES,
        "untried_bundles": tables.DISCOVERIES,
        "ranked_sets": tables.SETS,
        "multi_buys": tables.MULTI_BUYS,
        "aisles_together": tables.AISLE_PAIRS,
        "rule_results": tables.RULE_RESULTS,
        "aisle_status": tables.AISLE_STATUS,
        "held_back": tables.HELD_BACK,
        "confidence_check": tables.CALIBRATION,
        "quality": tables.QUALITY,
        "experiment_results": tables.FUNNEL,
        "experiment_comparisons": tables.COMPARISONS,
    }.items()
}
WORKBOOK = (
    "bundles",
    "untried_bundles",
    "product_bundles",
    "aisles_together",
    "rule_results",
    "aisle_status",
    "held_back",
)

VIEWS = {view.name for view in views()}
PRICE_LIST = [
    "aisle",
    "focal_name",
    "addon_name",
    "list_price",
    "bundle_price",
    "discount",
    "margin",
    "currency",
    "problem",
    "rule",
    *PAIR,
]


def workbook(night: Night) -> dict[str, pd.DataFrame]:
    """The merchandiser's sheets."""
    sheets = {name: TABLES[name][1](night) for name in WORKBOOK}
    return sheets | price_lists(night)


def price_lists(night: Night) -> dict[str, pd.DataFrame]:
    """A sheet of the approved pairs, and one of the other approved offers if there are any."""
    prices = ["list_price", "bundle_price", "discount", "margin", "currency", "problem"]
    others = night.read(tables.PROMOTIONS, ["name", "campaign", "first_day", "last_day", *prices])
    sheets = {"approved_bundles": night.read(tables.APPROVED, PRICE_LIST)}
    return sheets | {"approved_offers": others} if len(others) else sheets


def read_view(config: Config, name: str, day: date | None) -> pd.DataFrame:
    """One of VIEWS, as a BI tool sees it. With a `day`, only that night's rows."""
    with warehouse(config, write=False) as database:
        rows, on_show = database.frame(f"SELECT * FROM {name}"), showing(database)
    if on_show is None:
        raise BundlingError("No night has been published to the warehouse yet. Run `bundling run` with this config.")
    if day and name in EVERY_NIGHT:
        return rows[rows.as_of_date == day]
    if day and day != on_show:
        raise BundlingError(f"The view {name} shows only the night of {on_show}. Leave out --date.")
    return rows
