"""Give what release 0.2 stored the shape that release 0.3 wrote. A lake of format 2 may still hold such nights."""

from typing import Any

from bundling_tasks.aisle_model.posterior import OwnEffects
from bundling_tasks.catalog.products import load_products
from bundling_tasks.core import storage, tables
from bundling_tasks.core.config import Config
from bundling_tasks.core.lake import Night, read_table, write_table
from bundling_tasks.core.tables import PAIR, RATES
from bundling_tasks.inputs.canonical import NO_QUANTITY
from bundling_tasks.inputs.ingested import EVENT_SCHEMA
from bundling_tasks.partners.measuring import Measurer
from bundling_tasks.pipeline.migrations.amending import amending, with_columns
from bundling_tasks.pipeline.rewriting import edit_manifests, rewrite

STATUSES = ("kept", "rejected", "ignored", "empty")


def upgrade_ingested(config: Config, root: str) -> None:
    """It had fewer columns, and a folder for each day's kept rows."""
    for uri in storage.listing(f"{root}/ingest/files"):
        if uri.endswith(".json") and "layout" not in (record := storage.read_json(uri)):
            _merge_days(f"{root}/{record['folder']}")
            _upgrade_record(record)
            storage.write_json(uri, record)
    edit_manifests(config, "ingest", _upgrade_manifest)


def _merge_days(folder: str) -> None:
    for part, entry in storage.listing(folder).items():
        day = entry.base_name.removeprefix("part=")
        for number, file in enumerate(storage.parquet_files(part)):
            rewrite(file, lambda rows: with_columns(rows, EVENT_SCHEMA))
            if day not in STATUSES:
                storage.copy(file, f"{folder}/part=kept/{day}-{number}.parquet")
        if day not in STATUSES:
            storage.remove(part)


def _upgrade_manifest(manifest: dict[str, Any]) -> None:
    for record in manifest["facts"]["files"]:
        _upgrade_record(record)


def _upgrade_record(record: dict[str, Any]) -> None:
    if "layout" not in record:
        record |= {"layout": "", "accounts": False, "advice": []}
        for count in record["counts"]:
            if count["reason"] == "the quantity is zero or negative":
                count["reason"] = NO_QUANTITY


def upgrade_catalog(night: Night) -> None:
    """It knew of no kits, fees or currency, and kept the prices that shoppers had paid with the sessions."""
    if not night.manifest("catalog") or night.has(tables.APART):
        return
    with amending(night, "catalog") as out:
        products = night.read(tables.PRODUCTS)
        sessions = night.manifest("sessionize")
        if sessions and sessions["facts"].get("paid_prices"):
            paid = read_table(f"{night.folder}/sessionize/{sessions['token']}/prices").to_pandas()
            products["price"] = products.price.fillna(
                products.product_id.map(paid.set_index("product_id").paid).round(2)
            )
        out.write(tables.PRODUCTS, products)
        for table in (tables.LEFT_OUT, tables.APART):
            out.write(table, table.schema.empty_table())
        out.facts |= {"by_name": [], "currency": None}


def upgrade_sessions(night: Night) -> None:
    if night.manifest("sessionize") and "unchosen" not in night.facts("sessionize"):
        with amending(night, "sessionize", without=("sessions", "prices")) as out:
            write_table(out.uri(tables.SESSIONS), with_columns(night.arrow(tables.SESSIONS), tables.SESSIONS.schema))
            out.rows[tables.SESSIONS.name] = night.rows(tables.SESSIONS)
            out.facts |= {"unchosen": 0, "timeless": False}


def upgrade_pool(night: Night) -> None:
    """It stored no evidence, so its pairs are measured again."""
    if not night.manifest("pool") or not night.arrow(tables.POOL, ["evidence"])["evidence"].null_count:
        return
    measurer = Measurer.load(night, load_products(night))
    with amending(night, "pool") as out:
        out.write(tables.POOL, measurer.of(night.read(tables.POOL, PAIR)))
        out.write(tables.ARMS, measurer.of(night.read(tables.ARMS, ["arm", *PAIR, "row", "column"])))


def upgrade_posterior(night: Night) -> None:
    """Its aisle model had no terms for the baseline rates, and no own effects."""
    if not night.manifest("fit_aisle_model") or night.has(tables.OWN_EFFECTS):
        return
    with amending(night, "fit_aisle_model") as out:
        out.write(tables.DRAWS, night.read(tables.DRAWS).fillna(dict.fromkeys(RATES, 0.0)))
        out.write(tables.OWN_EFFECTS, OwnEffects().tested)
        out.facts["scaling"]["spread"] |= dict.fromkeys(RATES, 0.0)
        out.facts |= {"focal_sd": 0.0, "bundle_sd": 0.0}
