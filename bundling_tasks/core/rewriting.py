"""Change, in place, what the lake holds of shoppers. The upgrade of its format and `bundling forget` share this."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from bundling_tasks.core import storage
from bundling_tasks.core.config import Config
from bundling_tasks.core.lake import Night, new_token, nights

_NOT_TABLES = (".json", ".html", ".crc", ".draft", ".claim", "_SUCCESS")


def files_with(root: str, *columns: str) -> tuple[dict[str, list[str]], list[str]]:
    """Each Parquet file that has any of the columns, with those that it has; and the files that are too damaged to tell."""
    found, damaged = {}, []
    for folder in ("ingest/batches", "nights", "experiments"):
        for uri, entry in storage.listing(f"{root}/{folder}", recursive=True).items():
            if (
                entry.is_file
                and entry.size
                and not uri.endswith(_NOT_TABLES)
                and "/checks/" not in uri.removeprefix(root)
            ):
                filesystem, path = storage.locate(uri)
                try:
                    names = pq.read_schema(path, filesystem=filesystem).names
                except (pa.ArrowInvalid, OSError):
                    damaged.append(uri)
                    continue
                if has := [name for name in columns if name in names]:
                    found[uri] = has
    return found, damaged


def batches(uri: str, columns: list[str] | None = None) -> Iterator[pa.Table]:
    filesystem, path = storage.locate(uri)
    with pq.ParquetFile(path, filesystem=filesystem) as file:
        if not file.metadata.num_rows:
            yield file.read(columns)
        for batch in file.iter_batches(500_000, columns=columns):
            yield pa.table(batch)


def rewrite(uri: str, change: Callable[[pa.Table], pa.Table]) -> None:
    """A reader sees the old file or the new one, never a part."""
    local = storage.is_local(uri)
    draft = (Path(uri).parent if local else Path(tempfile.gettempdir())) / f".{new_token()}.draft"
    try:
        changed = map(change, batches(uri))
        with pq.ParquetWriter(draft, (first := next(changed)).schema) as writer:
            for table in chain([first], changed):
                writer.write_table(table)
        if local:
            shutil.copymode(uri, draft)
            with draft.open("rb") as file:
                os.fsync(file.fileno())
            draft.replace(uri)
        else:
            storage.copy(str(draft), uri)
    finally:
        draft.unlink(missing_ok=True)


def edit_manifests(config: Config, stage: str, edit: Callable[[dict[str, Any]], object]) -> None:
    for night in (Night(config, day) for day in nights(config)):
        if manifest := night.manifest(stage):
            edit(manifest)
            if manifest != night.manifest(stage):
                storage.write_json(f"{night.folder}/{stage}.json", manifest)
