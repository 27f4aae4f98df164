"""An input that is a database, offered to the readers as Parquet files: events as one for each day.

The database works out each day's count and checksum, which are the file's size and stamp. So ingest, which skips the
files that it has seen, fetches only the days that are new or changed.
"""

import re
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from typing import Any
from urllib.parse import urlsplit

from bundling_tasks.core import connections
from bundling_tasks.core.config import Config, Reading
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.inputs.formats.table import Path
from bundling_tasks.inputs.guess import SAMPLE
from bundling_tasks.inputs.opening import laid_out
from bundling_tasks.inputs.sources.raw_file import RawFile
from bundling_tasks.inputs.sources.sql_columns import Header
from bundling_tasks.inputs.sources.sql_days import EPOCH, Span, whole
from bundling_tasks.inputs.sources.sql_table import SqlFile, SqlTable
from bundling_tasks.inputs.where import MOST_VALUES, Where, conditions_on, need_columns, no_row_error

MARGIN = timedelta(days=35)  # before the window: for time zones, and for the volume of a usual day
LAST_YEAR = timedelta(days=364 + 56 + 1)  # seasons read the eight weeks before this weekday a year ago, in any zone
BIGQUERY_TIMES = ("TIMESTAMP", "DATETIME", "DATE")
SHARDS_AT_A_TIME = 8  # each takes a call to BigQuery, for its size and schema


def sql_files(config: Config, kind: str, day: date | None, by_day: bool) -> list[RawFile]:
    """The events that the night of `day` may use, or without one the newest night. Other inputs come whole."""
    location, name = getattr(config.input, kind), getattr(config.input.tables, kind, None)
    if name is None:
        fix = (
            "Keep the rules in a file."
            if kind == "rules"
            else f'Name its table: [input.tables] {kind} = "schema.table".'
        )
        raise BundlingError(f"input.{kind} is the database {location}. {fix}")
    table, reading = _table(location, name), config.input.reading
    first_day_of = partial(_first_day_used, config)
    with table.connected() as connection:
        if _is_sharded(table):
            shards = _shards(connection, table)
            night = day or max((each for each in shards if each <= date.today()), default=date.today())
            used = {each: name for each, name in shards.items() if each >= first_day_of(night)}
            return _shard_files(connection, table, used, kind, reading)
        since = first_day_of(day) if day and kind == "events" else None
        table = _selected(_described(connection, table, since), kind, reading.where)
        header = Header(table, kind, reading)
        if not header.is_complete:  # say what is missing once, and before anything large is read
            laid_out(_first_rows(table, SAMPLE), reading, kind)
        table = replace(table, used=header.used)
        span = Span(day, first_day_of)
        divide = span.by_day if by_day else span.at_once
        files = divide(connection, table, header.time) if kind == "events" else [whole(connection, table)]
        if kind != "exposures" and not any(file.size for file in files):
            _need_rows(connection, table, reading.where)
    return files


def sample_of_table(location: str, name: str, kind: str, where: Where) -> RawFile:
    """Every column of some of the events, or of all the products."""
    table = _table(location, name)
    with table.connected() as connection:
        if _is_sharded(table):
            shards = _shards(connection, table)
            table = replace(table, name=shards[max(shards)])
        table = _selected(_described(connection, table, None), kind, where)
        _need_rows(connection, table, where)
    return _first_rows(table, SAMPLE if kind == "events" else None)


def _table(location: str, name: str) -> SqlTable:
    url = connections.resolve(location)
    if connections.dialect_of(url) == "bigquery" and "." not in name:
        name = f"{urlsplit(url).path.strip('/')}.{name}"
    return SqlTable(url, name, f"{location.rstrip('/')}/{name}")


def _first_day_used(config: Config, day: date) -> date:
    """The earliest events that any stage reads for the night of `day`."""
    return min(config.earliest_day(day) - MARGIN, day - LAST_YEAR)


def _first_rows(table: SqlTable, rows: int | None) -> RawFile:
    return SqlFile(table.uri, 0, "", table, table.select("*") + (f" LIMIT {rows}" if rows else ""))


def _described(connection: Any, table: SqlTable, since: date | None) -> SqlTable:
    """With its columns."""
    if table.dialect == "bigquery":
        return _with_schema(table, connection.get_table(table.name), since)
    names, *_ = table.rows(connection, table.select("*") + " LIMIT 0")
    return replace(table, columns=tuple(names))


def _with_schema(table: SqlTable, found: Any, since: date | None) -> SqlTable:
    return replace(
        table,
        columns=tuple(column.name for column in found.schema),
        nested=tuple(path for path in _fields(found.schema) if len(path) > 1),
        dated=tuple(column.name for column in found.schema if column.field_type in BIGQUERY_TIMES),
        partitions=partition_filter(found, since),
    )


def _fields(schema: Any) -> Iterator[Path]:
    """Those that have one value in a row."""
    for column in (column for column in schema if column.mode != "REPEATED"):
        inner = list(_fields(column.fields)) if column.fields else [()]
        yield from ((column.name, *path) for path in inner)


def _selected(table: SqlTable, kind: str, where: Where) -> SqlTable:
    """With only the rows that input.where asks for."""
    if kind == "events":
        need_columns(table.uri, table.paths, where)
    tests = [f"({table.is_one_of(path, values)})" for path, values in conditions_on(table.paths, where).items()]
    return replace(table, selection=" AND ".join(tests))


def _need_rows(connection: Any, table: SqlTable, where: Where) -> None:
    """Refuse an input.where that keeps none."""
    if not table.selection or _has_rows(connection, table):
        return
    conditions = conditions_on(table.paths, where)
    cells = ", ".join(f"COALESCE({table.as_text(path)}, '')" for path in conditions)
    places = ", ".join(str(place + 2) for place in range(len(conditions)))
    counted = replace(table, selection="").select(f"COUNT(*), {cells}")
    found = table.ask(connection, f"{counted} GROUP BY {places} ORDER BY 1 DESC LIMIT {MOST_VALUES}")
    if found:
        raise no_row_error(table.uri, conditions, Counter({tuple(values): count for count, *values in found}))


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


def _is_sharded(table: SqlTable) -> bool:
    return table.dialect == "bigquery" and table.name.endswith("*")


def _shards(client: Any, table: SqlTable) -> dict[date, str]:
    """A table for each day, as GA4 exports them. Its `events_intraday_` tables are not yet whole, and are left out."""
    dataset, _, prefix = table.name.removesuffix("*").rpartition(".")
    shards = {
        date.fromisoformat(match[1]): f"{dataset}.{listed.table_id}"
        for listed in client.list_tables(dataset)
        if (match := re.fullmatch(rf"{prefix}(\d{{8}})", listed.table_id))
    }
    if not shards:
        raise BundlingError(f"{table.uri}: {dataset} has no table such as {prefix}20260310. Correct input.tables.")
    return dict(sorted(shards.items()))


def _shard_files(client: Any, table: SqlTable, shards: dict[date, str], kind: str, reading: Reading) -> list[RawFile]:
    def file(day: date) -> SqlFile:
        found = client.get_table(shards[day])
        shard = _selected(_with_schema(replace(table, name=shards[day]), found, None), kind, reading.where)
        shard = replace(shard, used=Header(shard, kind, reading).used)
        return SqlFile(f"{table.uri}#{day}", found.num_rows, str(found.modified), shard, shard.select())

    with ThreadPoolExecutor(SHARDS_AT_A_TIME) as pool:
        files = list(pool.map(file, shards))
    # A shard's size counts every market's rows, so it does not show whether the shop has any.
    if files and files[-1].table.selection and not any(_has_rows(client, each.table) for each in reversed(files)):
        _need_rows(client, files[-1].table, reading.where)
    return [*files]


def _has_rows(connection: Any, table: SqlTable) -> bool:
    return bool(table.ask(connection, table.select("1") + " LIMIT 1"))
