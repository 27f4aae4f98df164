"""How one file will be read."""

import logging
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from bundling_tasks.core.config import Reading
from bundling_tasks.core.terminal import columns_text
from bundling_tasks.inputs.layout import shown
from bundling_tasks.inputs.reader import cause, rows_of
from bundling_tasks.inputs.rejects import counts_by_day
from bundling_tasks.inputs.source import Source, survey
from bundling_tasks.inputs.sources.raw_file import RawFile

log = logging.getLogger(__name__)

LARGE_FILE, PROGRESS_SECONDS = 10_000_000, 5  # bytes from which the reading shows its progress, and how often
SHOWN_ROWS = 8
ID_MISMATCH = (
    "Views and purchases seem to use different product ids: only {share:.0%} of purchase lines name a product that "
    'was ever viewed. If they share names, set input.product_key = "name"; if shoppers view a parent and buy a '
    "variant, give the catalogue a parent_id."
)
MISMATCH_BELOW = 0.3
TIMELESS_LOSS = (
    "What is lost: recent orders count no more than old ones, seasons are not seen, quality is measured on random "
    "orders and not on later ones, and a missing file is not noticed."
)


@dataclass
class Description:
    source: Source
    counts: Counter[tuple[str, str]] = field(default_factory=Counter)  # by (status, type or cause)
    examples: dict[str, str] = field(default_factory=dict)
    first: list[dict[str, Any]] = field(default_factory=list)
    unreadable: Counter[str] = field(default_factory=Counter)  # optional values of kept rows
    viewed: set[str] = field(default_factory=set)
    bought: Counter[str] = field(default_factory=Counter)
    by_day: list[dict[str, Any]] = field(default_factory=list)  # of events and exposures, for `rejected_by_day`

    def rows(self, status: str) -> dict[str, int]:
        return {detail: count for (each, detail), count in self.counts.most_common() if each == status}

    @property
    def bought_were_viewed(self) -> float:
        if len(self.viewed) < len(self.bought) or self.bought.total() < 20:
            return 1.0
        return sum(count for product, count in self.bought.items() if product in self.viewed) / self.bought.total()

    def advice(self, categories: bool = True) -> list[str]:
        layout = self.source.layout
        lines = layout.advice() if categories else []
        if layout.timeless:
            lines.append(f"The orders have no times, so every night learns from all of them. {TIMELESS_LOSS}")
        if self.rows("ignored") and not self.rows("kept") and layout.preset.kind == "events":
            lines.append("No event has a type that we use. Map their names under [input.event_types].")
        if self.bought_were_viewed < MISMATCH_BELOW:
            lines.append(ID_MISMATCH.format(share=self.bought_were_viewed))
        return lines


def describe(
    file: RawFile, reading: Reading, kind: str | None = None, keep: Callable[[pa.Table], None] | None = None
) -> Description:
    """`keep` is handed the rows that are kept, a batch at a time."""
    if is_large := file.size > LARGE_FILE:
        log.info("Reading %s (%.0f MB)", file.uri, file.size / 1e6)
    found = Description(survey(file, reading, kind))
    type_column = {"events": "event_type", "exposures": "action"}.get(found.source.layout.preset.kind, "status")
    next_word = time.monotonic()
    with rows_of(found.source, reading) as relation:
        for batch in relation.to_arrow_reader(100_000):
            rows = pa.table(batch).append_column("_type", batch[type_column])
            groups = rows.group_by(["status", "reason", "_type"], use_threads=False).aggregate([([], "count_all")])
            for group in groups.to_pylist():
                detail = cause(group["reason"]) if group["reason"] else group["_type"]
                found.counts[group["status"], detail] += group["count_all"]
                found.examples.setdefault(detail, group["reason"])
            if "event_time" in rows.column_names:
                found.by_day += counts_by_day(rows, reading.timezone)
            kept = rows.filter(pc.field("status") == "kept")
            if is_large and time.monotonic() > next_word:
                log.info("%s of %s rows", f"{found.counts.total():,}", f"{found.source.rows:,}")
                next_word = time.monotonic() + PROGRESS_SECONDS
            if keep:
                keep(kept)
            found.unreadable.update(kept["unreadable"].drop_null().to_pylist())
            found.first += kept.slice(0, SHOWN_ROWS - len(found.first)).to_pylist()
            if type_column == "event_type":
                found.viewed.update(pc.unique(kept.filter(pc.field("_type") == "view")["product_id"]).to_pylist())
                found.bought.update(kept.filter(pc.field("_type") == "purchase")["product_id"].to_pylist())
    return found


def description_text(found: Description) -> str:
    source, layout = found.source, found.source.layout
    lines = [
        f"File:    {source.file.uri}",
        f"Kind:    {layout.preset.kind} ({layout.preset.name})",
        f"Format:  {source.table.description}" + (f"; dates are {source.date_order}" if source.date_order else ""),
        "Columns: " + ", ".join(f"{name} <- {' or '.join(map(shown, paths))}" for name, paths in layout.fields.items()),
        f"Rows:    {found.counts.total():,} read",
    ]
    for status in ("kept", "rejected", "ignored"):
        counts = found.rows(status)
        lines.append(f"  {sum(counts.values()):>12,} {status}")
        for detail, count in list(counts.items())[:12]:
            if detail != status:
                lines.append(f"  {count:>16,} {found.examples[detail] if status == 'rejected' else detail}")
    if found.unreadable:
        example = next(iter(found.unreadable))
        lines.append(
            f"{found.unreadable.total():,} values are no number or date and count as unknown, such as {example!r}."
        )
    lines += found.advice()
    hidden = ("file", "status", "reason", "listed", "unreadable", "_type", "personal")
    names = [name for name in next(iter(found.first), {}) if name not in hidden]
    names = [name for name in names if any(row[name] is not None for row in found.first)]
    if names:
        lines += ["First rows, as understood:", columns_text(names, [[row[n] for n in names] for row in found.first])]
    return "\n".join(lines)
