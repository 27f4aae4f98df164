"""Give what release 0.2 stored the shape that release 0.3 wrote. A lake of format 2 may still hold such nights."""

from typing import Any

import pandas as pd
import pyarrow as pa

from bundling_tasks.core import storage
from bundling_tasks.core.config import Config
from bundling_tasks.core.lake import Night
from bundling_tasks.core.rewriting import edit_manifests
from bundling_tasks.core.tables.declaring import BOOL, FLOAT, INT, TEXT, of_type
from bundling_tasks.pipeline.migrations.amending import amending, arrow, frame, has, with_values

STATUSES = ("kept", "rejected", "ignored", "empty")
RATES = ("addon_rate", "category_rate")
LEFT_OUT = of_type(TEXT, "product_id", "name", "reason") | {"lines": INT}
APART = of_type(TEXT, "product_id", "other_id") | {"holds": BOOL}
OWN_EFFECTS = of_type(TEXT, "focal_id", "addon_id") | of_type(FLOAT, "effect", "sd", "expected", "trust")


def upgrade_ingested(config: Config, root: str) -> None:
    """It had a folder for each day's kept rows."""
    for uri in storage.listing(f"{root}/ingest/files"):
        if uri.endswith(".json") and "layout" not in (record := storage.read_json(uri)):
            _merge_days(f"{root}/{record['folder']}")
            _upgrade_record(record)
            storage.write_json(uri, record)
    edit_manifests(config, "ingest", _upgrade_manifest)


def _merge_days(folder: str) -> None:
    for part, entry in storage.listing(folder).items():
        if (day := entry.base_name.removeprefix("part=")) not in STATUSES:
            for file in storage.parquet_files(part):
                storage.copy(file, f"{folder}/part=kept/{day}-{file.rpartition('/')[2]}")
            storage.remove(part)


def _upgrade_manifest(manifest: dict[str, Any]) -> None:
    for record in manifest["facts"]["files"]:
        _upgrade_record(record)


def _upgrade_record(record: dict[str, Any]) -> None:
    if "layout" not in record:
        record |= {"layout": "", "accounts": False, "advice": []}
        for count in record["counts"]:
            if count["reason"] == "the quantity is zero or negative":
                count["reason"] = "the quantity is zero"


def upgrade_catalog(night: Night) -> None:
    """It knew of no kits, fees or currency, and kept the prices that shoppers had paid with the sessions."""
    if not night.manifest("catalog") or has(night, "catalog", "apart"):
        return
    with amending(night, "catalog") as out:
        if has(night, "sessionize", "prices") and night.facts("sessionize").get("paid_prices"):
            products = arrow(night, "catalog", "products")
            paid = frame(night, "sessionize", "prices").set_index("product_id").paid.round(2)
            price = products["price"].to_pandas().fillna(products["product_id"].to_pandas().map(paid))
            out.write("products", with_values(products, {"price": pa.array(price, FLOAT)}))
        out.write("left_out", pd.DataFrame(), LEFT_OUT)
        out.write("apart", pd.DataFrame(), APART)
        out.facts.update(by_name=[], currency=None)


def upgrade_sessions(night: Night) -> None:
    if night.manifest("sessionize") and "unchosen" not in night.facts("sessionize"):
        with amending(night, "sessionize") as out:
            out.facts.update(unchosen=0, timeless=False)


def upgrade_posterior(night: Night) -> None:
    """Its aisle model had no terms for the baseline rates, and no own effects."""
    if not night.manifest("fit_aisle_model") or has(night, "fit_aisle_model", "own_effects"):
        return
    with amending(night, "fit_aisle_model") as out:
        out.write("draws", frame(night, "fit_aisle_model", "draws").assign(**dict.fromkeys(RATES, 0.0)))
        out.write("own_effects", pd.DataFrame(), OWN_EFFECTS)
        out.facts["scaling"]["spread"] |= dict.fromkeys(RATES, 0.0)
        out.facts.update(focal_sd=0.0, bundle_sd=0.0)
