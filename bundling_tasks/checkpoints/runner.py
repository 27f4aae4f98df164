"""Run a checkpoint, add its pages to the night's Data Docs, and say in plain words what failed."""

import logging
from collections.abc import Callable

import pandas as pd

from bundling_tasks.checkpoints import data_docs
from bundling_tasks.checkpoints.validator import Check as Check
from bundling_tasks.checkpoints.validator import Failure, run_checkpoint
from bundling_tasks.checkpoints.validator import import_great_expectations as import_great_expectations
from bundling_tasks.core import storage
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.core.lake import Night, Output
from bundling_tasks.core.workers import CHECKING

log = logging.getLogger(__name__)

ABOUT = "about"  # the column that names a row in a failure message
SHOWN = 5
OUR_FAULT = "Clear the night's tasks to run it again. If it fails again, report it as a bug, with this log."


class CheckpointFailed(BundlingError):
    def __init__(self, message: str, expected: list[str]) -> None:
        super().__init__(message)
        self.expected = expected  # what each failed check wanted


def between(table: str, column: str, low: float | None, high: float | None, expected: str, fix: str) -> Check:
    arguments = {"column": column, "min_value": low, "max_value": high}
    return Check(table, "ExpectColumnValuesToBeBetween", expected, fix, arguments)


def one_row(about: object, **values: float) -> pd.DataFrame:
    return pd.DataFrame([{ABOUT: str(about), **values}])


def validate(
    night: Night,
    out: Output,
    name: str,
    tables: dict[str, pd.DataFrame],
    checks: list[Check],
    named: Callable[[], dict[str, pd.DataFrame]] | None = None,
) -> None:
    """Raise unless every check passes.

    A large table may leave out its column ABOUT and its other words. `named` then gives it whole, to report a failure.
    """
    site = f"{night.folder}/checks/site"
    outcome = CHECKING.call(run_checkpoint, night.day, name, tables, checks)
    if outcome.failures and named:
        tables = tables | named()
        outcome = CHECKING.call(run_checkpoint, night.day, name, tables, checks)
    for path, result in outcome.results.items():
        storage.write_bytes(f"{night.folder}/checks/results/{path}", result.encode())
    data_docs.add_pages(outcome.pages, site)
    if outcome.failures:
        paragraphs = [f"The {name} checkpoint failed for {night.day}, so nothing is published."]
        for failure in outcome.failures:
            check = failure.check
            seen = _seen(failure, tables[check.table])
            paragraphs.append(f"Expected: {check.expected}\nSeen: {seen}\nWhat to do: {check.fix}")
        paragraphs.append(f"Data Docs: {site}/index.html")
        raise CheckpointFailed("\n\n".join(paragraphs), [failure.check.expected for failure in outcome.failures])
    log.info("The %s checkpoint passed: %d of %d", name, len(checks), len(checks))
    out.facts["checks"] = [check.expected for check in checks]


def _seen(failure: Failure, table: pd.DataFrame) -> str:
    if not failure.rows:
        return failure.observed
    rows, column = table.iloc[failure.rows[:SHOWN]], failure.check.arguments.get("column")
    values = rows[column] if column else [None] * len(rows)
    parts = [
        about if value is None else f"{value:,.4g} for {about}" if isinstance(value, float) else f"{value} for {about}"
        for about, value in zip(rows[ABOUT], values, strict=True)
    ]
    more = failure.count - len(parts)
    return "; ".join(parts) + (f"; and {more:,} more" if more else "")
