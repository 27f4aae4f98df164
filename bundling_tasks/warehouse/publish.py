"""The `publish` and `publish_experiment` stages, and rolling back. Each is one transaction."""

import json
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, date, datetime

import pandas as pd
import pyarrow as pa

from bundling_tasks.catalog import shop_currency
from bundling_tasks.core import tables
from bundling_tasks.core.config import Config
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.core.lake import Night, Output, lock
from bundling_tasks.core.process import give_back
from bundling_tasks.core.showing import mark_on_show
from bundling_tasks.core.tables import PAIR
from bundling_tasks.experiment.offering import KEPT_ONLY, record_deals
from bundling_tasks.experiment.plans import load_plans
from bundling_tasks.storefronts import serve_only_approved, serve_snapshot, write_snapshot
from bundling_tasks.warehouse.database import Database, shown, transaction
from bundling_tasks.warehouse.schema import migrate

log = logging.getLogger(__name__)

EXPERIMENT_ONLY = ("compare_models", "value_ranking")  # stages that a night does not run
WITHDRAW_UNSELLABLE = """DELETE FROM bundles_v1 WHERE as_of_date = ? AND (
    focal_id NOT IN (SELECT product_id FROM products_v1 WHERE available)
    OR addon_id NOT IN (SELECT product_id FROM products_v1 WHERE available)
    OR focal_id || ' + ' || addon_id IN (SELECT product_id || ' + ' || other_id FROM blocked_pairs_v1))"""
LISTS = {"aisle": tables.BUNDLES, "product": tables.PRODUCT_BUNDLES, "discovery": tables.DISCOVERIES}


@contextmanager
def warehouse(config: Config, write: bool = True) -> Iterator[Database]:
    with transaction(config.warehouse, write) as database:
        migrate(database, config.warehouse)
        yield database


def showing(database: Database) -> date | None:
    return database.value("SELECT as_of_date FROM freshness")


def run(night: Night, out: Output) -> None:
    config = night.config
    with lock(config, "publishing"):
        with warehouse(config) as database:
            before = showing(database)
            loaded = database.value("SELECT neighbours_token FROM nights_v1 WHERE as_of_date = ?", [before])
            published = {*_published(database), night.day}
            on_show = night.day if night.restoring else max(before or night.day, night.day)
            _load_night(database, night, out.earlier)
            _prune(database, sorted(published)[: -config.warehouse.history_nights], on_show)
            if night.restoring:
                database.run("UPDATE nights_v1 SET withdrawn = TRUE WHERE as_of_date > ?", [night.day])
            if on_show == night.day:
                _load_products(database, night, neighbours=loaded != night.committed("neighbours")["token"])
                _load_tests(database, config, night)
                snapshot = write_snapshot(night)  # first, so that a failure here publishes nothing
            give_back()  # DuckDB needs the most when it commits
        mark_on_show(config, on_show)
        if on_show == night.day:
            serve_snapshot(config, snapshot, night.day)
            record_deals(night)
    log.info("Published %s to %s", night.day, shown(config.warehouse))
    if on_show != night.day:
        log.info("It is in ranked_bundles_history; ranked_bundles still shows the newer %s", on_show)


def _load_night(database: Database, night: Night, stages: Sequence[str]) -> None:
    for table in ("nights_v1", "bundles_v1"):
        database.run(f"DELETE FROM {table} WHERE as_of_date = ?", [night.day])
    database.load("nights_v1", _run_row(night, stages))
    for name, listed in LISTS.items():
        database.load("bundles_v1", _marked(night.arrow(listed), as_of_date=night.day, list=name))
    _replace(database, night, {table.stage for table in tables.DECLARED} - {*EXPERIMENT_ONLY})


def run_experiment(night: Night, out: Output) -> None:
    with warehouse(night.config) as database:
        _replace(database, night, {"readout", *EXPERIMENT_ONLY})


def publish_tests(config: Config, night: Night | None) -> None:
    """The plans, with their bundles as `night` priced them."""
    with lock(config, "publishing"):
        with warehouse(config) as database:
            _load_tests(database, config, night)
        if night and night.manifest("publish"):
            serve_snapshot(config, write_snapshot(night), night.day)
            record_deals(night)


def night_to_restore(config: Config, day: date | None) -> date:
    """`day` if it has been published; without one, the night before the one that is showing."""
    with warehouse(config, write=False) as database:
        published = _published(database)
        if day is None and (shown_now := showing(database)):
            earlier = "SELECT max(as_of_date) FROM nights_v1 WHERE NOT withdrawn AND as_of_date < ?"
            day = database.value(earlier, [shown_now])
    if day is None or day not in published:
        raise BundlingError(
            f"The warehouse at {shown(config.warehouse)} has no {day or 'earlier night'} to go back to. "
            f"Its latest nights are: {', '.join(map(str, published[-10:])) or 'none'}."
        )
    return day


def restore_as_published(config: Config, day: date) -> None:
    """Show a night that cannot be scored again, less the bundles that have since been sold out or blocked."""
    with warehouse(config) as database:
        database.run("UPDATE nights_v1 SET withdrawn = as_of_date > ? WHERE as_of_date >= ?", [day, day])
        database.run(WITHDRAW_UNSELLABLE, [day])
        database.run("DELETE FROM neighbours_v1")
        database.run("UPDATE nights_v1 SET neighbours_token = NULL WHERE as_of_date = ?", [day])
    mark_on_show(config, day)
    serve_only_approved(config, day)


def _published(database: Database) -> list[date]:
    return [row[0] for row in database.run("SELECT as_of_date FROM nights_v1 ORDER BY 1").fetchall()]


def _prune(database: Database, surplus: list[date], showing: date) -> None:
    """Nights are counted, not days, so that one mistyped date far ahead cannot empty the history."""
    if last := max((day for day in surplus if day < showing), default=None):
        for table in ("nights_v1", "bundles_v1", *(table.warehouse for table in tables.DECLARED if table.warehouse)):
            database.run(f"DELETE FROM {table} WHERE as_of_date <= ?", [last])
        log.info("Nights up to %s leave the warehouse (warehouse.history_nights)", last)


def _replace(database: Database, night: Night, stages: set[str]) -> None:
    for table in tables.DECLARED:
        if table.warehouse and table.stage in stages:
            database.run(f"DELETE FROM {table.warehouse} WHERE as_of_date = ?", [night.day])
            if night.has(table):
                database.load(table.warehouse, night.read(table).assign(as_of_date=night.day))


def _marked(rows: pa.Table, **values: object) -> pa.Table:
    for name, value in values.items():
        rows = rows.append_column(name, pa.repeat(value, len(rows)))
    return rows


def _load_products(database: Database, night: Night, neighbours: bool) -> None:
    sources = {"products_v1": tables.ON_SALE, "approved_v1": tables.APPROVED, "blocked_pairs_v1": tables.BLOCKED}
    sources["sales_v1"] = tables.SALES
    if neighbours:
        sources["neighbours_v1"] = tables.NEIGHBOURS
    for name, table in sources.items():
        database.run(f"DELETE FROM {name}")  # TRUNCATE would block PostgreSQL's readers
        if night.has(table):
            database.load(name, night.arrow(table))


def _load_tests(database: Database, config: Config, night: Night | None) -> None:
    for plan in load_plans(config):
        database.run("DELETE FROM plans_v1 WHERE experiment = ?", [plan.name])
        database.load("plans_v1", plan.row(config.input.timezone))
    if not night or not night.has(tables.TEST_OFFERS):
        return
    offers = night.read(tables.TEST_OFFERS)
    database.run("DELETE FROM plan_bundles_v1")
    database.load("plan_bundles_v1", offers[offers.slot != KEPT_ONLY])
    database.run("DELETE FROM plan_kept_v1")
    if night.has(tables.KEPT):
        bundle = ["experiment", *PAIR, "discount"]
        priced = offers[[*bundle, "bundle_price", "allowed"]].drop_duplicates(bundle)
        database.load("plan_kept_v1", night.read(tables.KEPT, list(tables.KEPT.types)).merge(priced))


def _run_row(night: Night, stages: Sequence[str]) -> pd.DataFrame:
    manifests = night.manifests(stages)
    rows, settings = night.facts("check_baskets")["rows"], night.facts("choose_settings")
    row = {
        "as_of_date": night.day,
        "withdrawn": False,
        "published_at": datetime.now(UTC),
        "basis": night.facts("score")["basis"],
        "settings": json.dumps(settings),
        "substitutes_from": night.facts("neighbours")["substitutes_from"],
        "bundles": night.rows(tables.BUNDLES),
        "aisles": night.facts("score")["aisles"],
        "vocabulary": night.facts("pairs")["vocabulary"],
        "sessions": night.facts("sessionize")["sessions"],
        "seconds": round(sum(manifest["seconds"] for manifest in manifests.values()), 1),
        "notes": "\n".join(note for manifest in manifests.values() for note in manifest["notes"]),
        "currency": shop_currency(night).shown,
        "neighbours_token": night.committed("neighbours")["token"],
    }
    return pd.DataFrame([row | {f"rows_{name.removesuffix('s')}": count for name, count in rows.items()}])
