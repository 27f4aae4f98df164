"""A table of events as a file for each day, whose size and stamp are the day's count and checksum."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from typing import Any

from bundling_tasks.core.errors import BundlingError
from bundling_tasks.inputs.sources.raw_file import RawFile
from bundling_tasks.inputs.sources.sql_table import SqlFile, SqlTable

log = logging.getLogger(__name__)

EPOCH = date(1970, 1, 1)
DAY = timedelta(days=1)
SECONDS_A_DAY = 86_400
SMALLEST_EPOCH = 1e8  # seconds, which is in 1973; a smaller number is no count of them
FARTHEST_DAY = 500_000  # from 1970; a number of seconds read as thousandths, or the reverse, falls beyond it
CHECKSUMS = {
    "postgresql": "SUM(hashtextextended(CAST(ROW({columns}) AS TEXT), 0))",
    "bigquery": "SUM(CAST(FARM_FINGERPRINT(TO_JSON_STRING(STRUCT({columns}))) AS BIGNUMERIC))",
    "snowflake": "SUM(MOD(HASH({columns}), 1000000007))",
}


@dataclass(frozen=True)
class Calendar:
    """SQL for the UTC days of a column of times."""

    time: str
    units_a_day: int | None = None  # if it counts seconds since 1970, or thousandths of them, and so on

    def day_of(self, time: str) -> str:
        return f"FLOOR({time} / {self.units_a_day})" if self.units_a_day else f"CAST({time} AS DATE)"

    def key_of(self, day: date) -> str:
        """What `day_of` gives on that day."""
        return str((day - EPOCH).days) if self.units_a_day else f"'{day}'"

    def from_day(self, day: date) -> str:
        return f"{self.time} >= {self._start_of(day)}"

    def before_day(self, day: date) -> str:
        return f"{self.time} < {self._start_of(day)}"

    def on_day(self, day: date) -> str:
        test = f"{self.day_of(self.time)} = {self.key_of(day)}"
        if not date.min.year < day.year < date.max.year:
            return test
        # The range only lets the database use an index or a partition.
        return f"{test} AND {self.from_day(day - DAY)} AND {self.before_day(day + 2 * DAY)}"

    def or_undated(self, condition: str) -> str:
        return f"{condition} OR {self.time} IS NULL"

    def _start_of(self, day: date) -> str:
        return str((day - EPOCH).days * self.units_a_day) if self.units_a_day else f"'{day}'"


def whole(connection: Any, table: SqlTable, condition: str = "") -> RawFile:
    [(count, stamp)] = table.ask(connection, table.select(f"COUNT(*), {_checksum(table)}", condition))
    return SqlFile(f"{table.uri}#all", count, str(stamp), table, table.select("", condition))


@dataclass(frozen=True)
class Span:
    """The days that the night may use, or without one, the newest night; and the rows that have no time."""

    night: date | None
    first_day_of: Callable[[date], date]

    def by_day(self, connection: Any, table: SqlTable, time: str | None) -> list[RawFile]:
        calendar = _calendar(connection, table, time)
        if calendar is None:
            return _undivided(connection, table)
        if self.night and self.night + 2 * DAY >= date.today():  # as on most nights, there are no later days to skip
            files = _days(connection, table, calendar, calendar.from_day(self.first_day_of(self.night)))
            if files.keys() - {None}:
                return list(files.values())
        return list(_days(connection, table, calendar, self._condition(connection, table, calendar)).values())

    def at_once(self, connection: Any, table: SqlTable, time: str | None) -> list[RawFile]:
        calendar = _calendar(connection, table, time)
        if calendar is None:
            return _undivided(connection, table)
        return [whole(connection, table, calendar.or_undated(self._condition(connection, table, calendar)))]

    def _condition(self, connection: Any, table: SqlTable, calendar: Calendar) -> str:
        """It takes in the table's newest day, which tells a night that has no events whether to wait for any."""
        newest = _newest_day(connection, table, calendar, date.today()) or date.today()
        night = self.night or newest
        first = calendar.from_day(self.first_day_of(night))
        last = calendar.before_day(night + 2 * DAY)  # the shop's day may end in the next UTC day
        return f"({first} AND {last}) OR {calendar.from_day(newest)}"


def _undivided(connection: Any, table: SqlTable) -> list[RawFile]:
    file = whole(connection, table)
    if file.size:
        log.warning("%s has no column of type timestamp for its time, so every night reads all of it.", table.uri)
    return [file]


def _checksum(table: SqlTable) -> str:
    return CHECKSUMS[table.dialect].format(columns=", ".join(map(table.quoted, table.used)))


def _calendar(connection: Any, table: SqlTable, column: str | None) -> Calendar | None:
    """None unless the column's type gives a day."""
    if column is None:
        return None
    time = table.quoted(column)
    if column in table.dated:  # BigQuery would bill the whole column for one example
        return Calendar(time)
    examples = table.ask(connection, table.select(time, f"{time} IS NOT NULL") + " LIMIT 1")
    example = examples[0][0] if examples else None
    if isinstance(example, int | float | Decimal) and example >= SMALLEST_EPOCH:
        digits_beyond_seconds = len(str(int(example))) - len(str(int(SMALLEST_EPOCH)))
        return Calendar(time, SECONDS_A_DAY * 1000 ** (digits_beyond_seconds // 3))
    return Calendar(time) if isinstance(example, date) else None


def _newest_day(connection: Any, table: SqlTable, calendar: Calendar, today: date) -> date | None:
    newest = calendar.day_of(f"MAX({calendar.time})")
    [(key,)] = table.ask(connection, table.select(newest, calendar.before_day(today + DAY)))
    return _day(table, calendar, key)


def _days(connection: Any, table: SqlTable, calendar: Calendar, span: str) -> dict[date | None, RawFile]:
    undated = f"{calendar.time} IS NULL"
    totals = f"{calendar.day_of(calendar.time)}, COUNT(*), {_checksum(table)}"
    found = table.ask(connection, table.select(totals, calendar.or_undated(span)) + " GROUP BY 1")
    files: dict[date | None, RawFile] = {}
    for key, count, stamp in sorted(found, key=lambda row: str(row[0])):
        day = _day(table, calendar, key)
        query = table.select("", calendar.on_day(day) if day else undated)
        files[day] = SqlFile(f"{table.uri}#{day or 'undated'}", count, str(stamp), table, query)
    return files


def _day(table: SqlTable, calendar: Calendar, key: Any) -> date | None:
    if key is None or isinstance(key, date):
        return key
    if abs(key) > FARTHEST_DAY:
        raise BundlingError(
            f"{table.uri}: {calendar.time} mixes units, such as seconds and milliseconds. Read a view that does not."
        )
    return EPOCH + timedelta(days=int(key))
