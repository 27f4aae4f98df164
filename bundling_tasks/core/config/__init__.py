"""The settings of one shop, read from a strict TOML file."""

import difflib
import os
import tomllib
from datetime import date, timedelta
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from bundling_tasks.core.config.input import Input, Sessions, Window
from bundling_tasks.core.config.input import Reading as Reading
from bundling_tasks.core.config.learning import (
    Affinity,
    Bundles,
    Embeddings,
    Evaluation,
    Neighbours,
    Vocabulary,
)
from bundling_tasks.core.config.opinion import Opinion
from bundling_tasks.core.config.running import Airflow, Checks, DuckDB, Lake, Serving, Spark, Warehouse
from bundling_tasks.core.config.section import Section
from bundling_tasks.core.config.testing import Experiment, Model
from bundling_tasks.core.errors import BundlingError


class Config(Section):
    input: Input
    window: Window
    sessions: Sessions
    vocabulary: Vocabulary
    embeddings: Embeddings
    affinity: Affinity
    neighbours: Neighbours
    bundles: Bundles
    opinion: Opinion
    model: Model
    experiment: Experiment
    evaluation: Evaluation
    checks: Checks
    lake: Lake
    warehouse: Warehouse
    duckdb: DuckDB
    spark: Spark
    airflow: Airflow
    serving: Serving

    @property
    def uses_spark(self) -> bool:
        return bool(self.spark.model_fields_set)

    def earliest_day(self, day: date) -> date:
        """The earliest day on which the window that ends on `day` may start."""
        return day - timedelta(days=self.window.lengths[-1] - 1)


def load_config(path: str | Path) -> Config:
    path = Path(path)
    try:
        document = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise BundlingError(f"{path}: {error.strerror}. `bundling init` writes a config file.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise BundlingError(f"{path} is not valid TOML in UTF-8: {error}. Mend it there.") from None
    if (master := os.environ.get("BUNDLING_SPARK_MASTER")) and isinstance(document.setdefault("spark", {}), dict):
        document["spark"].setdefault("master", master)
    try:
        sections: dict[str, Any] = {name: {} for name in Config.model_fields}
        return Config.model_validate(sections | document, context={"folder": path.parent})
    except ValidationError as error:
        raise BundlingError("\n".join(f"{path}: {_explain(problem)}" for problem in error.errors())) from None


def _explain(problem: Any) -> str:
    # The value is left out on purpose: it may be a password.
    key = ".".join(map(str, problem["loc"]))
    if problem["type"] == "missing":
        return f"{key} is missing; add it."
    if problem["type"] != "extra_forbidden":
        return f"{key}: {problem['msg'].removeprefix('Value error, ')}."
    known = list(setting_names())
    same_name = [name for name in known if name.rsplit(".", 1)[-1] == problem["loc"][-1]]
    close = same_name or difflib.get_close_matches(key, known, n=1, cutoff=0.6)
    advice = f"Did you mean {close[0]}?" if close else "docs/settings.md lists them."
    return f"{key} is not a setting. {advice} If an earlier release had it, CHANGELOG.md says what to do."


def setting_names(section: type[BaseModel] = Config, prefix: str = "") -> list[str]:
    names = []
    for name, field in section.model_fields.items():
        names.append(prefix + (field.alias or name))
        if isinstance(field.annotation, type) and issubclass(field.annotation, Section):
            names += setting_names(field.annotation, f"{prefix}{name}.")
    return names
