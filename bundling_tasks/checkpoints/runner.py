"""Run a checkpoint, add its pages to the night's Data Docs, and say in plain words what failed."""

import importlib
import logging
import os
import sys
import tempfile
import warnings
from dataclasses import dataclass, field
from datetime import UTC, datetime, time
from pathlib import Path
from typing import Any

import pandas as pd

from bundling_tasks.checkpoints import data_docs
from bundling_tasks.core import storage
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.core.lake import Night, Output

log = logging.getLogger(__name__)

ABOUT = "about"  # the column that names a row in a failure message
SHOWN = 5
# Great Expectations checks pandas frames here, whichever engine made them, and would take seconds to import these too.
# Spark Connect also takes `python -c` for its own doctests, and there ends the process.
UNUSED_BACKENDS = (
    *("pyspark", "pyspark.ml", "pyspark.sql.connect", "pyspark.sql.connect.dataframe", "pyspark.sql.connect.session"),
    *("sqlalchemy", "boto3", "botocore", "google.cloud.bigquery", "google.api_core", "snowflake"),
)
OUR_FAULT = "Clear the night's tasks to run it again. If it fails again, report it as a bug, with this log."


@dataclass(frozen=True)
class Check:
    table: str
    expectation: str  # a class of great_expectations.expectations
    expected: str
    fix: str
    arguments: dict[str, Any] = field(default_factory=dict)


class CheckpointFailed(BundlingError):
    def __init__(self, message: str, expected: list[str]) -> None:
        super().__init__(message)
        self.expected = expected  # what each failed check wanted


def between(table: str, column: str, low: float | None, high: float | None, expected: str, fix: str) -> Check:
    arguments = {"column": column, "min_value": low, "max_value": high}
    return Check(table, "ExpectColumnValuesToBeBetween", expected, fix, arguments)


def one_row(about: object, **values: float) -> pd.DataFrame:
    return pd.DataFrame([{ABOUT: str(about), **values}])


def validate(night: Night, out: Output, name: str, tables: dict[str, pd.DataFrame], checks: list[Check]) -> None:
    """Raise unless every check passes."""
    site = f"{night.folder}/checks/site"
    with tempfile.TemporaryDirectory(prefix="bundling-gx-") as project, warnings.catch_warnings(action="ignore"):
        results = _run(project, night, name, tables, checks)
        storage.copy(f"{project}/gx/uncommitted/validations", f"{night.folder}/checks/results")
        data_docs.add_pages(Path(project, "gx/uncommitted/data_docs/local_site"), site)
    failed = [(check, result) for check, result in zip(checks, results, strict=True) if not result.success]
    if failed:
        paragraphs = [f"The {name} checkpoint failed for {night.day}, so nothing is published."]
        paragraphs += [
            f"Expected: {check.expected}\nSeen: {_seen(check, tables[check.table], result)}\nWhat to do: {check.fix}"
            for check, result in failed
        ]
        paragraphs.append(f"Data Docs: {site}/index.html")
        raise CheckpointFailed("\n\n".join(paragraphs), [check.expected for check, _ in failed])
    log.info("The %s checkpoint passed: %d of %d", name, len(checks), len(checks))
    out.facts["checks"] = [check.expected for check in checks]


def import_great_expectations() -> Any:
    """A module that is None in `sys.modules` seems not to be installed."""
    hidden = [name for name in UNUSED_BACKENDS if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        return importlib.import_module("great_expectations")
    finally:
        for name in hidden:
            del sys.modules[name]


def _run(project: str, night: Night, name: str, tables: dict[str, pd.DataFrame], checks: list[Check]) -> list[Any]:
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    logging.getLogger("great_expectations").setLevel(logging.ERROR)
    gx = import_great_expectations()
    for name_of_logger, logger in logging.root.manager.loggerDict.items():  # some of them set a level of their own
        if name_of_logger.startswith("great_expectations.") and isinstance(logger, logging.Logger):
            logger.setLevel(logging.NOTSET)
    from great_expectations.data_context.types.base import ProgressBarsConfig

    context = gx.get_context(mode="file", project_root_dir=project)
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    source = context.data_sources.add_pandas("lake")
    run_id = gx.RunIdentifier(run_name=str(night.day), run_time=datetime.combine(night.day, time(), UTC))
    results = {}
    for table in dict.fromkeys(check.table for check in checks):
        title = f"{name}-{table}"
        expectations = [
            getattr(gx.expectations, check.expectation)(
                **check.arguments, description=check.expected, notes=check.fix, meta={"check": number}
            )
            for number, check in enumerate(checks)
            if check.table == table
        ]
        suite = context.suites.add(gx.ExpectationSuite(title, expectations))
        batch = source.add_dataframe_asset(title).add_batch_definition_whole_dataframe("night")
        validation = context.validation_definitions.add(gx.ValidationDefinition(name=title, data=batch, suite=suite))
        checkpoint = context.checkpoints.add(gx.Checkpoint(name=title, validation_definitions=[validation]))
        outcome = checkpoint.run(batch_parameters={"dataframe": tables[table].reset_index(drop=True)}, run_id=run_id)
        for result in next(iter(outcome.run_results.values())).results:
            results[result.expectation_config.meta["check"]] = result
    context.build_data_docs()
    return [results[number] for number in range(len(checks))]


def _seen(check: Check, table: pd.DataFrame, result: Any) -> str:
    found = result.result or {}
    places = found.get("partial_unexpected_index_list")
    if not places:
        return str(found.get("observed_value", result.exception_info))
    rows = table.iloc[places[:SHOWN]]
    values = rows[check.arguments["column"]] if "column" in check.arguments else [None] * len(rows)
    parts = [
        about if value is None else f"{value:,.4g} for {about}" if isinstance(value, float) else f"{value} for {about}"
        for about, value in zip(rows[ABOUT], values, strict=True)
    ]
    more = found["unexpected_count"] - len(parts)
    return "; ".join(parts) + (f"; and {more:,} more" if more else "")
