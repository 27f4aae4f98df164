"""Results kept in the lake under a digest of all that made them, so that no night works out the same thing twice."""

import hashlib
import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from bundling_tasks import __version__
from bundling_tasks.core import storage
from bundling_tasks.core.lake import Night, Output, digest, lock


def content_digest(*inputs: Any) -> str:
    """Of this release, and of arrays of numbers or plain values."""
    parts = [hashlib.sha256(each.tobytes()).hexdigest() if isinstance(each, np.ndarray) else each for each in inputs]
    return digest(__version__, parts)


def remembered(night: Night, work: Callable[[], pa.Table], *inputs: Any) -> pa.Table:
    """What `work` gives. It must follow from `inputs` alone."""
    uri = f"{night.root}/cache/{content_digest(*inputs)}.parquet"
    with lock(night.config, uri):
        try:
            return pq.read_table(pa.BufferReader(storage.read_bytes(uri)))
        except (FileNotFoundError, pa.ArrowInvalid):
            pq.write_table(work(), written := pa.BufferOutputStream())
            storage.write_bytes(uri, written.getvalue().to_pybytes())
            return pq.read_table(pa.BufferReader(written.getvalue()))


def remembered_output(night: Night, out: Output, work: Callable[[Output], None], *inputs: Any) -> None:
    """The same for work that writes a stage's facts and tables, each a single file."""

    def packed() -> pa.Table:
        work(out)
        files = {name: [storage.read_bytes(f"{out.folder}/{name}")] for name in out.rows}
        return pa.table(files, metadata={"output": json.dumps([out.rows, out.facts])})

    table = remembered(night, packed, *inputs)
    out.rows, out.facts = json.loads(table.schema.metadata[b"output"])
    for name in out.rows:
        storage.write_bytes(f"{out.folder}/{name}", table[name][0].as_py())
