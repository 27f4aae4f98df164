"""Read and change what a stage has committed.

An output keeps its token, which the warehouse and published.json know it by. Each file is replaced whole, and the
manifest last, so a step that was cut short finds its work still to do.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from bundling_tasks.core import storage
from bundling_tasks.core.config import Config
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.core.lake import DamagedOutput, Night, as_arrow, nights, read_table
from bundling_tasks.core.rewriting import rewrite
from bundling_tasks.core.showing import as_published

log = logging.getLogger(__name__)

Step = Callable[[Night], None]


def upgrade_nights(config: Config, steps: Sequence[Step]) -> None:
    """Each night as it was last run, and as it was published. An output that is damaged or missing holds up no other."""
    for day in nights(config):
        log.info("Upgrading the night of %s", day)
        night = Night(config, day)
        for step in steps:
            try:
                step(night)
                if (published := as_published(night)).pinned:
                    step(published)
            except BundlingError as error:
                log.warning("%s", error)


def has(night: Night, stage: str, table: str) -> bool:
    return table in (night.manifest(stage) or {}).get("rows", {})


def uri_of(night: Night, stage: str, table: str) -> str:
    """It is checked to be whole first."""
    uri = f"{night.folder}/{stage}/{night.committed(stage)['token']}/{table}"
    if not has(night, stage, table) or night.damage(stage, [table]):
        raise DamagedOutput(night, stage, uri)
    return uri


def columns_of(night: Night, stage: str, table: str) -> list[str]:
    filesystem, path = storage.locate(uri_of(night, stage, table))
    return pq.ParquetDataset(path, filesystem, partitioning=None).schema.names


def arrow(night: Night, stage: str, table: str, columns: list[str] | None = None) -> pa.Table:
    uri = uri_of(night, stage, table)
    if columns and not set(columns).issubset(columns_of(night, stage, table)):  # damage kept an earlier step from it
        raise DamagedOutput(night, stage, uri)
    return read_table(uri, columns).replace_schema_metadata()


def frame(night: Night, stage: str, table: str, columns: list[str] | None = None) -> pd.DataFrame:
    return arrow(night, stage, table, columns).to_pandas()


@dataclass
class Amendment:
    stage_folder: str
    manifest: dict[str, Any]

    @property
    def facts(self) -> dict[str, Any]:
        return self.manifest["facts"]

    def write(self, table: str, rows: pd.DataFrame | pa.Table, types: dict[str, pa.DataType] | None = None) -> None:
        """With `types`, just those columns. A table that is replaced must keep its number of rows."""
        rows = with_columns(as_arrow(rows), pa.schema(types)) if types else as_arrow(rows)
        content = pa.BufferOutputStream()
        pq.write_table(rows.replace_schema_metadata(), content)
        storage.write_bytes(f"{self.stage_folder}/{self.manifest['token']}/{table}", content.getvalue().to_pybytes())
        self.manifest["rows"][table] = len(rows)


@contextmanager
def amending(night: Night, stage: str) -> Iterator[Amendment]:
    """The changed manifest is committed at the end: in published.json, if that is where the night has it from."""
    pins = f"{night.folder}/published.json"
    # The night's own copy of a pinned manifest lacks what the same step has amended already.
    manifest = storage.read_json(pins)[stage] if stage in night.pinned else night.committed(stage)
    out = Amendment(f"{night.folder}/{stage}", deepcopy(manifest))
    yield out
    if stage in night.pinned:
        storage.write_json(pins, storage.read_json(pins) | {stage: out.manifest})
    else:
        storage.write_json(f"{night.folder}/{stage}.json", out.manifest)


def with_columns(rows: pa.Table, schema: pa.Schema) -> pa.Table:
    """Those that it lacks are empty."""
    columns = [rows[each.name] if each.name in rows.column_names else pa.nulls(len(rows), each.type) for each in schema]
    return pa.table(columns, schema.names).cast(schema)


def change_files(night: Night, stage: str, table: str, change: Callable[[pa.Table], pa.Table]) -> None:
    """An engine may have written the table in several. The change must keep each row, and be harmless if made twice."""
    for file in storage.parquet_files(uri_of(night, stage, table)):
        rewrite(file, change)


def with_values(rows: pa.Table, values: dict[str, Any]) -> pa.Table:
    """With these columns replaced or appended."""
    return pa.table({name: rows[name] for name in rows.column_names} | values)
