"""A table in PostgreSQL, BigQuery or Snowflake, and a query of it as a Parquet file.

A fetch streams into a private temporary file, and never into the lake, since its ids are not yet hashed.
"""

import json
import os
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from functools import cached_property
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from bundling_tasks.core import connections
from bundling_tasks.inputs.formats.table import Path
from bundling_tasks.inputs.sources.raw_file import CellError, RawFile

BATCH = 20_000
DATA_EXCEPTION = "22"  # the class of SQL's error codes whose messages quote the value, as that of a failed cast does
NO_SUCH_TABLE = "42P01"  # PostgreSQL's own message is about our cursor
SQLGLOT_DIALECTS = {"postgresql": "postgres", "bigquery": "bigquery", "snowflake": "snowflake"}


@dataclass(frozen=True)
class SqlTable:
    url: str = field(repr=False)
    name: str
    uri: str  # for messages
    columns: tuple[str, ...] = ()  # all that it has
    nested: tuple[Path, ...] = ()  # the fields of BigQuery's records
    dated: tuple[str, ...] = ()  # the columns that BigQuery declares as dates or times
    used: tuple[str, ...] = ()  # the columns that are fetched
    partitions: str = ""  # a condition without which BigQuery would refuse a query
    selection: str = ""  # the condition of input.where

    @property
    def dialect(self) -> str:
        return str(connections.dialect_of(self.url))

    @property
    def paths(self) -> list[Path]:
        return [*((name,) for name in self.columns), *self.nested]

    @contextmanager
    def connected(self) -> Iterator[Any]:
        with connections.connected(self.url, f"{self.uri} could not be read") as connection:
            try:
                yield connection
            except Exception as error:
                code = str(getattr(error, "sqlstate", ""))
                if code == NO_SUCH_TABLE:  # not a BundlingError: one that is being rebuilt may be back at the next try
                    raise ConnectionError(f"{self.uri} does not exist. Give its name as schema.table.") from None
                if not code.startswith(DATA_EXCEPTION):
                    raise
                raise CellError(
                    f"{self.uri} holds a value that the database cannot convert. Correct the row, or the view's cast.",
                    f"The database says: {error}",
                ) from None

    def quoted(self, name: str) -> str:
        return f"`{name}`" if self.dialect == "bigquery" else '"' + name.replace('"', '""') + '"'

    def as_text(self, path: Path) -> str:
        column = ".".join(map(self.quoted, path))
        return f"CAST({column} AS {'STRING' if self.dialect == 'bigquery' else 'TEXT'})"

    def is_one_of(self, path: Path, values: Sequence[str]) -> str:
        """As a condition that an index on a column of text can serve."""
        from sqlglot import exp

        literals = [exp.Literal.string(value).sql(SQLGLOT_DIALECTS[self.dialect]) for value in values]
        test = f"{self.as_text(path)} IN ({', '.join(literals)})"
        return f"{test} OR {self.as_text(path)} IS NULL" if "" in values else test

    def select(self, what: str = "", *conditions: str) -> str:
        """A query of the shop's rows, and by default of the columns that are used."""
        what = what or ", ".join(map(self.quoted, self.used))
        name = self.quoted(self.name) if self.dialect == "bigquery" else self.name
        tests = [f"({test})" for test in (self.partitions, self.selection, *conditions) if test]
        return f"SELECT {what} FROM {name}" + (f" WHERE {' AND '.join(tests)}" if tests else "")

    def rows(self, connection: Any, sql: str) -> Iterator[Any]:
        """The columns' names, and then lists of rows."""
        if self.dialect == "bigquery":
            found = connection.query(sql).result()
            yield [column.name for column in found.schema]
            yield [tuple(row) for row in found]
            return
        if self.dialect == "postgresql":  # with the second setting off, a backslash would end a literal's quotes
            connection.execute("SET LOCAL TIME ZONE 'UTC'; SET LOCAL standard_conforming_strings = on")
        # Without a name, psycopg would take the whole answer into memory.
        with connection.cursor(*["bundling"] * (self.dialect == "postgresql")) as cursor:
            cursor.execute(sql)
            yield [column.name for column in cursor.description]
            while batch := cursor.fetchmany(BATCH):
                yield batch

    def ask(self, connection: Any, sql: str) -> list[Any]:
        _, *batches = self.rows(connection, sql)
        return [row for batch in batches for row in batch]

    def batches(self, sql: str) -> Iterator[pa.RecordBatch]:
        """At least one, though it may be empty."""
        with self.connected() as connection:
            if self.dialect == "bigquery":  # its records and lists stay nested, as in its own exports
                found = connection.query(sql).result(page_size=BATCH)
                yield from (
                    found.to_arrow_iterable() if found.total_rows else [_as_text([c.name for c in found.schema], [])]
                )
                return
            rows = self.rows(connection, sql)
            yield _as_text(names := next(rows), [])
            yield from (_as_text(names, batch) for batch in rows)


@dataclass(frozen=True)
class SqlFile(RawFile):
    """It has all the table's columns, so that the readers know and advise on it as on a file. The unused are empty."""

    holds_one_shop = True

    table: SqlTable = field(repr=False)
    query: str = field(repr=False)

    @cached_property
    def fetched(self) -> str:
        """The path of a copy, which goes when this object does. It is closed, since a night has hundreds."""
        descriptor, path = tempfile.mkstemp(prefix="bundling-sql-")
        os.close(descriptor)
        weakref.finalize(self, os.unlink, path)
        batches = map(self._with_every_column, self.table.batches(self.query))
        first = next(batches)
        with pq.ParquetWriter(path, first.schema) as writer:
            writer.write_batch(first)
            for batch in batches:
                writer.write_batch(batch)
        return path

    def _with_every_column(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        fetched = dict(zip(batch.schema.names, batch.columns, strict=True))
        empty = pa.nulls(len(batch), pa.string())
        return pa.record_batch({name: fetched.get(name, empty) for name in self.table.columns})

    @contextmanager
    def stored(self) -> Iterator[BinaryIO]:
        with pa.OSFile(self.fetched) as stream:
            yield stream

    def changed(self) -> bool:
        """A fetch is one snapshot. If it was later than the stamp, the next night sees a new stamp and fetches again."""
        return False


def _as_text(names: list[str], rows: list[Any]) -> pa.RecordBatch:
    columns = zip(*rows, strict=True) if rows else [[] for _ in names]
    return pa.record_batch([pa.array(list(map(_text, values)), pa.string()) for values in columns], names=names)


def _text(value: Any) -> str | None:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, dict | list | bool):
        return json.dumps(value, default=str)
    if isinstance(value, float | Decimal):
        return format(Decimal(str(value)), "f").removesuffix(".0")
    return value.isoformat() if isinstance(value, date) else str(value)
