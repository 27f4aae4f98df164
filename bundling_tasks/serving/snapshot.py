"""The snapshot that the service answers from. `sql/snapshot.sql` describes it, and publishing writes it."""

import sqlite3
import tempfile
import time
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

from bundling_tasks import resources
from bundling_tasks.core import storage
from bundling_tasks.core.config import Config
from bundling_tasks.core.money import NO_CURRENCY, Currency
from bundling_tasks.core.showing import serving_folder
from bundling_tasks.offers.places import Promotion
from bundling_tasks.serving.products import Days, Product

CACHE_KB = 64_000  # holds the snapshot of a shop with 130,000 products on offer


class Listed(NamedTuple):
    focal_id: str
    place: int
    addon_id: str
    discount: float
    chance: float
    approved: bool
    pinned: bool
    rule: int | None = None


class Slot(NamedTuple):
    experiment: str
    focal_id: str
    slot: int
    slots: int
    discount_slot: int
    addon_id: str
    discount: float
    allowed: bool
    written_discount: float | None = None


class Test(BaseModel):
    name: str
    salt: str
    holdout: float
    discount_slots: int
    deal: str  # the night of its allocation, under the name that snapshots store
    starts: float  # seconds since 1970
    ends: float | None
    approved: bool = False  # each of its bundles ends when its approval does


class Rule(Days):
    name: str
    value: float = np.nan
    is_two_sided: bool = False
    names_a_pair: bool = False
    campaign: str | None = None


class Dated(Days):
    promotion: Promotion


class Facts(BaseModel):
    currency: str = NO_CURRENCY
    decimals: int = 2
    tests: list[Test] = []
    rules: dict[int, Rule] = {}
    usual_discount: float = 1
    discounts_are_advised: bool = True
    has_promotions: bool = False
    catalog_read_at: datetime | None = None


class Snapshot:
    def __init__(self, database: sqlite3.Connection, pointer: dict[str, Any]) -> None:
        self.database, self.pointer = database, pointer
        [(text,)] = database.execute("SELECT facts FROM about")
        self.facts = Facts.model_validate_json(text)
        self.currency = Currency(self.facts.currency, self.facts.decimals)

    @classmethod
    def open(cls, config: Config, pointer: dict[str, Any]) -> "Snapshot":
        """The one that `serving/current.json` names. If that is none, it offers nothing."""
        if pointer["file"] is None:
            database = sqlite3.connect(":memory:", check_same_thread=False)
            database.executescript((resources.folder("sql") / "snapshot.sql").read_text())
            database.execute("INSERT INTO about VALUES ('{}')")
            return cls(database, pointer)
        uri = f"{serving_folder(config)}/{pointer['file']}"
        if storage.is_local(uri):
            return cls(_connect(Path(uri)), pointer)
        with tempfile.TemporaryDirectory(prefix="bundling-snapshot-") as folder:  # an open file outlives its name
            storage.copy(uri, f"{folder}/snapshot")
            return cls(_connect(Path(folder, "snapshot")), pointer)

    def running_test(self) -> Test | None:
        now = time.time()
        running = (test for test in self.facts.tests if test.starts <= now and (test.ends is None or now < test.ends))
        return next(running, None)

    def parent_of(self, alias: str) -> str | None:
        found = self.database.execute("SELECT product_id FROM aliases WHERE alias = ?", [alias]).fetchone()
        return found and found[0]

    def product(self, product_id: str) -> Product | None:
        found = self.database.execute("SELECT shown FROM products WHERE product_id = ?", [product_id]).fetchone()
        return found and Product.model_validate_json(found[0])

    def listed(self, focal_id: str) -> list[Listed]:
        query = "SELECT * FROM offers WHERE focal_id = ? AND approved >= ? ORDER BY place"
        return [
            Listed(*row) for row in self.database.execute(query, [focal_id, self.pointer.get("approved_only", False)])
        ]

    def promotions(self, focal_id: str) -> list[Dated]:
        if not self.facts.has_promotions:
            return []
        query = "SELECT about FROM promotions WHERE focal_id = ? ORDER BY place"
        return [Dated.model_validate_json(about) for (about,) in self.database.execute(query, [focal_id])]

    def campaign_of(self, row: Listed) -> str | None:
        return None if row.rule is None else self.facts.rules[row.rule].campaign

    def slots(self, focal_id: str) -> list[Slot]:
        """In any of its tests."""
        query = "SELECT * FROM test_offers WHERE experiment = ? AND focal_id = ?"
        return [Slot(*row) for test in self.facts.tests for row in self.database.execute(query, [test.name, focal_id])]

    def blocked_with(self, product_id: str) -> set[str]:
        query = "SELECT other_id FROM blocked WHERE product_id = ?"
        return {other for (other,) in self.database.execute(query, [product_id])}


def _connect(path: Path) -> sqlite3.Connection:
    database = sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro&immutable=1", uri=True, check_same_thread=False)
    database.execute(f"PRAGMA cache_size = -{CACHE_KB}")
    return database
