"""Snapshots written by hand, so that the service can be tested without a night."""

import json
import sqlite3
import sys
import uuid
from contextlib import closing, contextmanager
from pathlib import Path

from bundling_tasks import resources
from bundling_tasks.core.config import load_config
from bundling_tasks.core.showing import serving_folder, serving_pointer
from bundling_tasks.offers.places import Place, Promotion, offer_id, offer_name
from tests import servers

PRICES = {"tea": "3.50", "mug": "6.05", "jam": "2.25", "bun": "0.80", "cap": "9.00"}
CAPS = [
    {"variant_id": "cap-s", "label": "S", "price": "8.00", "in_stock": False, "platform_id": None},
    {"variant_id": "cap-m", "label": "M", "price": "9.00", "in_stock": True, "platform_id": None},
    {"variant_id": "cap-l", "label": "L", "price": "11.00", "in_stock": True, "platform_id": None},
]
# The main product, the add-on, the discount and the chance.
OFFERS = [
    ("tea", "mug", 0.1, 0.05),
    ("tea", "jam", 0.2, 0.04),
    ("bun", "jam", 0.1, 0.03),
    ("mug", "cap", 0.25, 0.01),
    ("cap", "bun", 0.1, 0.01),
]
SALT, HOLDOUT = "pepper", 0.25


def dated(row):
    choices = [row.get(f"{addon}_id") or row.get(f"{addon}_choices") for addon in ("addon", "addon_2", "addon_3")]
    addons = [Place(tuple(each.split(";"))) for each in choices if each]
    places = Place((row["product_id"],), row.get("quantity", 1)), *addons
    share, price = float(row.get("value", "0%")[:-1]) / 100, float(row["price"]) if "price" in row else None
    promotion = Promotion(
        offer_id(places), offer_name(places, {}), places, share, price, row.get("rule") == "pin", row.get("campaign")
    )
    return {"promotion": promotion} | {edge: row[edge] for edge in ("start", "end") if edge in row}


def publish(
    shop,
    offers=OFFERS,
    night="2026-03-01",
    arms=(),
    ends=None,
    blocked=(),
    shown=None,
    rules=None,
    promotions=(),
    approved=False,
):
    """`arms` puts tea on test, with one add-on in each slot. An add-on that starts with a dash is only kept.

    `promotions` are rows of a rules file.
    """
    config = load_config(shop.config)
    path = Path(serving_folder(config), f"{uuid.uuid4().hex}.sqlite")
    path.parent.mkdir(parents=True, exist_ok=True)
    test = {
        "name": "t",
        "salt": SALT,
        "holdout": HOLDOUT,
        "discount_slots": 1,
        "deal": night,
        "starts": 0,
        "ends": ends,
        "approved": approved,
    }
    slots = sum(not addon.startswith("-") for addon in arms)
    with closing(sqlite3.connect(path)) as database, database:
        database.executescript((resources.folder("sql") / "snapshot.sql").read_text())

        def insert(table, *row):
            database.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", row)

        insert(
            "about",
            json.dumps(
                {
                    "currency": "EUR",
                    "decimals": 2,
                    "tests": [test] if arms else [],
                    "rules": rules or {},
                    "has_promotions": True,
                }
            ),
        )
        for place, row in enumerate(promotions):
            insert("promotions", row["product_id"], place, json.dumps(dated(row)))
        for key, price in (dict.fromkeys(shown or ()) | PRICES).items():
            product = {"product_id": key, "name": key.title(), "price": price, "variants": CAPS if key == "cap" else []}
            product |= {"image": None, "url": f"/{key}", "platform_id": None} | (shown or {}).get(key, {})
            insert("products", key, json.dumps(product))
            for variant in product["variants"]:
                insert("aliases", variant["variant_id"], key)
        for place, (main, addon, discount, chance) in enumerate(offers):
            insert("offers", main, place, addon, discount, chance, True, False, None)
        for slot, addon in enumerate(arms):
            insert(
                "test_offers", "t", "tea", slot if slot < slots else -1, slots, 0, addon.lstrip("-"), 0.15, True, None
            )
        for pair in blocked:
            insert("blocked", *pair)
            insert("blocked", *reversed(pair))
    draft = path.with_suffix(".json")
    draft.write_text(json.dumps({"file": path.name, "night": night}))
    draft.replace(serving_pointer(config))


@contextmanager
def serving(shop, port=None, **options):
    """The real command. It gives its address and its process."""
    port = port or servers.free_port()
    command = [sys.executable, "-m", "bundling_tasks", "serve", "--config", shop.config, "--port", port]
    with servers.running(command, port, **options) as process:
        yield f"http://127.0.0.1:{port}", process
