"""A table in PostgreSQL, BigQuery or Snowflake, offered to the readers as Parquet files: events as one for each day.

The database works out each day's count and checksum, which are the file's size and stamp. So ingest, which skips the
files that it has seen, fetches only the days that are new or changed. A fetch streams into a private temporary
file, and never into the lake, since its ids are not yet hashed.
"""

import json
import re
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from decimal import Decimal
from functools import cached_property
from typing import IO, Any, BinaryIO
from urllib.parse import urlsplit

import pyarrow as pa
import pyarrow.parquet as pq

from bundling_tasks.core import connections
from bundling_tasks.core.config import Config
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.inputs.sources.raw_file import RawFile

BATCH = 20_000
MARGIN = timedelta(days=35)  # before the window: for time zones, and for the volume of a usual day
LAST_YEAR = timedelta(days=364 + 56 + 1)  # seasons read the eight weeks before this weekday a year ago, in any zone
EPOCH = date(1970, 1, 1)
# The names under which the readers know an event's time, without case or punctuation.
TIMES = "eventtime eventtimestamp collectortstamp timestamp ts datetime createdat orderdate invoicedate date"
# BigQuery bills by the column, and these are a small part of GA4's.
GA4_COLUMNS = {"event_timestamp", "event_name", "user_pseudo_id", "user_id", "ecommerce", "items"}
CHECKSUMS = {
    "postgresql": "SUM(hashtextextended(CAST(each_row AS TEXT), 0))",
    "bigquery": "SUM(CAST(FARM_FINGERPRINT(TO_JSON_STRING(each_row)) AS BIGNUMERIC))",
    "snowflake": "SUM(MOD(HASH({columns}), 1000000007))",
}


@dataclass(frozen=True)
class SqlTable:
    url: str = field(repr=False)
    name: str
    uri: str  # for messages
    partitions: str = ""  # a condition that every query must have

    @property
    def dialect(self) -> str:
        return str(connections.dialect_of(self.url))

    def connected(self) -> AbstractContextManager[Any]:
        return connections.connected(self.url, f"{self.uri} could not be read")

    def quoted(self, name: str) -> str:
        return f"`{name}`" if self.dialect == "bigquery" else '"' + name.replace('"', '""') + '"'

    @property
    def source(self) -> str:
        name = self.quoted(self.name) if self.dialect == "bigquery" else self.name
        return (
            f"(SELECT * FROM {name} WHERE {self.partitions}) AS each_row" if self.partitions else f"{name} AS each_row"
        )

    def rows(self, connection: Any, sql: str) -> Iterator[Any]:
        """The columns' names, and then lists of rows."""
        if self.dialect == "bigquery":
            found = connection.query(sql).result()
            yield [column.name for column in found.schema]
            yield [tuple(row) for row in found]
            return
        if self.dialect == "postgresql":
            connection.execute("SET LOCAL TIME ZONE 'UTC'")
        # Without a name, psycopg would take the whole answer into memory.
        with connection.cursor(*["bundling"] * (self.dialect == "postgresql")) as cursor:
            cursor.execute(sql)
            yield [column.name for column in cursor.description]
            while batch := cursor.fetchmany(BATCH):
                yield batch

    def ask(self, connection: Any, sql: str) -> tuple[list[str], list[Any]]:
        names, *batches = self.rows(connection, sql)
        return names, [row for batch in batches for row in batch]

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
    table: SqlTable = field(repr=False)
    query: str = field(repr=False)

    @cached_property
    def fetched(self) -> IO[bytes]:
        copy = tempfile.NamedTemporaryFile(prefix="bundling-sql-")  # noqa: SIM115  (it goes when this object does)
        batches = self.table.batches(self.query)
        with pq.ParquetWriter(copy.name, (first := next(batches)).schema) as writer:
            writer.write_batch(first)
            for batch in batches:
                writer.write_batch(batch)
        return copy

    @contextmanager
    def stored(self) -> Iterator[BinaryIO]:
        with pa.OSFile(self.fetched.name) as stream:
            yield stream

    def changed(self) -> bool:
        """A fetch is one snapshot. If it was later than the stamp, the next night sees a new stamp and fetches again."""
        return False


def sql_files(config: Config, kind: str, day: date | None) -> list[RawFile]:
    """The events that the night of `day` may use, or without one the newest night. Other inputs come whole."""
    location, name = getattr(config.input, kind), getattr(config.input.tables, kind, None)
    if name is None:
        fix = (
            "Keep the rules in a file."
            if kind == "rules"
            else f'Name its table: [input.tables] {kind} = "schema.table".'
        )
        raise BundlingError(f"input.{kind} is the database {location}. {fix}")
    url = connections.resolve(location)
    if connections.dialect_of(url) == "bigquery" and "." not in name:
        name = f"{urlsplit(url).path.strip('/')}.{name}"
    table = SqlTable(url, name, f"{location.rstrip('/')}/{name}")
    is_events = kind == "events"
    since = _first_day_used(config, day) if is_events and day else None
    mapped = getattr(config.input.columns, kind)
    with table.connected() as connection:
        if table.dialect == "bigquery" and name.endswith("*"):
            days = _shards(connection, table, since, {column.split(".")[0] for column in mapped.values()})
        else:
            if table.dialect == "bigquery":
                table = replace(table, partitions=partition_filter(connection.get_table(name), since))
            days = _days(connection, table, since, mapped.get("event_time", TIMES) if is_events else "")
    if is_events and day is None:
        newest = max((each for each in days if each and each <= date.today()), default=date.today())
        since = _first_day_used(config, newest)
    return [file for each, file in days.items() if not (each and since and each < since)]


def _first_day_used(config: Config, day: date) -> date:
    """The earliest events that any stage reads for the night of `day`."""
    return min(config.earliest_day(day) - MARGIN, day - LAST_YEAR)


def partition_filter(table: Any, since: date | None) -> str:
    """For a BigQuery table that refuses any query without one."""
    if not table.require_partition_filter:
        return ""
    if by_number := table.range_partitioning:
        return f"`{by_number.field}` >= {by_number.range_.start}"
    column = f"`{table.time_partitioning.field}`" if table.time_partitioning.field else "_PARTITIONTIME"
    if since is None:
        return f"{column} >= '{EPOCH}'"
    if table.time_partitioning.type_ not in ("DAY", "HOUR"):  # a month's or a year's partition has its first date
        since = since.replace(month=1, day=1)
    return f"{column} >= '{since - timedelta(days=1)}'"  # partitions are in UTC


def _shards(client: Any, table: SqlTable, since: date | None, mapped: set[str]) -> dict[date | None, RawFile]:
    """A table for each day, as GA4 exports them. Its `events_intraday_` tables are not yet whole, and are left out."""
    dataset, _, prefix = table.name.removesuffix("*").rpartition(".")
    shards = {
        date.fromisoformat(match[1]): f"{dataset}.{listed.table_id}"
        for listed in client.list_tables(dataset)
        if (match := re.fullmatch(rf"{prefix}(\d{{8}})", listed.table_id))
    }
    if not shards:
        raise BundlingError(f"{table.uri}: {dataset} has no table such as {prefix}20260310. Correct input.tables.")

    def file(day: date) -> RawFile:
        shard = client.get_table(shards[day])
        names = [column.name for column in shard.schema]
        wanted = [name for name in names if name in GA4_COLUMNS | mapped or "user_pseudo_id" not in names]
        query = f"SELECT {', '.join(map(table.quoted, wanted))} FROM `{shards[day]}`"
        return SqlFile(f"{table.uri}#{day}", shard.num_rows, str(shard.modified), table, query)

    days = sorted(day for day in shards if day >= (since or day))
    with ThreadPoolExecutor(8) as pool:
        return dict(zip(days, pool.map(file, days), strict=True))


def _days(connection: Any, table: SqlTable, since: date | None, times: str) -> dict[date | None, RawFile]:
    """By the UTC day of the first of `times` that is a column. Rows without one, or a table without one, go under None."""
    names, _ = table.ask(connection, f"SELECT * FROM {table.source} LIMIT 0")
    plain = {re.sub(r"[\W_]", "", name).lower(): name for name in names}
    wanted = TIMES.split() if times == TIMES else [re.sub(r"[\W_]", "", times).lower()]
    time = next((table.quoted(plain[name]) for name in wanted if name in plain), None)
    sample = time and table.ask(connection, f"SELECT {time} FROM {table.source} WHERE {time} IS NOT NULL LIMIT 1")[1]
    day_of, start_of = _calendar(str(time), sample[0][0] if sample else None)
    checksum = CHECKSUMS[table.dialect].format(columns=", ".join(map(table.quoted, names)))
    whole = f"SELECT * FROM {table.source}"
    if not day_of:
        ((count, stamp),) = table.ask(connection, f"SELECT COUNT(*), {checksum} FROM {table.source}")[1]
        return {None: SqlFile(f"{table.uri}#all", count, str(stamp), table, whole)}
    recent = f"WHERE {time} >= {start_of(since - timedelta(days=1))} OR {time} IS NULL" if since else ""
    _, found = table.ask(connection, f"SELECT {day_of}, COUNT(*), {checksum} FROM {table.source} {recent} GROUP BY 1")
    files: dict[date | None, RawFile] = {}
    for key, count, stamp in sorted(found, key=lambda row: str(row[0])):
        day, where = None, f"{time} IS NULL"
        if key is not None:
            if not isinstance(key, date) and abs(key) > 500_000:
                raise BundlingError(
                    f"{table.uri}: {time} mixes units, such as seconds and milliseconds. Read a view that does not."
                )
            day = key if isinstance(key, date) else EPOCH + timedelta(days=int(key))
            where = f"{day_of} = " + (f"'{key}'" if isinstance(key, date) else str(int(key)))
            if 1 < day.year < 9999:  # the range only lets the database use an index or a partition
                where += f" AND {time} >= {start_of(day - timedelta(days=1))} AND {time} < {start_of(day + timedelta(days=2))}"
        files[day] = SqlFile(f"{table.uri}#{day or 'undated'}", count, str(stamp), table, f"{whole} WHERE {where}")
    return files


def _calendar(time: str, example: Any) -> tuple[str | None, Callable[[date], str]]:
    """SQL for a row's day, if the column has a type that gives one, and for the value at which a day starts."""
    if isinstance(example, int | float | Decimal) and example >= 1e8:  # seconds since 1970, or thousandths of them...
        unit = 86_400 * 1000 ** ((len(str(int(example))) - 9) // 3)
        return f"FLOOR({time} / {unit})", lambda day: str((day - EPOCH).days * unit)
    return f"CAST({time} AS DATE)" if isinstance(example, date) else None, lambda day: f"'{day}'"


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
