"""Change what a stage has already committed, as safely as the stage wrote it."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager

import pyarrow as pa

from bundling_tasks.core import storage
from bundling_tasks.core.lake import Night, Output, new_token


@contextmanager
def amending(night: Night, stage: str, without: Collection[str] = ()) -> Iterator[Output]:
    """A copy of the stage's output, `without` the tables of those names. It replaces the original at the end."""
    manifest, token = night.committed(stage), new_token()
    original = f"{night.folder}/{stage}/{manifest['token']}"
    rows = {name: count for name, count in manifest["rows"].items() if name not in without}
    out = Output(f"{night.folder}/{stage}/{token}", rows=rows, facts=manifest["facts"])
    for name in rows:
        storage.copy(f"{original}/{name}", f"{out.folder}/{name}")
    yield out
    storage.write_json(
        f"{night.folder}/{stage}.json", manifest | {"token": token, "rows": out.rows, "facts": out.facts}
    )
    storage.remove(original)


def with_columns(rows: pa.Table, schema: pa.Schema) -> pa.Table:
    """Those that it lacks are empty."""
    columns = [rows[each.name] if each.name in rows.column_names else pa.nulls(len(rows), each.type) for each in schema]
    return pa.table(columns, schema.names).cast(schema)
