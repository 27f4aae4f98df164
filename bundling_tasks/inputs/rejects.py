"""How many of each day's rows were rejected, in whatever files they came."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from datetime import date
from statistics import median
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from bundling_tasks.inputs.canonical import EARLIEST_TIME, LATEST_TIME, ORDINARY
from bundling_tasks.inputs.ingested import UNDATED, tally
from bundling_tasks.inputs.reader import FEW_REJECTS, cause

NAMED_FILES, NAMED_CAUSES = 3, 3

File = dict[str, Any]  # its `uri`, and its `counts` of rows by day, status and reason


@dataclass
class _Rows:
    """Counts may be fractions, since a row whose time cannot be read is shared among its file's days."""

    kept: float = 0
    faulty: dict[str, float] = field(default_factory=lambda: defaultdict(float))  # by file

    @property
    def total(self) -> float:
        return self.kept + sum(self.faulty.values())

    def share(self, least_total: float = 0) -> float:
        faulty = round(sum(self.faulty.values()), 6)  # fractions that add up to five must not exceed it
        return faulty / max(self.total, least_total) if faulty > FEW_REJECTS else 0.0


def counts_by_day(rows: pa.Table, timezone: str) -> list[dict[str, Any]]:
    """The `counts` of a file's canonical rows, as far as they are needed to judge it. Ignored rows are not."""
    rows = rows.select(["event_time", "status", "reason"]).filter(pc.field("status") != "ignored")
    times = rows["event_time"]
    is_sane = pc.and_(pc.greater_equal(times, EARLIEST_TIME), pc.less(times, LATEST_TIME))
    days = pc.if_else(is_sane, times, None).cast(pa.timestamp("us", timezone)).cast(pa.date32())
    groups = rows.append_column("day", days).group_by(["day", "status", "reason"], use_threads=False)
    found: Counter[tuple[str, str, str]] = Counter()
    for group in groups.aggregate([([], "count_all")]).to_pylist():
        found[str(group["day"] or UNDATED), group["status"], cause(group["reason"] or "")] += group["count_all"]
    return [{"day": day, "status": status, "reason": reason, "rows": n} for (day, status, reason), n in found.items()]


def causes_text(rejected: dict[str, int]) -> str:
    worst = Counter(rejected).most_common(NAMED_CAUSES)
    return "; ".join(f"{count:,} × {reason}" for reason, count in worst) or "none rejected"


def rejected_by_day(files: list[File], first: date, last: date) -> list[tuple[str, float]]:
    """The share that counts against each day, newest first, and then against them all. Each names the files to mend.

    An earlier day's faults are measured against a usual day at least, so that strays on a closed day stop nothing.
    The days are also judged together, because a small shop's may each have too few faults to tell.
    """
    days = _rows_by_day(files)
    days = {day: rows for day, rows in days.items() if day == UNDATED or str(first) <= day <= str(last)}
    usual = median([rows.total for day, rows in days.items() if day != UNDATED and rows.kept] or [0])
    by_uri, together, shares = {file["uri"]: file for file in files}, _Rows(), []
    for day, rows in sorted(days.items(), key=lambda item: item[0], reverse=True):
        least_total = 0 if day in (UNDATED, str(last)) else usual
        shares.append((f"{day or 'the rows with no time'}{_where(rows, by_uri)}", rows.share(least_total)))
        together.kept += rows.kept
        for uri, count in rows.faulty.items():
            together.faulty[uri] += count
    if len(days) > 1:
        shares.append((f"all the days from {first} to {last}{_where(together, by_uri)}", together.share()))
    return shares


def _rows_by_day(files: list[File]) -> dict[str, _Rows]:
    days: dict[str, _Rows] = defaultdict(_Rows)
    files = sorted(files, key=lambda file: file["uri"])
    for file, likely_days in zip(files, _likely_days(files), strict=True):
        for count in file["counts"]:
            if count["status"] == "kept":
                days[count["day"]].kept += count["rows"]
            elif count["status"] == "rejected" and count["reason"] not in ORDINARY:
                parts = likely_days if count["day"] == UNDATED else {count["day"]: 1.0}
                for day, part in parts.items():
                    days[day].faulty[file["uri"]] += part * count["rows"]
    return days


def _likely_days(files: list[File]) -> list[dict[str, float]]:
    """For each file, how likely a row with no readable time is to be of each day.

    It goes by the file's other rows. A file that has none goes by the files on either side of it, in order of name.
    """
    placed = [_placed_rows(file) for file in files]
    last_before, first_after = [UNDATED], [UNDATED]
    for rows in placed:
        last_before.append(max(rows, default=last_before[-1]))
    for rows in reversed(placed):
        first_after.append(min(rows, default=first_after[-1]))
    first_after.reverse()

    likely = []
    for number, rows in enumerate(placed):
        rows = rows or Counter([max(last_before[number], first_after[number])])
        total = rows.total()
        likely.append({day: count / total for day, count in rows.items()})
    return likely


def _placed_rows(file: File) -> Counter[str]:
    """Its rows by day, but for those that were not kept and have no time."""
    rows: Counter[str] = Counter()
    for count in file["counts"]:
        if count["status"] == "kept" or count["day"] != UNDATED:
            rows[count["day"]] += count["rows"]
    return rows


def _where(rows: _Rows, by_uri: dict[str, File]) -> str:
    """The files with the most faults, each with all that was rejected of it."""
    worst = sorted(rows.faulty, key=lambda uri: -rows.faulty[uri])
    named = [f"{uri} ({causes_text(tally([by_uri[uri]], 'rejected', 'reason'))})" for uri in worst[:NAMED_FILES]]
    if more := len(worst) - len(named):
        named.append(f"and {more:,} more of its files")
    return f", in {', '.join(named)}" if named else ""
