"""Open one of the user's files, and keep the rows that `input.where` asks for."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from bundling_tasks.core.config import Config, Reading
from bundling_tasks.inputs.formats import open_table
from bundling_tasks.inputs.formats.selection import Conditions, cell, select
from bundling_tasks.inputs.formats.spelling import whole_id
from bundling_tasks.inputs.formats.table import PROBLEM, Path, Record, Records, Table
from bundling_tasks.inputs.layout import Layout, choose_preset, known_names, lay_out, match
from bundling_tasks.inputs.orders import Joined, LinesFile
from bundling_tasks.inputs.platforms import PRESETS
from bundling_tasks.inputs.preset import ORDERS
from bundling_tasks.inputs.sources.raw_file import RawFile
from bundling_tasks.inputs.where import NARROWED, conditions_on, lacking, need_columns, no_row_error

Orders = list[tuple[RawFile, Table]]
MOST_COUNTED = 1000  # different values; a column with more was a mistake, and need not fill the memory


def opened(file: RawFile, reading: Reading) -> Table:
    """With all its rows."""
    return open_table(file, reading.encoding, known_names(reading), [preset.header for preset in PRESETS])


def laid_out(file: RawFile, reading: Reading, kind: str | None) -> tuple[Table, Layout]:
    """The rows to read, and where our columns are in them."""
    table, orders = opened(file, reading), _orders_of(file, reading)
    if not reading.where or file.holds_one_shop:
        return lay_out(file, table, kind, reading, orders)
    kind = kind or choose_preset(table, None, reading).kind
    if kind not in NARROWED:
        return lay_out(file, table, kind, reading, orders)

    conditions = conditions_on(table.paths, reading.where)
    left = {name: reading.where[name] for name in lacking(table.paths, reading.where)}
    if kind == "events" and left and _is_json(table) and not orders:
        conditions |= {tuple(name.split(".")): values for name, values in left.items()}
    elif kind == "events" and table.paths:
        need_columns(file.uri, table.paths + _columns_of(orders), reading.where)
    table = select(table, conditions)
    if not conditions_on(_columns_of(orders), left):
        return lay_out(file, table, kind, reading, orders)
    orders = [(each, select(rows, conditions_on(rows.paths, left))) for each, rows in orders]
    table, layout = lay_out(file, table, kind, reading, orders)
    if not isinstance(table, Joined):
        raise file.error("input.where names a column of input.orders, and these events cannot be joined to those.")
    return _lines_of(orders, table, layout.fields["order_id"][0], reading), layout


def _is_json(table: Table) -> bool:
    """JSON has no header, so a key that one file never gives is only an empty cell in each of its rows."""
    return isinstance(table, Records) and table.header is None


def _orders_of(file: RawFile, reading: Reading) -> Orders:
    return [(each, opened(each, reading)) for each in file.orders] if isinstance(file, LinesFile) else []


def _columns_of(orders: Orders) -> list[Path]:
    return [path for _, table in orders for path in table.paths]


def _lines_of(orders: Orders, lines: Joined, order_id: Path, reading: Reading) -> Joined:
    """Only the lines of these orders."""
    ids: set[str] = set()
    for file, table in orders:
        column = match(file, table.paths, ORDERS, reading)["order_id"][0]
        ids.update(whole_id(cell(row, column)) for row in table.records() if PROBLEM not in row)

    def records() -> Iterator[Record]:
        return (row for row in lines.records() if PROBLEM in row or whole_id(cell(row, order_id)) in ids)

    return replace(lines, read=records)


def need_rows(config: Config, kind: str, files: list[RawFile]) -> None:
    """Refuse an `input.where` that keeps no row of an input. One file may well hold another market's alone."""
    reading = config.input.reading
    if not reading.where:
        return
    own = [file for file in files if not file.holds_one_shop]
    orders = [each for file in own[:1] if isinstance(file, LinesFile) for each in file.orders]
    columns = _need_a_match(getattr(config.input, kind), own, reading)
    columns += _need_a_match(str(config.input.orders), orders, reading)
    if kind == "events" and columns:
        need_columns(config.input.events, columns, reading.where)


def _need_a_match(uri: str, files: list[RawFile], reading: Reading) -> list[Path]:
    """It returns the columns of the files that it had to open."""
    columns: list[Path] = []
    tested: Conditions = {}
    held: Counter[tuple[str, ...]] = Counter()
    for file in files:
        table = opened(file, reading)
        columns += table.paths
        if not (conditions := conditions_on(table.paths, reading.where)):
            continue
        tested = conditions
        for record in (record for record in table.records() if PROBLEM not in record):
            cells = tuple(cell(record, path) for path in conditions)
            if all(each in values for each, values in zip(cells, conditions.values(), strict=True)):
                return columns
            if cells in held or len(held) < MOST_COUNTED:
                held[cells] += 1
    if tested:
        raise no_row_error(uri, tested, held)
    return columns
