"""The `publish` and `publish_experiment` stages, and rolling back. Each is one transaction."""

import json
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, date, datetime

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bundling_tasks.catalog import keep_snapshots, shop_currency
from bundling_tasks.core import tables
from bundling_tasks.core.config import Config
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.core.lake import Night, Output, nights
from bundling_tasks.core.locks import PUBLISHING, held
from bundling_tasks.core.process import give_back
from bundling_tasks.core.showing import Showing, as_published, mark_showing, remember_published
from bundling_tasks.core.showing import showing as showing_in_lake
from bundling_tasks.core.tables import PAIR
from bundling_tasks.experiment.offering import KEPT_ONLY, record_allocations
from bundling_tasks.experiment.plans import load_plans
from bundling_tasks.storefronts import serve_snapshot, write_snapshot
from bundling_tasks.warehouse.attempts import HELD_BACK, PUBLISHED, Attempt, load_attempts
from bundling_tasks.warehouse.causes import load_causes
from bundling_tasks.warehouse.database import Database, shown, transaction
from bundling_tasks.warehouse.owner import published_days, refuse_another_shops, sign
from bundling_tasks.warehouse.schema import migrate

log = logging.getLogger(__name__)

EXPERIMENT_ONLY = ("compare_models", "value_ranking")  # stages that a night does not run
HISTORY = "before rollback"  # the list that keeps a restored night's ranked bundles as they were
DELETE_LISTS = f"DELETE FROM bundles_v1 WHERE as_of_date = ? AND list <> '{HISTORY}'"
WITHDRAW_UNSELLABLE = f"""{DELETE_LISTS} AND (
    focal_id NOT IN (SELECT product_id FROM products_v1 WHERE available)
    OR addon_id NOT IN (SELECT product_id FROM products_v1 WHERE available)
    OR focal_id || ' + ' || addon_id IN (SELECT product_id || ' + ' || other_id FROM blocked_pairs_v1))"""
DELETE_RELISTED = f"{DELETE_LISTS} AND (list <> 'product' OR focal_id IN (SELECT product_id FROM relisted_v1))"
HOW_TO_LIFT = "To lift it, trigger the DAG bundling_rollback with Lift the rollback, or run `bundling rollback --lift`."
LISTS = {"aisle": tables.BUNDLES, "product": tables.PRODUCT_BUNDLES, "discovery": tables.DISCOVERIES}


@contextmanager
def warehouse(config: Config, write: bool = True) -> Iterator[Database]:
    with transaction(config.warehouse, write) as database:
        migrate(database, config.warehouse)
        if write:
            refuse_another_shops(database, config)
            sign(database, config)
        yield database


def claim(config: Config) -> date | None:
    """Make the warehouse this shop's, whichever lake filled it. It returns the night that is on show."""
    with held(config, PUBLISHING), transaction(config.warehouse) as database:
        migrate(database, config.warehouse)
        day = showing(database)
        sign(database, config)
    return day


def showing(database: Database) -> date | None:
    return database.value("SELECT as_of_date FROM freshness")


def showing_now(database: Database, config: Config) -> Showing:
    """By the warehouse; or by the lake, if the warehouse is empty."""
    if day := showing(database):
        return Showing(
            day, [row[0] for row in database.run("SELECT as_of_date FROM nights_v1 WHERE withdrawn").fetchall()]
        )
    return showing_in_lake(config)


def _once_published(before: Showing, night: Night, published: set[date]) -> Showing:
    day, withdrawn = night.day, set(before.withdrawn)
    if night.lifting:
        return Showing(day, {each for each in withdrawn if not before.holds_back(each)})
    if night.restoring:
        return Showing(
            day, {each for each in withdrawn | published if each > day} | {each for each in withdrawn if each < day}
        )
    if before.holds_back(day):
        return Showing(before.day, withdrawn | {day})
    return Showing(max(before.day or day, day), withdrawn - {day})


def run(night: Night, out: Output) -> None:
    publish_night(night, out.earlier, is_attempt=not night.restoring)


def publish_night(night: Night, stages: Sequence[str], is_attempt: bool) -> None:
    """It has done those `stages`. To put an earlier night back on show is no attempt at that night."""
    config = night.config
    with held(config, PUBLISHING):
        with warehouse(config) as database:
            before, published = showing_now(database, config), published_days(database)
            loaded = database.value(
                "SELECT neighbours_token FROM nights_v1 WHERE as_of_date = ?", [showing(database) or date.min]
            )
            now = _once_published(before, night, set(published))
            assert now.day
            is_empty = not published
            if is_empty:
                published = _load_history(database, config, now, stages, but=night.day)
            if night.restoring and not night.lifting:
                _keep_history(database, night.day)
            elif now.day != night.day:
                database.run(f"DELETE FROM bundles_v1 WHERE as_of_date = ? AND list = '{HISTORY}'", [night.day])
            _load_night(database, night, stages, withdrawn=night.day in now.withdrawn)
            if night.day not in now.withdrawn:
                load_causes(database, night, set(published) - set(now.withdrawn))
            attempts = [_attempt(night, stages, now)] if is_attempt else []
            load_attempts(database, config, *attempts)
            _prune(database, sorted({*published, night.day})[: -config.warehouse.history_nights], now.day)
            for day in (set(before.withdrawn) ^ set(now.withdrawn)) - {night.day}:
                database.run("UPDATE nights_v1 SET withdrawn = ? WHERE as_of_date = ?", [day in now.withdrawn, day])
            database.archive_lists()
            on_show = night if now.day == night.day else as_published(Night(config, now.day))
            if is_loaded := on_show is night or (is_empty and bool(on_show.manifest("score"))):
                _load_products(database, on_show, neighbours=loaded != on_show.committed("neighbours")["token"])
                _load_tests(database, config, on_show)
                snapshot = write_snapshot(on_show)  # first, so that a failure here publishes nothing
            give_back()  # DuckDB needs the most when it commits
        if now.day == night.day:
            keep_snapshots(night)
        remember_published(night)
        mark_showing(config, now)
        for attempt in attempts:
            attempt.keep(config)
        if is_loaded:
            serve_snapshot(config, snapshot, on_show.day)
            record_allocations(on_show)
    log.info("Published %s to %s", night.day, shown(config.warehouse))
    if night.day in now.withdrawn:
        log.warning("A rollback holds, so readers still see %s. %s", now.day, HOW_TO_LIFT)
    elif now.day != night.day:
        log.info("It is in ranked_bundles_history; ranked_bundles still shows the newer %s", now.day)


def _attempt(night: Night, stages: Sequence[str], now: Showing) -> Attempt:
    if night.day in now.withdrawn:
        return Attempt.of(night, stages, HELD_BACK, "publish", f"A rollback holds. {HOW_TO_LIFT}")
    return Attempt.of(night, stages, PUBLISHED)


def publish_attempts(config: Config) -> None:
    with held(config, PUBLISHING), warehouse(config) as database:
        load_attempts(database, config)


def rebuild(config: Config, stages: Sequence[str]) -> list[date]:
    """Load every published night that the lake still has, as it was published. It returns their days."""
    now = showing_in_lake(config)
    if now.day is None:
        raise BundlingError(f"The lake at {config.lake.path} holds no published night. Run `bundling run` first.")
    on_show = as_published(Night(config, now.day))
    with held(config, PUBLISHING):
        with warehouse(config) as database:
            days = _load_history(database, config, now, stages)
            load_attempts(database, config)
            database.archive_lists()
            _load_products(database, on_show, neighbours=True)
            _load_tests(database, config, on_show)
        serve_snapshot(config, write_snapshot(on_show), now.day)
    return days


def _load_history(
    database: Database, config: Config, now: Showing, stages: Sequence[str], but: date | None = None
) -> list[date]:
    days = [day for day in nights(config) if day != but and Night(config, day).manifest("publish")]
    shown_so_far: list[date] = []
    for day in days:
        night = as_published(Night(config, day))
        published_at = datetime.fromisoformat(night.committed("publish")["finished_at"])
        is_withdrawn = day in now.withdrawn or day > (now.day or day)
        _load_night(database, night, stages, is_withdrawn, published_at)
        if not is_withdrawn:
            load_causes(database, night, shown_so_far)
            shown_so_far.append(day)
        if night.manifest("publish_experiment"):
            _replace(database, night, set(EXPERIMENT_ONLY))
    return days


def _load_night(
    database: Database, night: Night, stages: Sequence[str], withdrawn: bool, published_at: datetime | None = None
) -> None:
    _replace_lists(database, night)
    database.run("DELETE FROM nights_v1 WHERE as_of_date = ?", [night.day])
    row = _run_row(night, stages).assign(withdrawn=withdrawn, published_at=published_at or datetime.now(UTC))
    database.load("nights_v1", row)
    _replace(database, night, {table.stage for table in tables.DECLARED} - {*EXPERIMENT_ONLY})


def _keep_history(database: Database, day: date) -> None:
    """A restored night is brought up to today's terms, which must not change what the history says of its own day."""
    if not database.value(f"SELECT count(*) FROM bundles_v1 WHERE as_of_date = ? AND list = '{HISTORY}'", [day]):
        columns = ", ".join(f'"{name}"' for name in database.columns("bundles_v1") if name != "list")
        rows = f"SELECT '{HISTORY}', {columns} FROM bundles_v1 WHERE as_of_date = ? AND list = 'aisle'"
        database.run(f"INSERT INTO bundles_v1 (list, {columns}) {rows}", [day])


def _replace_lists(database: Database, night: Night) -> None:
    """If readers have the very output that this one took over from, only the pages that differ are replaced."""
    on_show = (
        "SELECT score_token FROM nights_v1 WHERE as_of_date = ? AND as_of_date IN (SELECT as_of_date FROM freshness)"
    )
    since, filters = night.facts("score").get("relisted_since"), {}
    if since and since == database.value(on_show, [night.day]):
        relisted = night.arrow(tables.RELISTED)
        filters["product"] = pc.field("focal_id").isin(relisted["product_id"].combine_chunks())
        database.load("relisted_v1", relisted)
        database.run(DELETE_RELISTED, [night.day])
        database.run("DELETE FROM relisted_v1")
        database.leave_gaps()
    else:
        database.run(DELETE_LISTS, [night.day])
    for name, listed in LISTS.items():
        rows = night.arrow(listed, filters=filters.get(name))
        database.load("bundles_v1", _marked(rows, as_of_date=night.day, list=name))


def run_experiment(night: Night, out: Output) -> None:
    with warehouse(night.config) as database:
        _replace(database, night, {"readout", *EXPERIMENT_ONLY})


def publish_tests(config: Config, night: Night | None) -> None:
    """The plans, with their bundles as `night` priced them."""
    with held(config, PUBLISHING):
        with warehouse(config) as database:
            _load_tests(database, config, night)
        if night and night.manifest("publish"):
            serve_snapshot(config, write_snapshot(night), night.day)
            remember_published(night)
            record_allocations(night)


def night_to_restore(config: Config, day: date | None) -> date:
    """`day` if it has been published; without one, the night before the one that is showing."""
    with warehouse(config, write=False) as database:
        refuse_another_shops(database, config)
        published = published_days(database)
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
    """Show a night that has left the lake, less the bundles that have since been sold out or blocked."""
    with warehouse(config) as database:
        withdrawn = {
            *showing_now(database, config).withdrawn,
            *(each for each in published_days(database) if each > day),
        }
        database.run("UPDATE nights_v1 SET withdrawn = as_of_date > ? WHERE as_of_date >= ?", [day, day])
        _keep_history(database, day)
        database.restore_lists(day)
        database.archive_lists()
        database.run(WITHDRAW_UNSELLABLE, [day])
        database.run("DELETE FROM neighbours_v1")
        database.run("UPDATE nights_v1 SET neighbours_token = NULL, score_token = NULL WHERE as_of_date = ?", [day])
    mark_showing(config, Showing(day, withdrawn - {day}))
    serve_snapshot(config, None, day)


def _prune(database: Database, surplus: list[date], showing: date) -> None:
    """Nights are counted, not days, so that one mistyped date far ahead cannot empty the history."""
    if last := max((day for day in surplus if day < showing), default=None):
        of_stages = [table.warehouse for table in tables.DECLARED if table.warehouse]
        for table in ("nights_v1", "bundles_v1", "attempts_v1", "causes_v1", *of_stages):
            database.run(f"DELETE FROM {table} WHERE as_of_date <= ?", [last])
        log.info("Nights up to %s leave the warehouse (warehouse.history_nights)", last)


def _replace(database: Database, night: Night, stages: set[str]) -> None:
    for table in tables.DECLARED:
        if table.warehouse and table.stage in stages:
            database.run(f"DELETE FROM {table.warehouse} WHERE as_of_date = ?", [night.day])
            if night.has(table):
                database.load(table.warehouse, _marked(night.arrow(table), as_of_date=night.day))


def _marked(rows: pa.Table, **values: object) -> pa.Table:
    for name, value in values.items():
        rows = rows.append_column(name, pa.repeat(value, len(rows)))
    return rows


def _load_products(database: Database, night: Night, neighbours: bool) -> None:
    sources = {"products_v1": tables.ON_SALE, "approved_v1": tables.APPROVED, "blocked_pairs_v1": tables.BLOCKED}
    sources |= {"sales_v1": tables.SALES, "offer_sales_v1": tables.OFFER_SALES}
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
    rows, settings = night.facts("check_baskets")["rows"], night.facts("neighbours")["settings"]
    row = {
        "as_of_date": night.day,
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
        "score_token": night.committed("score")["token"],
    }
    return pd.DataFrame([row | {f"rows_{name.removesuffix('s')}": count for name, count in rows.items()}])
