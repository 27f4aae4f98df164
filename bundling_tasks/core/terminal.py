"""Plain-text tables for the terminal."""

from collections.abc import Iterable, Sequence
from typing import Any

WIDEST = 60

MOST_ALIKE = 20


def columns_text(header: Sequence[str], rows: Iterable[Sequence[Any]], indent: str = "  ") -> str:
    table = [list(header), *([_cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join(indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in table)


def _cell(value: Any) -> str:
    if value is None or value != value:
        return ""
    text = f"{value:.10g}" if isinstance(value, float) else str(value)
    # A product's name must not be able to move the cursor.
    text = "".join(character if character.isprintable() else " " for character in text)
    return text if len(text) <= WIDEST else text[: WIDEST - 1] + "…"


def first_few(lines: Sequence[str], where_else: str = "") -> list[str]:
    """For a log. Thousands of like lines would bury the rest of it."""
    more = [f"There are {len(lines) - MOST_ALIKE:,} more like those. {where_else}".strip()]
    return [*lines[:MOST_ALIKE], *more * (len(lines) > MOST_ALIKE)]
