"""Bring a lake of format 1 to format 2, which holds keyed hashes in place of e-mail addresses and phone numbers.

Each file is replaced whole and a hash is never hashed again, so an upgrade that was cut short is simply run again.
"""

import hashlib
import hmac
import os
import re
import secrets
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bundling_tasks.core import storage
from bundling_tasks.core.config import Config
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.core.lake import Night, read_table
from bundling_tasks.core.rewriting import edit_manifests, files_with, rewrite
from bundling_tasks.pipeline.migrations.amending import frame, has, with_values

KEY_VARIABLE = "BUNDLING_ID_KEY"
PREFIX, DIGITS = "id:", 24  # of a hash
PHONE = re.compile(
    r"^(\+[ (]*([0-9][ ().-]*){7,15}|\(?0[ )]*[1-9][ ()./-]*([0-9][ ()./-]*){7,12}|00[1-9][0-9]{9,12}"
    r"|([0-9]{1,3}[ .-]?)?\(?[0-9]{2,4}[ ).-]+[0-9]{3,5}[ .-][0-9]{3,4}|[0-9]{5}[ -][0-9]{5}|[0-9]{3}([ -][0-9]{2}){3})$"
)
ADDRESS, MASK = r"[^\s,;:]+@[^\s,;:]+", "(an e-mail address)"
NOT_DRAWN = -1


def migrate(config: Config, root: str) -> None:
    key = _key(root)
    for uri in storage.listing(f"{root}/ingest/batches"):
        if uri.endswith("-tidied"):  # raw rows that a crash left behind
            storage.remove(uri)
    files, damaged = files_with(root, "user_id", "slot", "file")
    for uri in damaged:
        if uri.startswith(f"{root}/ingest/"):  # a crash left it half written, with ids that must not stay unhashed
            storage.remove(uri)
    for uri, columns in files.items():
        place = uri.removeprefix(f"{root}/").split("/")
        is_unusable = "part=rejected" in place or "part=ignored" in place or place[-1] == "rejects"
        if place[0] == "nights" and place[2::2] == ["exposures", "exposures"] and "slot" not in columns:
            rewrite(uri, partial(_drawn, Night(config, date.fromisoformat(place[1])), key))
        elif "user_id" in columns or place[-1] == "rejects":
            rewrite(uri, partial(_hashed, key, is_unusable))
    for uri in storage.listing(f"{root}/ingest/files"):
        if uri.endswith(".json") and _mask_counts(file := storage.read_json(uri)):
            storage.write_json(uri, file)
    edit_manifests(config, "ingest", lambda manifest: [_mask_counts(file) for file in manifest["facts"]["files"]])


def _key(root: str) -> bytes:
    """The environment's, or else one that the lake keeps. Its check value stops a second attempt from using another."""
    key, key_uri = os.environ.get(KEY_VARIABLE, "").strip().encode(), f"{root}/shoppers/key"
    check = storage.read_json(check_uri := f"{root}/shoppers/key-check.json")
    if not key and check is None and not storage.exists(key_uri):
        storage.write_bytes(key_uri, secrets.token_hex(32).encode())
    if not key and storage.exists(key_uri):
        key = storage.read_bytes(key_uri).strip()
    found = hmac.digest(key, b"", "sha256").hex()
    if check not in (None, found):
        raise BundlingError(f"The upgrade of the lake at {root} began with another key. Set {KEY_VARIABLE} to that.")
    storage.write_json(check_uri, found)
    return key


def _stored_id(key: bytes, shopper: str | None) -> str | None:
    if shopper and "@" in shopper:
        plain = shopper.lower()
    elif shopper and PHONE.match(shopper):
        plain = re.sub("[^0-9]", "", shopper)
    else:
        return shopper
    return PREFIX + hmac.digest(key, plain.encode(), "sha256").hex()[:DIGITS]


def _drawn(night: Night, key: bytes, exposures: pa.Table) -> pa.Table:
    """The storefront drew each arm from the raw id, so the draws must be taken before that is lost."""
    rows = exposures.select(["day", "user_id", "focal_id"]).to_pandas(ignore_metadata=True)
    if has(night, "catalog", "variants"):
        parents = frame(night, "catalog", "variants").set_index("product_id").parent_id
        rows["focal_id"] = rows.focal_id.map(parents).combine_first(rows.focal_id)
    slots = np.full((len(rows), 2), NOT_DRAWN)
    for plan in _plans(night.root):
        bundles = read_table(f"{night.root}/experiments/{plan['name']}/{plan['token']}.parquet").to_pandas()
        arms = dict(zip(bundles.focal_id, bundles.slots, strict=True))
        is_running = rows.day.between(pd.Timestamp(plan["start"]), pd.Timestamp(plan["end"] or "2100-01-01"))
        for row in rows[is_running & rows.user_id.notna()].itertuples():
            slots[row.Index] = _draw(plan, row.user_id, row.focal_id, arms.get(row.focal_id))
    # No plan had a holdout yet, or was adaptive.
    unused = {"held_out": np.zeros(len(rows), bool), "ticket": np.zeros(len(rows), np.int64)}
    return _hashed(key, False, with_values(exposures, {"slot": slots[:, 0], "discount_slot": slots[:, 1]} | unused))


def _plans(root: str) -> list[dict[str, Any]]:
    found = [storage.read_json(f"{folder}/plan.json") for folder in storage.listing(f"{root}/experiments")]
    return sorted(filter(None, found), key=lambda plan: (plan["start"], plan["name"]))


def _draw(plan: dict[str, Any], shopper: str, focal: str, arms: int | None) -> tuple[int, int]:
    """The slots of the arm and of the discount. A focal that is not on test has no `arms`."""
    if not arms:
        return NOT_DRAWN, NOT_DRAWN
    hashed = hashlib.sha256(f"{plan['salt']}|{shopper}|{focal}".encode()).hexdigest()
    return int(hashed[:8], 16) % arms, int(hashed[8:16], 16) % (len(plan["discounts"]) or 1)


def _hashed(key: bytes, unusable: bool, rows: pa.Table) -> pa.Table:
    """In a row that could not be used, the cells may have slipped, and an address may stand in any of them."""
    for place, field in enumerate(rows.schema):
        values = rows[place]
        if field.type not in (pa.string(), pa.large_string()):
            continue
        if field.name in ("user_id", "order_id", "event_id"):
            ids = pc.unique(values if field.name == "user_id" else values.filter(pc.match_substring(values, "@")))
            stored = pa.array([_stored_id(key, each) for each in ids.to_pylist()], field.type)
            rows = rows.set_column(place, field, pc.coalesce(stored.take(pc.index_in(values, ids)), values))
        elif unusable and field.name != "file":
            rows = rows.set_column(place, field, pc.replace_substring_regex(values, ADDRESS, MASK))
    return rows


def _mask_counts(file: dict[str, Any]) -> bool:
    exposed = [count for count in file["counts"] if "@" in (count["reason"] or "")]
    for count in exposed:
        count["reason"] = re.sub(ADDRESS, MASK, count["reason"])
    return bool(exposed)
