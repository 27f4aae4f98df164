"""The `publish` and `publish_experiment` stages, and rolling back. Each is one transaction."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, date, datetime

import pandas as pd

from bundling_tasks.bundles.offer import Offer, load_rules
from bundling_tasks.config import Config
from bundling_tasks.errors import BundlingError
from bundling_tasks.experiment.plans import load_plans
from bundling_tasks.lake import Night, Output
from bundling_tasks.products import load_products
from bundling_tasks.warehouse.database import Database, shown, transaction
from bundling_tasks.warehouse.schema import migrate

log = logging.getLogger(__name__)

# warehouse table: the stage and table that fill it
NIGHTLY = {
    "aisle_effects_v1": ("fit_aisle_model", "effects"),
    "aisle_pairs_v1": ("neighbours", "aisle_pairs"),
    "aisle_discounts_v1": ("score", "discounts"),
    "quality_v1": ("evaluate", "quality"),
    "rule_results_v1": ("score", "rule_results"),
}
READOUT = {f"test_{table}_v1": ("readout", table) for table in ("health", "funnel", "comparisons")}
MODELS = {"test_models_v1": ("compare_models", "terms"), "test_value_v1": ("value_ranking", "value")}
LISTS = {"aisle": "bundles", "product": "product_bundles", "discovery": "discoveries"}


@contextmanager
def warehouse(config: Config, write: bool = True) -> Iterator[Database]:
    with transaction(config.warehouse, write) as database:
        migrate(database, config.warehouse)
        yield database


def showing(database: Database) -> date | None:
    return database.value("SELECT as_of_date FROM freshness")


def run(night: Night, out: Output) -> None:
    with warehouse(night.config) as database:
        loaded = database.value("SELECT neighbours_token FROM nights_v1 WHERE as_of_date = ?", [showing(database)])
        for table in ("nights_v1", "bundles_v1"):
            database.run(f"DELETE FROM {table} WHERE as_of_date = ?", [night.day])
        database.load("nights_v1", _run_row(night))
        for name, table in LISTS.items():
            database.load("bundles_v1", night.read("score", table).assign(as_of_date=night.day, list=name))
        _replace(database, night, NIGHTLY | READOUT)
        _load_plans(database, night.config)
        newest = showing(database)
        if newest == night.day:
            _load_products(database, night, neighbours=loaded != night.committed("neighbours")["token"])
    log.info("Published %s to %s", night.day, shown(night.config.warehouse))
    if newest != night.day:
        log.info("It is in ranked_bundles_history; ranked_bundles still shows the newer %s", newest)


def run_experiment(night: Night, out: Output) -> None:
    with warehouse(night.config) as database:
        _replace(database, night, READOUT | MODELS)


def publish_plans(config: Config) -> None:
    with warehouse(config) as database:
        _load_plans(database, config)


def roll_back(config: Config, day: date | None) -> date:
    """Show `day`, or the night before the one that is showing, by withdrawing all later ones."""
    with warehouse(config) as database:
        earlier = "SELECT max(as_of_date) FROM nights_v1 WHERE NOT withdrawn AND as_of_date < ?"
        day = day or database.value(earlier, [showing(database)])
        published = [row[0] for row in database.run("SELECT as_of_date FROM nights_v1 ORDER BY 1").fetchall()]
        if day is None or day not in published:
            raise BundlingError(
                f"The warehouse at {shown(config.warehouse)} has no {day or 'earlier night'} to go back to. "
                f"Its latest nights are: {', '.join(map(str, published[-10:])) or 'none'}."
            )
        database.run("UPDATE nights_v1 SET withdrawn = as_of_date > ? WHERE as_of_date >= ?", [day, day])
        night = Night(config, day)
        if night.manifest("score"):
            _load_products(database, night, neighbours=True)
        else:
            database.run("DELETE FROM neighbours_v1")
            log.warning("%s has expired from the lake, so product_neighbours is empty until a night is run.", day)
    return day


def _replace(database: Database, night: Night, tables: dict[str, tuple[str, str]]) -> None:
    for table, source in tables.items():
        database.run(f"DELETE FROM {table} WHERE as_of_date = ?", [night.day])
        if night.has(*source):
            database.load(table, night.read(*source).assign(as_of_date=night.day))


def _load_products(database: Database, night: Night, neighbours: bool) -> None:
    products = load_products(night)
    offer = Offer(products, load_rules(night), night.config.bundles.discount)
    ids = products.product_id.to_numpy()
    blocked = pd.DataFrame({"product_id": ids[offer.blocked // len(ids)], "other_id": ids[offer.blocked % len(ids)]})
    tables = {
        "products_v1": products[["product_id", "name", "aisle"]].assign(available=offer.in_stock & ~offer.excluded),
        "blocked_pairs_v1": blocked.drop_duplicates(),
    }
    if neighbours:
        tables["neighbours_v1"] = night.arrow("neighbours", "neighbours")
    for table, rows in tables.items():
        database.run(f"DELETE FROM {table}")  # TRUNCATE would block PostgreSQL's readers
        database.load(table, rows)


def _load_plans(database: Database, config: Config) -> None:
    for plan in load_plans(config):
        end = plan.end and date.fromisoformat(plan.end)
        if database.value("SELECT 1 FROM plans_v1 WHERE experiment = ?", [plan.name]):
            database.run("UPDATE plans_v1 SET end_date = ? WHERE experiment = ?", [end, plan.name])
            continue
        row = [plan.name, plan.salt, date.fromisoformat(plan.start), end, len(plan.discounts) or 1]
        database.run("INSERT INTO plans_v1 VALUES (?, ?, ?, ?, ?)", row)
        bundles = plan.bundles(config)
        for slot, discount in enumerate(plan.discounts or [bundles.discount]):
            price = (bundles.focal_price + bundles.addon_price * (1 - discount)).round(2)
            database.load(
                "plan_bundles_v1",
                bundles.assign(experiment=plan.name, discount_slot=slot, discount=discount, bundle_price=price),
            )


def _run_row(night: Night) -> pd.DataFrame:
    manifests = night.nightly_manifests(before="publish")
    rows, settings = night.facts("check_baskets")["rows"], night.facts("choose_settings")
    row = {
        "as_of_date": night.day,
        "withdrawn": False,
        "published_at": datetime.now(UTC),
        "basis": night.facts("score")["basis"],
        "settings": json.dumps(settings),
        "substitutes_from": night.facts("neighbours")["substitutes_from"],
        "bundles": night.committed("score")["rows"]["bundles"],
        "aisles": night.facts("score")["aisles"],
        "vocabulary": night.facts("pairs")["vocabulary"],
        "sessions": night.facts("sessionize")["sessions"],
        "seconds": round(sum(manifest["seconds"] for manifest in manifests.values()), 1),
        "notes": "\n".join(note for manifest in manifests.values() for note in manifest["notes"]),
        "neighbours_token": night.committed("neighbours")["token"],
    }
    return pd.DataFrame([row | {f"rows_{name.removesuffix('s')}": count for name, count in rows.items()}])
