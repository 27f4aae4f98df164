"""DuckDB, in this process and within a memory limit. What does not fit is spilled to a temporary folder."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from tempfile import TemporaryDirectory

import duckdb
import pyarrow as pa
import pyarrow.dataset as ds

from bundling_tasks.core import storage
from bundling_tasks.core.engines.engine import Engine
from bundling_tasks.core.engines.transforms import Step, literal
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.core.lake import new_token, table_writer

# DuckDB cannot spill the lists that a query collects, so a slice must fit. This was measured on sessions.sql.
BYTES_PER_GROUPED_ROW = 300
ROW_GROUP = 122_880  # rows; DuckDB's own size


@dataclass
class DuckDB(Engine):
    connection: duckdb.DuckDBPyConnection
    memory_gb: float

    def attach(self, name: str, folders: Sequence[str], schema: pa.Schema, partitioned: bool = False) -> None:
        files = [file for folder in folders for file in storage.parquet_files(folder)]
        if not files:
            self.load(name, schema.empty_table())
        elif storage.is_local(files[0]):
            patterns = ", ".join(literal(re.sub(r"([*?\[])", r"[\1]", file)) for file in files)
            options = f"hive_partitioning = {partitioned}, hive_types_autocast = false"
            self.define(Step("VIEW", name, f"FROM read_parquet([{patterns}], {options})"))
        else:  # through Arrow, which has our credentials and needs no extension to be downloaded
            paths = [storage.locate(file)[1] for file in files]
            filesystem = storage.locate(files[0])[0]
            self.connection.register(
                name, ds.dataset(paths, schema, "parquet", filesystem, "hive" if partitioned else None)
            )

    def load(self, name: str, rows: pa.Table | pa.RecordBatchReader) -> None:
        """A stream of batches can be read only once."""
        self.connection.register(name, rows)

    def define(self, step: Step) -> None:
        signature = f"{step.name}({', '.join(step.arguments)})" if step.kind == "MACRO" else step.name
        self.connection.execute(f"CREATE OR REPLACE TEMPORARY {step.kind} {signature} AS {step.sql}")

    def fetch(self, name: str) -> pa.Table:
        return self.connection.sql(f"FROM {name}").to_arrow_table()

    def schema(self, name: str) -> pa.Schema:
        return self.connection.sql(f"FROM {name} LIMIT 0").to_arrow_table().schema

    def write(self, name: str, folder: str, partition_by: Sequence[str] = ()) -> None:
        if storage.is_local(folder) and not partition_by:
            storage.make_parent(file := f"{folder}/{new_token()}.parquet")
            self.connection.execute(f"COPY {name} TO {literal(file)} (FORMAT parquet)")
            return
        # Arrow reaches object stores, and it partitions in about half of DuckDB's time.
        filesystem, path = storage.locate(folder)
        batches = self.connection.sql(f"FROM {name}").to_arrow_reader(ROW_GROUP)
        if not partition_by:
            with table_writer(f"{folder}/{new_token()}.parquet", batches.schema) as writer:
                for batch in batches:
                    writer.write_batch(batch)
            return
        ds.write_dataset(
            batches,
            path,
            filesystem=filesystem,
            format="parquet",
            basename_template=f"{new_token()}-{{i}}.parquet",
            partitioning=list(partition_by),
            partitioning_flavor="hive",
            existing_data_behavior="overwrite_or_ignore",
            create_dir=storage.is_local(folder),
            use_threads=False,
        )

    def rows(self, name: str) -> int:
        [(rows,)] = self.connection.sql(f"SELECT count(*) FROM {name}").fetchall()
        return rows

    def plan_for(self, rows: int) -> int:
        return max(1, math.ceil(rows * BYTES_PER_GROUPED_ROW / (self.memory_gb * 1e9)))


@contextmanager
def duckdb_engine(timezone: str, memory_gb: float = 1.0, one_thread: bool = False) -> Iterator[DuckDB]:
    """With `one_thread`, rows also keep their order."""
    with TemporaryDirectory(prefix="bundling-duckdb-") as scratch:
        settings: dict = {"temp_directory": f"{scratch}/spill", "memory_limit": f"{memory_gb}GB"}
        settings |= {"threads": 1} if one_thread else {"preserve_insertion_order": False}
        with duckdb.connect(config=settings) as connection:
            connection.execute("SET enable_progress_bar = false")
            connection.execute(f"SET TimeZone = {literal(timezone)}")
            engine = DuckDB(connection, memory_gb)
            engine.run("functions")
            try:
                yield engine
            except duckdb.OutOfMemoryException as error:
                raise BundlingError(
                    f"DuckDB ran out of memory or of room in {scratch} ({str(error).splitlines()[0]}). Nothing is "
                    "lost. Raise duckdb.memory_gb, or add a [spark] setting so that Spark does this work."
                ) from None
