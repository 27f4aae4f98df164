"""The lake: each stage's tables for each night, committed by a manifest.

    format.json
    ingest/files/KEY.json               what one input file held
    ingest/batches/TOKEN/file=KEY/      its clean events by day, and its rejects
    nights/DATE/STAGE.json              the manifest: fingerprint, row counts, and the TOKEN that is current
    nights/DATE/STAGE/TOKEN/TABLE       Parquet
    experiments/NAME/, tuning/DATE.json

A stage writes under a fresh token and then replaces its manifest in one step. That needs no rename
of folders, so it is as safe in an object store as on disk.
"""

import hashlib
import json
import logging
import os
import tempfile
import uuid
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock

from bundling_tasks import storage
from bundling_tasks.config import Config
from bundling_tasks.errors import BundlingError
from bundling_tasks.stages import NIGHTLY

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger(__name__)

FORMAT = 1


def digest(*values: Any) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True, default=str).encode()).hexdigest()[:20]


def new_token() -> str:
    return uuid.uuid4().hex[:12]


def open_lake(config: Config, create: bool = False) -> str:
    """The lake's root, once its format is known to be one that this release reads."""
    root = config.lake.path.rstrip("/")
    marker = storage.read_json(f"{root}/format.json")
    if marker is None and create:
        storage.write_json(f"{root}/format.json", {"format": FORMAT})
    elif marker is not None and marker["format"] > FORMAT:
        raise BundlingError(
            f"The lake at {root} has format version {marker['format']}, and this release reads up to {FORMAT}. "
            "Upgrade bundling, or set lake.path to another folder."
        )
    return root


def lock(config: Config, *name: object) -> FileLock:
    """Keeps runs on one machine from doing the same work at once. The lake is correct without it."""
    folder = Path(tempfile.gettempdir()) / f"bundling-locks-{os.getuid()}"
    folder.mkdir(exist_ok=True)
    return FileLock(folder / digest(config.lake.path, name))


def read_table(uri: str, columns: list[str] | None = None, filters: Any = None) -> pa.Table:
    filesystem, path = storage.locate(uri)
    return pq.read_table(path, filesystem=filesystem, columns=columns, filters=filters, partitioning=None)


def table_writer(uri: str, schema: pa.Schema) -> pq.ParquetWriter:
    storage.make_parent(uri)
    filesystem, path = storage.locate(uri)
    return pq.ParquetWriter(path, schema, filesystem=filesystem)


def write_table(uri: str, rows: "pd.DataFrame | pa.Table") -> None:
    table = rows if isinstance(rows, pa.Table) else pa.Table.from_pandas(rows, preserve_index=False)
    with table_writer(uri, table.schema) as writer:
        writer.write_table(table)


def nights(config: Config) -> list[date]:
    folders = storage.listing(f"{open_lake(config)}/nights").values()
    return [date.fromisoformat(folder.base_name) for folder in folders if folder.base_name[:1].isdigit()]


@dataclass(frozen=True)
class Night:
    """One shop day's place in the lake."""

    config: Config
    day: date
    accept_volume: bool = False  # the person who started the run vouches for a quiet or empty day

    @property
    def root(self) -> str:
        return self.config.lake.path.rstrip("/")

    @property
    def folder(self) -> str:
        return f"{self.root}/nights/{self.day}"

    def manifest(self, stage: str) -> dict[str, Any] | None:
        return storage.read_json(f"{self.folder}/{stage}.json")

    def committed(self, stage: str) -> dict[str, Any]:
        manifest = self.manifest(stage)
        if manifest is None:
            open_lake(self.config)
            raise BundlingError(
                f"The lake at {self.root} has no `{stage}` output for {self.day}: that night has not run so far, "
                f"or has expired. Run `bundling run --date {self.day}` with this config."
            )
        return manifest

    def facts(self, stage: str) -> dict[str, Any]:
        return self.committed(stage)["facts"]

    def uri(self, stage: str, table: str) -> str:
        return f"{self.folder}/{stage}/{self.committed(stage)['token']}/{table}"

    def has(self, stage: str, table: str) -> bool:
        return table in (self.manifest(stage) or {}).get("rows", {})

    def arrow(self, stage: str, table: str, columns: list[str] | None = None, filters: Any = None) -> pa.Table:
        return read_table(self.uri(stage, table), columns, filters)

    def read(self, stage: str, table: str, columns: list[str] | None = None, filters: Any = None) -> "pd.DataFrame":
        return self.arrow(stage, table, columns, filters).to_pandas()

    def nightly_manifests(self, before: str) -> dict[str, dict[str, Any]]:
        """The manifests of the nightly stages up to `before`, in order."""
        return {stage: self.committed(stage) for stage in NIGHTLY[: NIGHTLY.index(before)]}

    def latest_with(self, stage: str) -> "Night":
        """This night if it has finished `stage`, otherwise the newest earlier night that has."""
        for day in reversed(nights(self.config)):
            if day <= self.day and (night := replace(self, day=day)).manifest(stage):
                return night
        raise BundlingError(f"No night in the lake at {self.root} has got as far as `{stage}`. Run a night first.")


@dataclass
class Output:
    """What a stage is writing. Nobody sees it until its manifest is committed."""

    folder: str
    rows: dict[str, int] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    digests: dict[str, str] = field(default_factory=dict)  # parts that later stages may depend on alone

    def uri(self, table: str) -> str:
        return f"{self.folder}/{table}"

    def write(self, table: str, rows: "pd.DataFrame | pa.Table") -> None:
        write_table(self.uri(table), rows)
        self.rows[table] = len(rows)

    def note(self, text: str) -> None:
        """Tell the user something: in the log, the report and `pipeline_runs`."""
        log.warning("%s", text)
        self.notes.append(text)
