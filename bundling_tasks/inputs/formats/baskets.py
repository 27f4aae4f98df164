"""Files that give a whole basket on one line: a product in each cell, or a list in one."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator

from bundling_tasks.core.lake import digest
from bundling_tasks.inputs.formats.header import is_time, trimmed
from bundling_tasks.inputs.formats.table import PROBLEM, Record, Records, Table, plain
from bundling_tasks.inputs.sources.raw_file import RawFile

LIST_NAMES = ("items", "products", "skus", "product_ids")
_PLACE = re.compile(r"(item|product|sku|article|col|column|v)?\d+")
_LABEL = re.compile(r"(order|basket|transaction|t)?(id|no)?|items")


def _order_id(file: RawFile, number: int) -> str:
    return f"{digest(file.uri)[:8]}-{number}"


def _products(cells: list[str]) -> list[str]:
    if cells and cells[0].startswith(("sep=", "# ", "```")):  # a remark, not a basket
        return []
    if len(cells) == 1 and re.fullmatch(r"[\d ]+", cells[0]):  # the layout of the frequent itemset benchmarks
        return cells[0].split()
    return [cell.strip() for cell in trimmed(cells)]


def basket_lines(
    file: RawFile, top: list[list[str]], read: Callable[[], Iterator[list[str] | None]], description: str
) -> Records | None:
    """The file as orders, if its `top` rows show that the same product may stand in any column."""
    names = [plain(cell) for cell in trimmed(top[0])]
    places = all(_PLACE.fullmatch(name) for name in names[1:]) and len(names) > 2
    headed = places and (
        not names[-1].isdigit() or names[1:] == [str(int(names[1]) + n) for n in range(len(names) - 1)]
    )
    headed = headed and len(names) >= max(len(trimmed(cells)) for cells in top) and names[1][-1] in "12"
    titled = len(names) == 1 and names[0] in map(plain, LIST_NAMES) and any(len(cells) > 1 for cells in top)
    headed |= titled
    rows = [products for cells in top[headed:] if (products := _products(cells))]
    if len(rows) < 2 or any(is_time(cell) for cell in rows[0] + rows[1]):
        return None
    # A first column may number the baskets, or count their products.
    labelled = all(row[0] == str(len(row) - 1) for row in rows) or bool(
        headed and not titled and _LABEL.fullmatch(names[0])
    )
    labelled |= len(rows) >= 20 and len({row[0] for row in rows}) == len(rows)
    rows = [row[labelled:] for row in rows]
    columns = defaultdict(list)
    for row in rows:
        for place, product in enumerate(row):
            columns[product].append(place)
    repeated = [len(set(places)) > 1 for places in columns.values() if len(places) > 1]
    ragged = len({len(row) for row in rows}) > 1
    numbers = any(re.fullmatch(r"[\d.,]+", product) for product in columns)
    if "" in columns or not (headed or (repeated and sum(repeated) >= 0.3 * len(repeated) and (ragged or not numbers))):
        return None

    def records() -> Iterator[Record]:
        for number, cells in enumerate(read(), 1):
            if cells is None:
                yield {PROBLEM: f"a quote is misplaced: row {number}"}
            elif number > headed and (products := _products(cells)[labelled:]):
                yield {
                    "order_id": _order_id(file, number),
                    "items": [{"product_id": each} for each in products if each],
                }

    return Records(f"{description}, a basket on each line", records)


def listed_in(file: RawFile, table: Table, column: str) -> Records:
    """The table with `column` split into products. A row is an order, whether or not it has a number."""

    def records() -> Iterator[Record]:
        for number, record in enumerate(table.records(), 1):
            if isinstance(text := record.get(column), str):
                mark = next((mark for mark in "|;" if mark in text), ",")
                quoted = text.strip()[:1] in "[{" and text.strip()[-1:] in "]}"
                products = text.strip()[1:-1].split(",") if quoted else text.split(mark)
                record[column] = [product for each in products if (product := each.strip(" '\"" if quoted else " "))]
            yield record if PROBLEM in record else record | {"row_as_order": _order_id(file, number)}

    return Records(f"{table.description}, a basket in each cell of {column}", records)
