"""`bundling export`: a night's tables as CSV or as an Excel workbook."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd

from bundling_tasks import storage
from bundling_tasks.errors import BundlingError
from bundling_tasks.inputs.ingested import files_in_window
from bundling_tasks.lake import Night, read_table

RANKED_COLUMNS = 18  # the leading columns of the score stage, which `ranked_bundles` shows
EXCEL_ROWS = 1_048_575
FORMULA = r"^(?=[=@\t\r]|[+-][^\d.]|[+-].*[^\w .%-])"


def _sessions(night: Night, columns: list[str], set_aside: bool = False) -> pd.DataFrame:
    rows = night.read(
        "sessionize", "sessions", list(dict.fromkeys(["session_id", "started_at", "set_aside", *columns]))
    )
    rows = rows[rows.set_aside.notna() == set_aside].sort_values(["started_at", "session_id"])
    rows["session_id"] = [f"s{number:016x}" for number in rows.session_id.to_numpy().view(np.uint64)]
    return rows[["session_id", *columns]]


def _baskets(night: Night) -> pd.DataFrame:
    wide = _sessions(night, ["purchase", "search"])
    long = wide.melt("session_id", var_name="kind", value_name="product_id", ignore_index=False)
    return long.explode("product_id").dropna().sort_values("session_id", kind="stable")


def _pairs(night: Night) -> pd.DataFrame:
    pairs, ids = night.read("pairs", "pairs"), night.read("pairs", "demand").product_id.to_numpy()
    order = np.argsort(ids)
    place = np.argsort(order)
    a, b = np.minimum(place[pairs.a], place[pairs.b]), np.maximum(place[pairs.a], place[pairs.b])
    rows = np.lexsort((b, a))
    return pd.DataFrame(
        {"product_a": ids[order][a[rows]], "product_b": ids[order][b[rows]], "baskets": pairs.baskets.to_numpy()[rows]}
    )


def _rejects(night: Night) -> pd.DataFrame:
    columns = ["reason", "day", "user_id", "event_type", "product_id", "order_id"]
    frames = [pd.DataFrame(columns=["file", *columns])]
    for file in files_in_window(night):
        if days := [count["day"] for count in file["counts"] if count["status"] == "rejected"]:
            rows = read_table(f"{night.root}/{file['folder']}/part=rejected", columns, [("day", "in", days)])
            frames.append(rows.to_pandas().assign(file=file["uri"]))
    frames += [night.read(stage, "rejects") for stage in ("catalog", "exposures") if night.has(stage, "rejects")]
    return pd.concat(frames)


def _dated(stage: str, table: str, columns: int | None = None) -> Callable[[Night], pd.DataFrame]:
    def read(night: Night) -> pd.DataFrame:
        night.committed(stage)
        if not night.has(stage, table):
            raise BundlingError(
                f"The night of {night.day} has no such table. " + " ".join(night.committed(stage)["notes"])
            )
        rows = night.read(stage, table).iloc[:, :columns]
        rows.insert(0, "as_of_date", night.day)
        return rows

    return read


_VISIT = ["user_id", "started_at", "ended_at", "events"]
# name: the stage that it needs, and how to read it
TABLES: dict[str, tuple[str, Callable[[Night], pd.DataFrame]]] = {
    "sessions": ("sessionize", lambda night: _sessions(night, _VISIT)),
    "baskets": ("sessionize", _baskets),
    "set_aside": ("sessionize", lambda night: _sessions(night, [*_VISIT, "set_aside"], set_aside=True)),
    "rejects": ("ingest", _rejects),
    "pairs": ("pairs", _pairs),
    "unknown_products": (
        "pairs",
        lambda night: night.read("pairs", "demand").query("~in_catalog")[["product_id", "views", "purchases"]],
    ),
    "neighbours": ("neighbours", lambda night: night.read("neighbours", "neighbours")),
    "bundles": ("check_bundles", _dated("score", "bundles", RANKED_COLUMNS)),
} | {
    name: (stage, _dated(stage, table))
    for name, stage, table in (
        ("candidates", "candidates", "candidates"),
        ("product_bundles", "score", "product_bundles"),
        ("untried_bundles", "score", "discoveries"),
        ("aisles_together", "neighbours", "aisle_pairs"),
        ("rule_results", "score", "rule_results"),
        ("quality", "evaluate", "quality"),
        ("experiment_results", "readout", "funnel"),
        ("experiment_comparisons", "readout", "comparisons"),
    )
}
WORKBOOK = ("bundles", "untried_bundles", "product_bundles", "aisles_together", "rule_results")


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

    def cell(sheet: object, value: object, column: str) -> object:
        if isinstance(value, pd.Timestamp):
            value = value.isoformat()
        if not isinstance(value, str | float) or value != value:
            return None if pd.isna(value) else value
        made = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value) if isinstance(value, str) else value)
        if isinstance(value, str):
            made.data_type, made.quotePrefix = "s", value[:1] in "=+-@"
        else:
            made.number_format = "0.0%" if column.startswith("p_") or column == "discount" else "0.00"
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
