"""The snapshot that the service answers from. `sql/snapshot.sql` describes it, and publishing writes it."""

import json
import sqlite3
import tempfile
import time
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from pydantic_core import from_json, to_json

from bundling_tasks import resources
from bundling_tasks.core import storage
from bundling_tasks.core.config import Config
from bundling_tasks.core.money import NO_CURRENCY
from bundling_tasks.core.showing import serving_folder, serving_pointer
from bundling_tasks.serving.pricing import priced

CACHE_KB = 64_000  # holds the snapshot of a shop with 130,000 products on offer
REMEMBERED = 30_000  # answers to each question; an offer takes about 600 bytes, and 150 more for each variant


class Listed(NamedTuple):
    addon_id: str
    discount: float
    chance: float
    pinned: bool


class Slot(NamedTuple):
    slot: int
    slots: int
    discount_slot: int
    addon_id: str
    discount: float
    allowed: bool


@dataclass(frozen=True)
class Test:
    name: str
    salt: str
    holdout: float
    discount_slots: int
    deal: str  # the night of its allocation, under the name that snapshots store
    starts: float  # seconds since 1970
    ends: float | None


class Snapshot:
    def __init__(self, database: sqlite3.Connection, pointer: dict[str, Any]) -> None:
        self.database, self.pointer = database, pointer
        [(text,)] = database.execute("SELECT facts FROM about")
        facts = json.loads(text)
        self.currency: str = facts["currency"]
        self.decimals: int = facts["decimals"]
        self.tests = [Test(**test) for test in facts["tests"]]
        # A snapshot never changes. Remembering its answers saves a third of a request's time.
        self.product_id = lru_cache(REMEMBERED)(self._product_id)
        self.listed = lru_cache(REMEMBERED)(self._listed)
        self.offer_json = lru_cache(REMEMBERED)(self._offer_json)

    @classmethod
    def empty(cls) -> "Snapshot":
        """Until a night is published."""
        database = sqlite3.connect(":memory:", check_same_thread=False)
        database.executescript((resources.folder("sql") / "snapshot.sql").read_text())
        facts = {"currency": NO_CURRENCY, "decimals": 2, "tests": []}
        database.execute("INSERT INTO about VALUES (?)", [json.dumps(facts)])
        return cls(database, {"night": None, "approved_only": True})

    def newest(self, config: Config) -> "Snapshot":
        """Itself, unless another has been published."""
        pointer = storage.read_json(serving_pointer(config))
        if pointer is None or pointer == self.pointer:
            return self
        uri = f"{serving_folder(config)}/{pointer['file']}"
        if storage.is_local(uri):
            return Snapshot(_open(Path(uri)), pointer)
        with tempfile.TemporaryDirectory(prefix="bundling-snapshot-") as folder:  # an open file outlives its name
            storage.copy(uri, f"{folder}/snapshot")
            return Snapshot(_open(Path(folder, "snapshot")), pointer)

    def running_test(self) -> Test | None:
        now = time.time()
        return next(
            (test for test in self.tests if test.starts <= now and (test.ends is None or now < test.ends)), None
        )

    def _product_id(self, alias: str) -> str:
        found = self.database.execute("SELECT product_id FROM aliases WHERE alias = ?", [alias]).fetchone()
        return found[0] if found else alias

    def product(self, product_id: str) -> dict[str, Any]:
        [(shown,)] = self.database.execute("SELECT shown FROM products WHERE product_id = ?", [product_id])
        return from_json(shown)

    def _offer_json(self, main: str, addon: str, discount: float) -> bytes:
        """An offer, but for its token."""
        offer = priced(self.product(main), self.product(addon), Decimal(str(discount)), self.decimals)
        return to_json({"currency": self.currency} | offer)

    def _listed(self, focal_id: str) -> tuple[Listed, ...]:
        query = (
            "SELECT addon_id, discount, chance, pinned FROM offers WHERE focal_id = ? AND approved >= ? ORDER BY place"
        )
        return tuple(map(Listed._make, self.database.execute(query, [focal_id, self.pointer["approved_only"]])))

    def slots(self, test: Test, focal_id: str) -> list[Slot]:
        columns = ", ".join(Slot._fields)
        query = f"SELECT {columns} FROM test_offers WHERE experiment = ? AND focal_id = ?"
        return list(map(Slot._make, self.database.execute(query, [test.name, focal_id])))

    def blocked_with(self, product_id: str) -> set[str]:
        return {
            other
            for (other,) in self.database.execute("SELECT other_id FROM blocked WHERE product_id = ?", [product_id])
        }


def _open(path: Path) -> sqlite3.Connection:
    database = sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro&immutable=1", uri=True, check_same_thread=False)
    database.execute(f"PRAGMA cache_size = -{CACHE_KB}")
    return database
