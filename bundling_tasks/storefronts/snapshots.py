"""Write the snapshot that `bundling serve` answers from. `sql/snapshot.sql` describes it."""

import json
import sqlite3
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from datetime import date, timedelta
from functools import cache
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bundling_tasks import resources
from bundling_tasks.catalog import shop_currency
from bundling_tasks.core import storage, tables
from bundling_tasks.core.config import Config
from bundling_tasks.core.lake import Night, new_token
from bundling_tasks.core.money import rounded
from bundling_tasks.core.shop_day import day_start
from bundling_tasks.core.showing import serving_folder, serving_pointer
from bundling_tasks.core.tables import PAIR
from bundling_tasks.experiment.plans import Plan, load_plans

UNSCORED_CHANCE = 0.001  # for an approved pair that the night does not list
SHOWN_OF_A_PRODUCT = ["product_id", "name", "price", "image", "url", "platform_id"]
SHOWN_OF_A_VARIANT = ["product_id", "variant_id", "label", "platform_id", "price", "in_stock"]
WITHDRAW_BLOCKED = """
DELETE FROM offers WHERE (focal_id, addon_id) IN (SELECT product_id, other_id FROM blocked);
UPDATE test_offers SET allowed = FALSE WHERE (focal_id, addon_id) IN (SELECT product_id, other_id FROM blocked);"""


def write_snapshot(night: Night) -> str:
    """The new file's name. Nobody reads it until `serve_snapshot` is called."""
    config = night.config
    currency = shop_currency(night)
    allocated = night.facts("adapt")["deals"] if night.has(tables.TEST_OFFERS) else {}
    day_before = night.day - timedelta(days=1)
    plans = [plan for plan in load_plans(config) if plan.name in allocated and plan.goes_on_after(day_before)]
    offers, test_offers = _offers(night), _test_offers(night, plans)
    named = pd.concat([rows[side] for rows in (offers, test_offers[test_offers.allowed]) for side in PAIR]).unique()
    products = night.arrow(tables.PRODUCTS, SHOWN_OF_A_PRODUCT, _among("product_id", named))

    facts = {"currency": currency.code, "decimals": currency.decimals, "tests": [_test(plan, night) for plan in plans]}
    contents = {
        "products": pd.DataFrame(_shown(night, products, currency.decimals), columns=["product_id", "shown"]),
        "aliases": night.read(tables.VARIANTS, filters=_among("parent_id", named)).set_axis(
            ["alias", "product_id"], axis=1
        ),
        "offers": offers,
        "test_offers": test_offers,
        "blocked": night.read(tables.BLOCKED),
        "about": pd.DataFrame({"facts": [json.dumps(facts)]}),
    }
    name = f"{night.day}-{new_token()}.sqlite"
    with tempfile.TemporaryDirectory(prefix="bundling-snapshot-") as folder:
        with closing(sqlite3.connect(f"{folder}/{name}")) as database:
            database.executescript((resources.folder("sql") / "snapshot.sql").read_text())
            for table, rows in contents.items():
                rows.to_sql(table, database, if_exists="append", index=False)
        storage.write_bytes(f"{serving_folder(config)}/{name}", storage.read_bytes(f"{folder}/{name}"))
    return name


def serve_snapshot(config: Config, name: str, day: date) -> None:
    storage.write_json(serving_pointer(config), {"file": name, "night": day, "approved_only": False})


def serve_without(config: Config, blocked: list[tuple[str, str]]) -> None:
    """Serve a copy of the present snapshot in which these pairs are blocked too, if any of them is not yet."""
    pointer = storage.read_rebuildable_json(serving_pointer(config))
    if not pointer or not blocked:
        return
    name = f"{pointer['night']}-{new_token()}.sqlite"
    with tempfile.TemporaryDirectory(prefix="bundling-snapshot-") as folder:
        storage.copy(f"{serving_folder(config)}/{pointer['file']}", copy := f"{folder}/{name}")
        with closing(sqlite3.connect(copy)) as database:
            both_ways = blocked + [pair[::-1] for pair in blocked]
            if not database.executemany("INSERT OR IGNORE INTO blocked VALUES (?, ?)", both_ways).rowcount:
                return
            database.executescript(WITHDRAW_BLOCKED)
        storage.write_bytes(f"{serving_folder(config)}/{name}", storage.read_bytes(copy))
    storage.write_json(serving_pointer(config), pointer | {"file": name})


def serve_only_approved(config: Config, day: date) -> None:
    """After a rollback to a night that has no lists in the lake. Approvals are no night's own, so they stay."""
    if pointer := storage.read_json(serving_pointer(config)):
        storage.write_json(serving_pointer(config), pointer | {"night": day, "approved_only": True})


def _among(column: str, values: Any) -> pc.Expression:
    """With no values it is plainly false, so that no row is read."""
    return pc.field(column).isin(pa.array(list(values), pa.string())) if len(values) else pc.scalar(False)


def _offers(night: Night) -> pd.DataFrame:
    """Each focal's approved bundles in their order, and then its strong ones if the shop has opened those."""
    approved = night.read(tables.APPROVED).query("problem.isna()")
    wanted = _among("focal_id", approved.focal_id)
    if offers_strong := night.config.serving.offer == "strong":
        wanted |= pc.field("strength") == "strong"
    columns = [*PAIR, "rank", "discount", "bundle_price", "p_add_to_cart", "strength"]
    listed = night.read(tables.PRODUCT_BUNDLES, columns, wanted).sort_values("rank", kind="stable")

    rows = approved.merge(listed[[*PAIR, "p_add_to_cart"]], on=PAIR, how="left")
    rows = rows.assign(approved=True, pinned=rows.rule == "pin")
    if offers_strong:
        strong = listed[listed.strength == "strong"].assign(approved=False, pinned=False)
        rows = pd.concat([part for part in (rows, strong) if len(part)] or [rows]).drop_duplicates(PAIR)
    rows = rows[rows.bundle_price.notna()]
    rows = rows.assign(
        place=rows.groupby("focal_id").cumcount(), chance=rows.p_add_to_cart.astype(float).fillna(UNSCORED_CHANCE)
    )
    return rows[["focal_id", "place", "addon_id", "discount", "chance", "approved", "pinned"]]


def _test_offers(night: Night, plans: list[Plan]) -> pd.DataFrame:
    rows = night.read(tables.TEST_OFFERS) if plans else tables.TEST_OFFERS.empty()
    rows = rows[rows.experiment.isin([plan.name for plan in plans])]
    return rows.assign(allowed=rows.allowed & rows.bundle_price.notna()).drop(columns=["arm", "bundle_price"])


def _test(plan: Plan, night: Night) -> dict[str, Any]:
    timezone = night.config.input.timezone
    ends_at = plan.ends_at(timezone)
    return {
        "name": plan.name,
        "salt": plan.salt,
        "holdout": plan.holdout,
        "discount_slots": plan.discount_slots,
        "deal": night.facts("adapt")["deals"][plan.name],
        "starts": day_start(timezone, date.fromisoformat(plan.start)).timestamp(),
        "ends": ends_at and ends_at.timestamp(),
    }


def _shown(night: Night, products: pa.Table, decimals: int) -> Iterator[tuple[str, str]]:
    """Each product's id, and what anyone may know of it as JSON."""
    written = cache(lambda price: str(rounded(price, decimals)))  # a shop has few different prices
    variants = defaultdict(list)
    if night.has(tables.OPTIONS):
        of_products = _among("product_id", products["product_id"].to_numpy())
        for variant in night.arrow(tables.OPTIONS, SHOWN_OF_A_VARIANT, of_products).to_pylist():
            variants[variant.pop("product_id")].append(variant)
    for product in products.to_pylist():
        own = variants[product["product_id"]]
        for each in (*own, product):
            each["price"] = written(each["price"] or product["price"] or 0)
        yield product["product_id"], json.dumps(product | {"variants": own})
