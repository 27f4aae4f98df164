"""Write the snapshot that `bundling serve` answers from. `sql/snapshot.sql` describes it."""

import json
import sqlite3
import tempfile
from contextlib import closing
from datetime import date, timedelta
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from bundling_tasks import resources
from bundling_tasks.catalog import load_rules, records_of, shop_currency
from bundling_tasks.core import storage, tables
from bundling_tasks.core.config import Config
from bundling_tasks.core.lake import Night, new_token
from bundling_tasks.core.shop_day import day_start
from bundling_tasks.core.showing import serving_folder, serving_pointer
from bundling_tasks.core.tables import APPROVING, PAIR
from bundling_tasks.experiment.plans import Plan, load_plans
from bundling_tasks.offers.places import Promotion, read_places
from bundling_tasks.storefronts.snapshot_products import among, products_and_rules

UNSCORED_CHANCE = 0.001  # for an approved pair that the night does not list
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
    rules = load_rules(night)
    offers, test_offers = _offers(night, rules), _test_offers(night, plans)
    promotions = night.read(tables.PROMOTIONS)
    of_pairs = (rows[side] for rows in (offers, test_offers[test_offers.allowed]) for side in PAIR)
    choices = (place.choices for places in promotions.places for place in read_places(places))
    named = np.array(list(dict.fromkeys(chain(*of_pairs, *choices))), object)
    products, their_rules = products_and_rules(night, named, rules)

    facts = {
        "currency": currency.code,
        "decimals": currency.decimals,
        "tests": [_test(plan, night) for plan in plans],
        "rules": their_rules,
        "usual_discount": config.bundles.usual_discount,
        "discounts_are_advised": not config.bundles.discount_is_written,
        "has_promotions": len(promotions) > 0,
        "catalog_read_at": night.facts("catalog").get("read_at"),
    }
    contents = {
        "products": products,
        "aliases": night.read(tables.VARIANTS, filters=among("parent_id", named)).set_axis(
            ["alias", "product_id"], axis=1
        ),
        "offers": offers,
        "test_offers": test_offers,
        "promotions": _promotions(promotions),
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


def serve_snapshot(config: Config, name: str | None, day: date) -> None:
    """With no name, nothing is offered."""
    storage.write_json(serving_pointer(config), {"file": name, "night": day})


def serve_without(config: Config, blocked: list[tuple[str, str]]) -> None:
    """Serve a copy of the present snapshot in which these pairs are blocked too, if any of them is not yet."""
    pointer = storage.read_rebuildable_json(serving_pointer(config))
    if not pointer or not pointer["file"] or not blocked:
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


def _offers(night: Night, rules: pd.DataFrame) -> pd.DataFrame:
    """Each focal's pins, its campaigns, its other approved bundles, and then its strong ones if the shop has opened those."""
    approvals = rules[rules.rule.isin(APPROVING)].rename(columns={"product_id": "focal_id"})
    standing = {"pinned": approvals.rule == "pin", "in_campaign": approvals.campaign.notna(), "approved": True}
    approvals = approvals[PAIR].assign(**standing, rule=approvals.index)
    rows = night.read(tables.ADVICE).merge(approvals, on=PAIR)
    wanted = among("focal_id", rows.focal_id.unique())
    if offers_strong := night.config.serving.offer == "strong":
        wanted |= pc.field("strength") == "strong"
    columns = [*PAIR, "rank", "advised", "discount", "p_add_to_cart", "strength"]
    listed = night.read(tables.PRODUCT_BUNDLES, columns, wanted)

    rows = rows.merge(listed[[*PAIR, "rank", "p_add_to_cart"]], on=PAIR, how="left")
    if offers_strong:
        strong = listed[listed.strength == "strong"]
        strong = strong.assign(
            advised=strong.advised.fillna(strong.discount), approved=False, pinned=False, in_campaign=False, rule=np.nan
        )
        rows = pd.concat([part for part in (rows, strong) if len(part)] or [rows])
    rows = rows.sort_values(
        ["focal_id", "pinned", "in_campaign", "approved", "rank"],
        ascending=[True, False, False, False, True],
        ignore_index=True,
    )
    chance = rows.p_add_to_cart.astype(float).fillna(UNSCORED_CHANCE)
    rows = rows.assign(place=rows.groupby("focal_id").cumcount(), discount=rows.advised, chance=chance)
    return rows[["focal_id", "place", "addon_id", "discount", "chance", "approved", "pinned", "rule"]]


def _promotions(promotions: pd.DataFrame) -> pd.DataFrame:
    """Each focal's pins, its campaigns, and then the rest. Among those the later rule comes first."""
    standing = {"pinned": promotions.rule == "pin", "in_campaign": promotions.campaign.notna()}
    rows = promotions.assign(**standing).sort_values([*standing, "number"], ascending=False)
    about = []
    for row in records_of(rows):
        days = {edge: day for edge, day in (("start", row["first_day"]), ("end", row["last_day"])) if day}
        places, terms = read_places(row["places"]), (row["value"], row["price"], row["pinned"], row["campaign"])
        about.append(json.dumps(days | {"promotion": Promotion(row["offer_id"], row["name"], places, *terms)}))
    return rows[["focal_id"]].assign(place=range(len(rows)), about=about)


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
        "approved": plan.approved,
        "discount_slots": plan.discount_slots,
        "deal": night.facts("adapt")["deals"][plan.name],
        "starts": day_start(timezone, date.fromisoformat(plan.start)).timestamp(),
        "ends": ends_at and ends_at.timestamp(),
    }
