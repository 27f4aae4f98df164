"""DuckDB's stream of events, written as Spark writes them: Parquet in a folder for each file and part."""

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from bundling_tasks.core import storage
from bundling_tasks.core.lake import new_token

# Times and ids differ too much for a dictionary of them to repay its making.
REPEATING = ["status", "reason", "day", "event_type", "quantity", "currency", "name", "brand", "path", "mark"]


def write_events(batches: pa.RecordBatchReader, folder: str) -> None:
    """Rows come file by file, so this is several times as quick as a writer that takes them in any order."""
    writers: dict[tuple[str, str], pq.ParquetWriter] = {}
    try:
        for batch in batches:
            for file in pc.unique(batch["file"]).to_pylist():
                if any(file != earlier for earlier, _ in writers):
                    _close(writers)
                of_file = _where(batch, "file", file)
                for part in pc.unique(of_file["part"]).to_pylist():
                    rows = _where(of_file, "part", part)
                    if (file, part) not in writers:
                        writers[file, part] = _open(f"{folder}/file={file}/part={part}", rows.schema)
                    writers[file, part].write_batch(rows)
    finally:
        _close(writers)


def _where(batch: pa.RecordBatch, column: str, value: str) -> pa.RecordBatch:
    """The rows with that value, without the column. They are not copied if they stand together."""
    places = pc.indices_nonzero(pc.equal(batch[column], value))
    first, last = places[0].as_py(), places[-1].as_py()
    rows = batch.drop_columns(column)
    return rows.slice(first, len(places)) if last - first + 1 == len(places) else rows.take(places)


def _open(folder: str, schema: pa.Schema) -> pq.ParquetWriter:
    storage.make_parent(uri := f"{folder}/{new_token()}.parquet")
    filesystem, path = storage.locate(uri)
    return pq.ParquetWriter(path, schema, filesystem, use_dictionary=REPEATING)


def _close(writers: dict[tuple[str, str], pq.ParquetWriter]) -> None:
    while writers:
        _, writer = writers.popitem()
        writer.close()
