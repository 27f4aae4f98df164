"""Read a surveyed file with DuckDB, and judge whether too much of it was rejected."""

from collections.abc import Iterator
from contextlib import contextmanager

import duckdb
import pyarrow as pa

from bundling_tasks.core.config import Reading
from bundling_tasks.core.engines.duckdb import DuckDB, duckdb_engine
from bundling_tasks.inputs.canonical import ORDINARY, define_rows
from bundling_tasks.inputs.source import Source

FEW_REJECTS = 5  # so few never stop a night, unless they are all that a catalogue's file has


@contextmanager
def rows_of(source: Source, reading: Reading) -> Iterator[duckdb.DuckDBPyRelation]:
    """The file's canonical rows, in its order, as a relation that can be read once."""
    with duckdb_engine(reading.timezone, one_thread=True) as engine:
        view = stream_rows(engine, {source.file.uri: source}, reading)
        yield engine.connection.sql(f"FROM {view} WHERE status <> 'empty'")


def stream_rows(engine: DuckDB, sources: dict[str, Source], reading: Reading) -> str:
    """The name of a view of the files' canonical rows, which can be read once.

    The files must have one layout. A row's `file` is the key of its source.
    """
    layout = next(iter(sources.values())).layout

    def batches() -> Iterator[pa.RecordBatch]:
        for key, source in sources.items():
            for rows in source.batches():
                yield from rows.append_column("file", pa.repeat(key, len(rows))).to_batches()

    schema = layout.wanted.schema.append(pa.field("file", pa.string()))
    engine.load("stream", pa.RecordBatchReader.from_batches(schema, batches()))
    return define_rows(engine, layout, reading, "stream")


def cause(reason: str) -> str:
    """A reason without the detail that belongs to one row."""
    return reason.split(": ")[0]


def rejected_share(kept: int, rejected: dict[str, int]) -> float:
    """The share of a file's rows that counts against it. Ignored event types do not water it down."""
    faulty = sum(count for reason, count in rejected.items() if reason not in ORDINARY)
    return 0.0 if faulty == 0 or (faulty <= FEW_REJECTS and kept > 0) else faulty / (faulty + kept)
