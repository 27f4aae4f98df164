"""Bring a lake of format 1 to format 2, which holds keyed hashes in place of e-mail addresses and phone numbers.

Each file is replaced whole and a hash is never hashed again, so an upgrade that was cut short is simply run again.
"""

import re
from datetime import date
from functools import partial
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bundling_tasks.core import storage, tables
from bundling_tasks.core.config import Config
from bundling_tasks.core.lake import Night
from bundling_tasks.experiment.plans import with_draws
from bundling_tasks.inputs.privacy import ADDRESS, MASK, Privacy, load_privacy
from bundling_tasks.pipeline.rewriting import edit_manifests, files_with, rewrite


def migrate(config: Config, root: str) -> None:
    privacy = load_privacy(config)
    for uri in storage.listing(f"{root}/ingest/batches"):
        if uri.endswith("-tidied"):  # raw rows that a crash left behind
            storage.remove(uri)
    for uri, columns in files_with(root, "user_id", "slot", "file").items():
        place = uri.removeprefix(f"{root}/").split("/")
        if (
            place[0] == "nights"
            and place[2::2] == [tables.EXPOSURES.stage, tables.EXPOSURES.name]
            and "slot" not in columns
        ):
            rewrite(uri, partial(_drawn, Night(config, date.fromisoformat(place[1])), privacy))
        elif "user_id" in columns or place[-1] == "rejects":
            rewrite(
                uri,
                partial(
                    _hashed, privacy, "part=rejected" in place or "part=ignored" in place or place[-1] == "rejects"
                ),
            )
    for uri in storage.listing(f"{root}/ingest/files"):
        if uri.endswith(".json") and _mask_counts(file := storage.read_json(uri)):
            storage.write_json(uri, file)
    edit_manifests(config, "ingest", lambda manifest: [_mask_counts(file) for file in manifest["facts"]["files"]])
    edit_manifests(
        config, "exposures", lambda manifest: manifest["digests"].setdefault("sold", manifest["fingerprint"])
    )


def _drawn(night: Night, privacy: Privacy, exposures: pa.Table) -> pa.Table:
    """The storefront drew each arm from the raw id, so the draws must be taken before that is lost."""
    variants = (
        night.read(tables.VARIANTS) if night.has(tables.VARIANTS) else pd.DataFrame(columns=list(tables.VARIANTS.types))
    )
    rows = with_draws(exposures.to_pandas(), night.config, variants.set_index("product_id").parent_id)
    for name in rows.columns.difference(exposures.column_names):
        exposures = exposures.append_column(name, pa.array(rows[name]))
    return _hashed(privacy, False, exposures.replace_schema_metadata())


def _hashed(privacy: Privacy, unusable: bool, rows: pa.Table) -> pa.Table:
    """In a row that could not be used, the cells may have slipped, and an address may stand in any of them."""
    for place, field in enumerate(rows.schema):
        values = rows[place]
        if field.type not in (pa.string(), pa.large_string()):
            continue
        if field.name in ("user_id", "order_id", "event_id"):
            ids = pc.unique(values if field.name == "user_id" else values.filter(pc.match_substring(values, "@")))
            stored = pa.array(privacy.stored(ids.to_pandas()), field.type)
            rows = rows.set_column(place, field, pc.coalesce(stored.take(pc.index_in(values, ids)), values))
        elif unusable and field.name != "file":
            rows = rows.set_column(place, field, pc.replace_substring_regex(values, ADDRESS, MASK))
    return rows


def _mask_counts(file: dict[str, Any]) -> bool:
    exposed = [count for count in file["counts"] if "@" in (count["reason"] or "")]
    for count in exposed:
        count["reason"] = re.sub(ADDRESS, MASK, count["reason"])
    return bool(exposed)
