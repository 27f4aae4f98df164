"""What a stage can ask of either engine."""

import os
import shutil
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from bundling_tasks.core import storage
from bundling_tasks.core.engines.transforms import Step, steps_of
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.core.lake import Output
from bundling_tasks.core.tables import Table


class Engine(ABC):
    """A stage names its inputs, runs a file of SQL on them, and then fetches or writes the views that it made."""

    @abstractmethod
    def attach(self, name: str, folders: Sequence[str], schema: pa.Schema, partitioned: bool = False) -> None:
        """Name the Parquet in these folders or files. If `partitioned`, a folder COLUMN=VALUE gives its rows that column."""

    @abstractmethod
    def load(self, name: str, rows: pa.Table) -> None:
        """Name a table that is small enough for every worker to hold."""

    @abstractmethod
    def define(self, step: Step) -> None:
        """Make one view, table or macro."""

    @abstractmethod
    def fetch(self, name: str) -> pa.Table:
        """The rows of a view, in no particular order."""

    @abstractmethod
    def schema(self, name: str) -> pa.Schema: ...

    @abstractmethod
    def write(self, name: str, folder: str, partition_by: Sequence[str] = ()) -> None:
        """Add the rows of a view to a folder of Parquet files."""

    @abstractmethod
    def rows(self, name: str) -> int:
        """The number of rows in a view."""

    @abstractmethod
    def plan_for(self, rows: int) -> int:
        """Get ready to group about so many rows. The answer is the number of slices in which they fit the memory."""

    def run(self, transform: str, **parameters: Any) -> None:
        """Run `sql/transforms/<transform>.sql`, with a value for each of its `$parameters`."""
        for step in steps_of(transform, parameters):
            self.define(step)

    def attach_table(self, name: str, uri: str, table: Table) -> None:
        self.attach(name, [uri], table.schema)

    def store(self, name: str, out: Output, table: Table) -> None:
        """Add the rows of a view to one of the stage's declared tables."""
        table.checked(self.schema(name).empty_table())
        self.write(name, out.uri(table))
        out.rows[table.name] = storage.parquet_rows(out.uri(table)) or 0


def need_java() -> None:
    home = os.environ.get("JAVA_HOME")
    if not shutil.which(f"{home}/bin/java" if home else "java"):
        raise BundlingError(
            "The config has a [spark] setting, and Spark needs Java 17 or 21, but there is no `java` on the PATH or in JAVA_HOME. "
            "Install a JRE, or remove the [spark] settings so that DuckDB does the work."
        )
