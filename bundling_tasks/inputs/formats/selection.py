"""Only those rows of a table whose cells hold given values, as `input.where` asks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from bundling_tasks.inputs.formats.table import PROBLEM, Path, Record, Records, Table, Wanted, as_text, dig

Conditions = dict[Path, list[str]]  # the values that each column may hold; "" is an empty cell


def select(table: Table, conditions: Conditions) -> Table:
    """A row that cannot be read stays, since it may be one of those wanted, and is rejected later."""
    if not conditions:
        return table
    if isinstance(table, Records):
        return replace(table, read=partial(_records, table, conditions), options=None)
    return Selection(table, conditions)


def cell(record: Record, path: Path) -> str:
    return (as_text(dig(record, path)) or "").strip()


def _records(table: Table, conditions: Conditions) -> Iterator[Record]:
    for record in table.records():
        if PROBLEM in record or all(cell(record, path) in values for path, values in conditions.items()):
            yield record


@dataclass
class Selection:
    """Of CSV or Parquet, which are read a column at a time."""

    base: Table
    conditions: Conditions
    padded: bool = False  # set once a tested cell has had to be trimmed, which Spark would not do

    @property
    def description(self) -> str:
        return self.base.description

    @property
    def paths(self) -> list[Path]:
        return self.base.paths

    @property
    def tests(self) -> dict[str, list[str]]:
        """The conditions, by the names that `widened` gives their columns."""
        return {f"_where{number}": values for number, values in enumerate(self.conditions.values())}

    def widened(self, wanted: Wanted) -> Wanted:
        tested = dict(zip(self.tests, self.conditions, strict=True))
        return replace(wanted, columns=wanted.columns | tested)

    def records(self) -> Iterator[Record]:
        return _records(self.base, self.conditions)

    def flat(self, wanted: Wanted) -> Iterator[pa.Table]:
        for batch in self.base.flat(self.widened(wanted)):
            matches = pa.repeat(True, len(batch))
            for name, values in self.tests.items():
                cells = batch[name].fill_null("")
                trimmed = pc.utf8_trim_whitespace(cells)
                self.padded |= not trimmed.equals(cells)
                matches = pc.and_(matches, pc.is_in(trimmed, pa.array(values, pa.string())))
            kept = batch.filter(pc.or_(matches, batch[PROBLEM].is_valid()))
            if len(kept):
                yield kept.drop_columns(list(self.tests))

    def native(self, wanted: Wanted) -> dict[str, str] | None:
        """With these options, Spark must read the `widened` columns and apply the `tests` itself."""
        return None if self.padded else self.base.native(self.widened(wanted))
