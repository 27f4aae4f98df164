"""Write tables as CSV or as an Excel workbook, in which users' text stays text."""

import re
from datetime import datetime
from pathlib import Path
from typing import TextIO

import pandas as pd

from bundling_tasks.core import storage
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.core.money import NO_CURRENCY, Currency

EXCEL_ROWS = 1_048_575
AMOUNTS = ("list_price", "bundle_price", "margin", "given_away", "extra_margin")
FORMULA = r"^(?=[=@\t\r]|[+-][^\d.]|[+-].*[^\w .%-])"


def write_csv(rows: pd.DataFrame, stream: TextIO) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    safe = {}
    for name in rows.select_dtypes(["object", "string"]):
        risky = {
            value: f"'{value}"
            for value in rows[name].dropna().unique()
            if isinstance(value, str) and re.match(FORMULA, value)
        }
        if risky:
            safe[name] = rows[name].replace(risky)
    rows.assign(**safe).to_csv(stream, index=False, lineterminator="\n")


def _amount_format(sheets: dict[str, pd.DataFrame]) -> str:
    """With the decimals of the currency that the sheets name."""
    named = (code for rows in sheets.values() if "currency" in rows for code in rows.currency.dropna())
    decimals = Currency(next(named, NO_CURRENCY)).decimals
    return f"0.{'0' * decimals}" if decimals else "0"


def write_workbook(sheets: dict[str, pd.DataFrame], path: Path) -> None:
    import io

    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    from bundling_tasks.warehouse.schema import views

    meanings = views()[-1].columns
    used = dict.fromkeys(str(name) for rows in sheets.values() for name in rows.columns if name in meanings)
    sheets = sheets | {"columns": pd.DataFrame({"column": list(used), "meaning": [meanings[name] for name in used]})}
    book = Workbook(write_only=True)
    amounts = dict.fromkeys(AMOUNTS, _amount_format(sheets))

    def cell(sheet: object, value: object, column: str) -> object:
        if isinstance(value, datetime):
            value = value.isoformat()
        if not isinstance(value, str | float) or value != value:
            return None if pd.isna(value) else value
        made = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value) if isinstance(value, str) else value)
        if isinstance(value, str):
            made.data_type, made.quotePrefix = "s", value[:1] in "=+-@"
        else:
            made.number_format = (
                "0.0%"
                if column.startswith("p_") or column in ("discount", "confidence")
                else amounts.get(column, "0.00")
            )
        return made

    for name, rows in sheets.items():
        if len(rows) > EXCEL_ROWS:
            raise BundlingError(
                f"{name} has {len(rows):,} rows, and an Excel sheet holds {EXCEL_ROWS:,}. Export it as CSV."
            )
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        sheet.auto_filter.ref = f"A1:{get_column_letter(len(rows.columns))}{len(rows) + 1}"
        header = [WriteOnlyCell(sheet, column) for column in rows.columns]
        for number, (column, title) in enumerate(zip(rows.columns, header, strict=True), 1):
            title.font = Font(bold=True)
            longest = max((len(value) for value in rows[column].head(500) if isinstance(value, str)), default=10)
            sheet.column_dimensions[get_column_letter(number)].width = min(max(longest, len(column) + 2) + 2, 80)
        sheet.append(header)
        for row in rows.itertuples(index=False):
            sheet.append([cell(sheet, value, column) for value, column in zip(row, rows.columns, strict=True)])
    content = io.BytesIO()
    book.save(content)
    storage.write_bytes(str(path.absolute()), content.getvalue())
