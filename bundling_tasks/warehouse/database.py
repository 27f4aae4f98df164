"""One transaction on any of the warehouses. All SQL is written in what DuckDB and PostgreSQL share."""

import importlib
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd
import pyarrow as pa

from bundling_tasks import resources
from bundling_tasks.core import connections
from bundling_tasks.core.config import Warehouse
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.core.lake import as_arrow


@dataclass(frozen=True)
class View:
    name: str
    description: str
    sql: str
    columns: dict[str, str]  # descriptions by name, of its own columns and all those before it


@dataclass
class Database:
    """As DuckDB does it; the other databases' files say where they differ.

    Read before you write: BigQuery and Snowflake make a transaction's changes only when it ends.
    """

    dialect: str
    connection: Any
    is_read_only: ClassVar[bool] = False  # if so, its schema is known to be this release's

    def run(self, sql: str, values: Sequence[Any] = ()) -> Any:
        """`?` stands for each of `values`."""
        return self.connection.execute(sql, values) if values else self.connection.execute(sql)

    def value(self, sql: str, values: Sequence[Any] = ()) -> Any:
        row = self.run(sql, values).fetchone()
        return row and row[0]

    def frame(self, sql: str, values: Sequence[Any] = ()) -> pd.DataFrame:
        cursor = self.run(sql, values)
        return pd.DataFrame(cursor.fetchall(), columns=[column[0] for column in cursor.description])

    def columns(self, table: str) -> list[str]:
        return [column[0] for column in self.run(f"SELECT * FROM {table} LIMIT 0").description]

    def load(self, table: str, rows: pd.DataFrame | pa.Table) -> None:
        """Bulk-load those columns of `rows` that the table has."""
        if len(rows):
            rows = as_arrow(rows)
            self.insert(table, rows.select([name for name in self.columns(table) if name in rows.column_names]))

    def insert(self, table: str, rows: pa.Table) -> None:
        self.connection.register("incoming", rows)
        self.run(f"INSERT INTO {table} BY NAME SELECT * FROM incoming")
        self.connection.unregister("incoming")

    @property
    def functions(self) -> str:
        path = resources.folder("sql") / "functions" / f"{self.dialect}.sql"
        return path.read_text() if path.exists() else ""

    def upgrade(self, migrations: Sequence[Path], views: Sequence[View]) -> None:
        for migration in migrations:
            self.run(migration.read_text())
        for view in views:
            self.run(view.sql)
            self.describe(view)
        self.run(self.functions)

    def describe(self, view: View) -> None:
        self.run(f"COMMENT ON VIEW {view.name} IS {literal(view.description)}")
        for column in self.columns(view.name):
            self.run(f'COMMENT ON COLUMN {view.name}."{column}" IS {literal(view.columns[column])}')

    def settle(self) -> None:
        """Commit an upgrade by itself, where its locks would otherwise hold readers up for the whole night's load."""

    def archive_lists(self) -> None:
        """Put away the product lists of the nights that are not on show, where they would slow each publish down."""

    def restore_lists(self, day: date) -> None:
        """Bring that night's back."""

    def leave_gaps(self) -> None:
        """Where closing the gaps that a few deleted rows leave would rewrite all the others, leave that to the next night."""

    def let_read(self, role: str, views: Sequence[View]) -> None:
        """Give `role` the views, where roles are ours to manage."""


def literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def address(settings: Warehouse) -> str:
    """The whole URL, or the path."""
    return connections.resolve(connections.AIRFLOW + settings.connection if settings.connection else settings.url)


def shown(settings: Warehouse) -> str:
    return connections.shown(address(settings))


def failure(settings: Warehouse) -> str:
    return f"The warehouse at {shown(settings)} failed, and readers still see what they saw before"


def transaction(settings: Warehouse, write: bool = True) -> AbstractContextManager[Database]:
    """Writers take turns. Readers see all of a transaction or none of it."""
    url = address(settings)
    dialect = connections.dialect_of(url) if "://" in url else "duckdb"
    if dialect is None:
        raise BundlingError(
            "warehouse.url must be the local path of a DuckDB file, or a postgresql://, bigquery:// or snowflake:// URL."
        )
    return importlib.import_module(f"bundling_tasks.warehouse.{dialect}").transaction(settings, write)
