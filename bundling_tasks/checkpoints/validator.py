"""All that is asked of Great Expectations: to run a checkpoint on pandas frames, and to draw its pages."""

import importlib
import logging
import os
import warnings
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time
from functools import cache
from typing import Any

import pandas as pd

from bundling_tasks.core.imports import deferred, hidden

# Great Expectations checks pandas frames here, whichever engine made them, and would take seconds to import these too.
# Spark Connect also takes `python -c` for its own doctests, and there ends the process.
UNUSED_BACKENDS = (
    *("pyspark", "pyspark.ml", "pyspark.sql.connect", "pyspark.sql.connect.dataframe", "pyspark.sql.connect.session"),
    *("sqlalchemy", "boto3", "botocore", "snowflake", "azure"),
    *("google.cloud", "google.cloud.bigquery", "google.api_core", "google.auth", "google.oauth2"),
)
# It cannot be imported without these, although only its tests of distributions call them.
SELDOM_USED = ("altair", "scipy.stats")


@dataclass(frozen=True)
class Check:
    table: str
    expectation: str  # a class of great_expectations.expectations
    expected: str
    fix: str
    arguments: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Failure:
    check: Check
    rows: list[int]  # the places of the first rows that failed it; none if the table failed as a whole
    count: int  # of all such rows
    observed: str


@dataclass
class Outcome:
    failures: list[Failure] = field(default_factory=list)
    results: dict[str, str] = field(default_factory=dict)  # the JSON of each table's validation, by path
    pages: dict[str, str] = field(default_factory=dict)  # the HTML of the Data Docs, by path


@cache
def import_great_expectations() -> Any:
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    logging.getLogger("great_expectations").setLevel(logging.ERROR)
    with hidden(*UNUSED_BACKENDS), deferred(*SELDOM_USED), warnings.catch_warnings(action="ignore"):
        gx = importlib.import_module("great_expectations")
    for name, logger in logging.root.manager.loggerDict.items():  # some of them set a level of their own
        if name.startswith("great_expectations.") and isinstance(logger, logging.Logger):
            logger.setLevel(logging.NOTSET)
    return gx


def warm_up() -> None:
    """A first checkpoint also compiles the pages' templates."""
    trial = Check("rows", "ExpectColumnValuesToBeBetween", "", "", {"column": "value", "min_value": 0})
    run_checkpoint(date.today(), "trial", {"rows": pd.DataFrame({"value": [0]})}, [trial])


def run_checkpoint(day: date, name: str, tables: dict[str, pd.DataFrame], checks: list[Check]) -> Outcome:
    gx, outcome = import_great_expectations(), Outcome()
    found: dict[int, Any] = {}
    run_id = gx.RunIdentifier(run_name=str(day), run_time=datetime.combine(day, time(), UTC))
    with warnings.catch_warnings(action="ignore"):
        context = _context()
        source = context.data_sources.add_pandas("lake")
        for table in dict.fromkeys(check.table for check in checks):
            title = f"{name}-{table}"
            suite = context.suites.add(_suite(title, table, checks))
            batch = source.add_dataframe_asset(title).add_batch_definition_whole_dataframe("night")
            definition = gx.ValidationDefinition(name=title, data=batch, suite=suite)
            definition = context.validation_definitions.add(definition)
            checkpoint = context.checkpoints.add(gx.Checkpoint(name=title, validation_definitions=[definition]))
            ran = checkpoint.run(batch_parameters={"dataframe": tables[table].reset_index(drop=True)}, run_id=run_id)
            [(key, validation)] = ran.run_results.items()
            found |= {result.expectation_config.meta["check"]: result for result in validation.results}
            _document(outcome, context, suite, key)
    outcome.failures = [_failure(check, found[n]) for n, check in enumerate(checks) if not found[n].success]
    return outcome


def _context() -> Any:
    """In memory. A context on disk parses its YAML again each time that it looks up a store."""
    from great_expectations.data_context.types import base

    config = base.DataContextConfig(
        store_backend_defaults=base.InMemoryStoreBackendDefaults(),
        progress_bars=base.ProgressBarsConfig(globally=False),
        analytics_enabled=False,
    )
    return import_great_expectations().get_context(config, mode="ephemeral")


def _suite(title: str, table: str, checks: list[Check]) -> Any:
    gx = import_great_expectations()
    expectations = [
        getattr(gx.expectations, check.expectation)(
            **check.arguments, description=check.expected, notes=check.fix, meta={"check": number}
        )
        for number, check in enumerate(checks)
        if check.table == table
    ]
    return gx.ExpectationSuite(title, expectations)


def _document(outcome: Outcome, context: Any, suite: Any, key: Any) -> None:
    """Add a table's stored result and its two pages, under the paths that Great Expectations gives them on disk."""
    from great_expectations.render.renderer import ExpectationSuitePageRenderer, ValidationResultsPageRenderer

    store, path = context.validation_results_store, "/".join(key.to_tuple())
    stored = store.get(key)
    outcome.results[f"{path}.json"] = store.serialize(stored)
    documents = {
        f"expectations/{suite.name}.html": ExpectationSuitePageRenderer().render(suite),
        f"validations/{path}.html": ValidationResultsPageRenderer(data_context=context).render(stored),
    }
    for page, document in documents.items():
        outcome.pages[page] = _view().render(document, show_how_to_buttons=True)


@cache
def _view() -> Any:
    """One for all pages, since each view compiles its templates anew."""
    from great_expectations.render.view import DefaultJinjaPageView

    return DefaultJinjaPageView()


def _failure(check: Check, result: Any) -> Failure:
    found = result.result or {}
    return Failure(
        check,
        rows=found.get("partial_unexpected_index_list") or [],
        count=found.get("unexpected_count", 0),
        observed=str(found.get("observed_value", result.exception_info)),
    )
