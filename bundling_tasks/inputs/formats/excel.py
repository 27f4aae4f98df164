"""Excel workbooks: the sheet whose header has the most names that we know."""

import io
import re
import warnings
from collections.abc import Iterator
from decimal import Decimal
from itertools import islice
from typing import Any

from bundling_tasks.inputs.formats.baskets import basket_lines
from bundling_tasks.inputs.formats.header import HEADER_WITHIN, SAMPLE, Recognise, find_header, numbered_columns
from bundling_tasks.inputs.formats.table import Records, as_text
from bundling_tasks.inputs.sources.raw_file import RawFile


def open_excel(file: RawFile, recognise: Recognise) -> Records:
    import openpyxl

    try:
        with file.open() as stream, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(stream.read()), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some writers record a wrong size, which would hide rows
            sheet = max(
                book.worksheets, key=lambda each: max(map(recognise, islice(_rows(each), HEADER_WITHIN)), default=-1)
            )
            rows = list(_rows(sheet))
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise file.error(
            "it is a zip archive but not a whole Excel workbook. Unzip it, or save it again as .xlsx or CSV.",
            cells=f"The reader says: {error}",
        ) from None

    description = f"Excel, sheet {sheet.title!r}"
    if not rows:
        return Records(description, lambda: iter(()), [])
    place, named = find_header(rows[:SAMPLE], recognise)
    rows = rows[place:]
    if recognise(rows[0]) <= 1 and (baskets := basket_lines(file, rows[:SAMPLE], lambda: iter(rows), description)):
        return baskets
    header = rows[0] if named else numbered_columns(rows)
    return Records(description, lambda: (dict(zip(header, cells, strict=False)) for cells in rows[named:]), header)


def _rows(sheet: Any) -> Iterator[list[str]]:
    """Those that are not empty."""
    return filter(any, ([_shown(cell) for cell in row] for row in sheet.iter_rows()))


def _shown(cell: Any) -> str:
    value = as_text(cell.value) or ""
    if isinstance(cell.value, int | float) and (cell.number_format or "").endswith("%"):
        return f"{(Decimal(str(cell.value)) * 100).normalize():f}%"
    # The id 00123 is often the number 123 in the format 00000.
    padded = value.isdigit() and re.fullmatch("00+", cell.number_format or "")
    return value.zfill(len(cell.number_format)) if padded else value
