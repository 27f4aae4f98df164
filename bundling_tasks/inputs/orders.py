"""Join a file of order lines to the file that has each order's time, shopper and status."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from bundling_tasks.inputs.formats.spelling import whole_id
from bundling_tasks.inputs.formats.table import PROBLEM, Path, Record, Records, Table, as_text
from bundling_tasks.inputs.sources.raw_file import RawFile


@dataclass(frozen=True)
class LinesFile(RawFile):
    """Its stamp covers the orders too, so the lines are read again when an order's status changes."""

    lines: RawFile = field(repr=False)
    orders: tuple[RawFile, ...] = field(repr=False)

    @classmethod
    def of(cls, lines: RawFile, orders: Iterable[RawFile]) -> "LinesFile":
        orders = tuple(orders)
        stamp = " ".join([lines.stamp, *(f"{each.uri} {each.size} {each.stamp}" for each in orders)])
        return cls(lines.uri, lines.size, stamp, lines, orders)

    def changed(self) -> bool:
        return any(each.changed() for each in (self.lines, *self.orders))


@dataclass
class Joined(Records):
    base: Table | None = None


def joined(lines: Table, key: Path, orders: list[tuple[Table, dict[str, list[Path]]]]) -> tuple[Table, dict[str, Path]]:
    """The lines with their order's columns, and where each of ours is among those. Of two rows for an order, the later stands."""
    places: dict[str, Path] = {}
    by_id: dict[str, Record] = {}
    for table, fields in orders:
        theirs = {ours: paths[0][0] for ours, paths in fields.items()}
        id_column = theirs.pop("order_id")
        for ours, name in theirs.items():
            places.setdefault(ours, (f"order's {name}",))
        for row in table.records():
            if PROBLEM not in row:
                by_id[_id(row, id_column)] = {places[ours][0]: row.get(name) for ours, name in theirs.items()}

    def records() -> Iterator[Record]:
        return (row | by_id.get(_id(row, key[0]), {}) for row in lines.records())

    header = [*(path[0] for path in lines.paths), *(path[0] for path in places.values())]
    return Joined(f"{lines.description}, joined to its orders", records, header, base=lines), places


def _id(row: Record, column: str) -> str:
    return whole_id(as_text(row.get(column)) or "")
