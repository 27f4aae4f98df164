"""Take over the sessions of an earlier output for every visitor whom no change has touched.

Each output stores its *basis*: the days of the ingested files that it read, and what it was told about each product and
shopper. `sql/transforms/changes.sql` follows what differs between two bases to the visitors whose sessions may differ.
"""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from bundling_tasks.core import storage, tables
from bundling_tasks.core.engines import Engine
from bundling_tasks.core.lake import Night, Output, nights, read_table
from bundling_tasks.inputs import EVENT_SCHEMA, UNDATED, event_folders, tally

log = logging.getLogger(__name__)

STAGE = tables.SESSIONS.stage
METHOD = "method"  # the digest of all else that shapes every session; outputs share sessions only if it is the same
TILL, TRADER = "a till", "a trader"
MOST_CHANGED = 0.5  # of the events or the sessions; beyond it, making all the sessions is as quick


def basis_of(
    night: Night, made_up_days: int, told: dict[str, pa.Table], tills: Sequence[str], traders: Sequence[str]
) -> pa.Table:
    """`told` has the tables that the SQL is given, each keyed by `user_id` or else by `product_id`."""
    parts = [_days_read(night, made_up_days), *(_as_facts(name, rows) for name, rows in told.items())]
    for fact, ids in ((TILL, tills), (TRADER, traders)):
        parts.append(pa.table({"user_id": ids, "fact": [fact] * len(ids)}))
    return pa.concat_tables([tables.BASIS.schema.empty_table(), *parts], promote_options="default")


def _days_read(night: Night, made_up_days: int) -> pa.Table:
    folders, first_day = set(event_folders(night)), str(night.first_day)
    rows = []
    for file in night.facts("ingest")["files"]:
        folder = f"{file['folder']}/part=kept"
        if f"{night.root}/{folder}" not in folders:
            continue
        for day, events in tally([file], "kept", "day").items():
            if day == UNDATED:
                fact = f"spread over the {made_up_days} days to {night.day}"
            else:
                fact = "before the window" if day < first_day else "in the window"
            rows.append({"folder": folder, "day": day, "fact": fact, "events": events})
    return pa.Table.from_pylist(rows, tables.BASIS.schema)


def _as_facts(name: str, rows: pa.Table) -> pa.Table:
    key = "user_id" if "user_id" in rows.column_names else "product_id"
    values = [column.cast(pa.string()) for column in rows.drop_columns(key).columns]
    facts = pc.binary_join_element_wise(pa.repeat(name, len(rows)), *values, " ", null_handling="skip")
    return pa.table({key: rows[key], "fact": facts})


@dataclass(frozen=True)
class Changes:
    """From an earlier output to tonight's."""

    earlier: Night
    rows: pa.Table  # those that are in one of the two bases and not in the other
    either_tills: list[str]

    @property
    def days(self) -> list[dict]:
        return self.rows.filter(pc.field("folder").is_valid()).to_pylist()


def take_over(engine: Engine, night: Night, out: Output) -> bool:
    """Store the sessions that nothing has touched, and narrow `pending_events` to what the others need.

    False, with neither done, if all the sessions have to be made.
    """
    changes = _changes(night, out)
    if changes is None:
        return False
    _find_touched(engine, changes)
    if engine.rows("untouched_sessions") <= (1 - MOST_CHANGED) * changes.earlier.rows(tables.SESSIONS):
        return False
    engine.store("untouched_sessions", out, tables.SESSIONS)
    engine.run("needed_events")
    log.info("%d sessions are as they were on %s", out.rows[tables.SESSIONS.name], changes.earlier.day)
    return True


def _changes(night: Night, out: Output) -> Changes | None:
    earlier = _nearest(night, out.digests[METHOD])
    if earlier is None:
        return None
    tonight = read_table(out.uri(tables.BASIS))
    both = pa.concat_tables([_distinct(tonight), _distinct(earlier.arrow(tables.BASIS))])
    counted = both.group_by(both.column_names).aggregate([([], "count_all")])
    tills = both.filter(pc.field("fact") == TILL)["user_id"].to_pylist()
    changes = Changes(earlier, counted.filter(pc.field("count_all") == 1), tills)
    return changes if _can_follow(changes, pc.sum(tonight["events"], min_count=0).as_py()) else None


def _can_follow(changes: Changes, all_events: int) -> bool:
    """Whether the changed days are few, and the lake still has all the rows that they had."""
    events_by_day: dict[tuple[str, str], int] = {}
    for row in changes.days:  # one that has left the window is there twice
        if events_by_day.setdefault((row["folder"], row["day"]), row["events"]) != row["events"]:
            return False  # a shopper was forgotten while the earlier output was being made
    if sum(events_by_day.values()) > MOST_CHANGED * all_events:
        return False
    events_by_folder: Counter[str] = Counter()
    for (folder, _), events in events_by_day.items():
        events_by_folder[f"{changes.earlier.root}/{folder}"] += events
    # The rows of a file that was changed or deleted may since have expired.
    return all((storage.parquet_rows(folder) or 0) >= events for folder, events in events_by_folder.items())


def _distinct(rows: pa.Table) -> pa.Table:
    return rows.group_by(rows.column_names).aggregate([])


def _nearest(night: Night, method: str) -> Night | None:
    """The night itself if it has run before. It may be a later night, as in a backfill."""
    for day in sorted(nights(night.config), key=lambda day: abs(day - night.day)):
        other = Night(night.config, day)
        manifest = other.manifest(STAGE)
        if manifest and manifest["digests"].get(METHOD) == method and not other.damage(STAGE):
            return other
    return None


def _find_touched(engine: Engine, changes: Changes) -> None:
    earlier = changes.earlier
    for table in (tables.SESSIONS, tables.BURST_SESSIONS, tables.LINKS):
        engine.attach(f"earlier_{table.name}", [earlier.uri(table)] if earlier.has(table) else [], table.schema)
    engine.attach("changed_files", sorted({f"{earlier.root}/{row['folder']}" for row in changes.days}), EVENT_SCHEMA)
    engine.load("changed_basis", changes.rows.filter(pc.field("folder").is_null()).select(["product_id", "user_id"]))
    engine.run("changes", changed_days=[row["day"] for row in changes.days], either_tills=changes.either_tills)
