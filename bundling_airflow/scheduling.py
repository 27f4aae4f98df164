"""The settings that shape a shop's DAGs, read so that no fault in the config keeps a DAG from loading.

A DAG that fails to load takes the rollback and the notifier with it. So whatever is legible is used here, the rest
takes its default, and the tasks report the fault.
"""

import difflib
import re
import tomllib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, TypeVar

from pydantic import ValidationError

from bundling_tasks.core.config.input import Input
from bundling_tasks.core.config.running import Airflow
from bundling_tasks.core.config.section import Section
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.pipeline.stages import EXPERIMENT, NIGHTLY, tasks

S = TypeVar("S", bound=Section)
TASK_IDS = list(tasks(NIGHTLY) | tasks(EXPERIMENT))
# A letter or two amiss. The two closest real names, notifier and notifier_args, are 0.76 alike.
MISSPELT = 0.8
HEADER = re.compile(r"(?m)^[ \t]*\[+[ \t]*([\w.]+)[ \t]*\]*[ \t]*(?:#.*)?$")  # even one that has lost a bracket
LONGEST_MINUTES = 10 * 365 * 24 * 60  # as good as for ever, and far below what overflows a date


@dataclass(frozen=True)
class Scheduling:
    timezone: str
    wait_minutes: float
    airflow: Airflow


def read_scheduling(path: str) -> Scheduling:
    """From a config that does not load."""
    document = _legible_document(Path(path))
    shop = _sound_part(Input, _meant(document, "input"), events="events")
    airflow = _sound_part(Airflow, _meant(document, "airflow"))
    return Scheduling(shop.timezone, shop.wait_minutes, airflow)


def _legible_document(path: Path) -> dict[str, Any]:
    try:
        text = path.read_text(encoding="utf-8-sig", errors="replace")
    except OSError:
        return {}
    with suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(text)
    top, *parts = HEADER.split(text)
    document = _legible_statements(top)
    for header, body in zip(parts[::2], parts[1::2], strict=True):
        table = document
        for name in header.split("."):
            if not isinstance(table.get(name), dict):
                table[name] = {}
            table = table[name]
        table.update(_legible_statements(body))
    return document


def _legible_statements(text: str) -> dict[str, Any]:
    """A statement may span lines. A line that starts none is passed over."""
    kept, lines = "", text.splitlines()
    while lines:
        length = 1
        for end in range(1, len(lines) + 1):
            longer = "\n".join([kept, *lines[:end]])
            with suppress(tomllib.TOMLDecodeError):
                tomllib.loads(longer)
                kept, length = longer, end
                break
        lines = lines[length:]
    return tomllib.loads(kept)


def _meant(table: Any, name: str) -> Any:
    """What the table has under that name, or else under a misspelling of it."""
    keys = list(table) if isinstance(table, dict) else []
    closest = difflib.get_close_matches(name, keys, n=1, cutoff=MISSPELT)
    return table[closest[0]] if closest else None


def _sound_part(section: type[S], table: Any, **required: Any) -> S:
    """The section, with each of the table's settings that it accepts."""
    sound = required
    for name in section.model_fields:
        if (value := _meant(table, name)) is not None:
            with suppress(ValidationError):
                section.model_validate(sound | {name: value})
                sound = sound | {name: value}
    return section.model_validate(sound)


def check_names(path: str, settings: Airflow) -> None:
    """Refuse a task or an asset that Airflow cannot have."""
    for unknown in settings.timeout_minutes.keys() - TASK_IDS:
        raise BundlingError(
            f"{path}: airflow.timeout_minutes.{unknown} is none of the tasks: {', '.join(TASK_IDS)}. "
            "If an earlier release had it, CHANGELOG.md says where its work went."
        )
    if "" in settings.assets:
        raise BundlingError(f"{path}: airflow.assets has an empty name. Take it out.")


def make_notifier(path: str, settings: Airflow) -> Callable[..., Any] | None:
    if not settings.notifier:
        return None
    try:
        maker = resolve_name(settings.notifier)
    except Exception as error:  # importing runs the module's own code
        raise BundlingError(
            f"{path}: airflow.notifier cannot be imported ({error}). Give the full name of a notifier's class, and "
            "install its provider wherever Airflow runs."
        ) from None
    try:
        return maker(**settings.notifier_args)
    except Exception as error:
        # A TypeError names the argument. Any other may quote its value, which may be a secret.
        cause = error if isinstance(error, TypeError) else type(error).__name__
        raise BundlingError(
            f"{path}: {settings.notifier} does not accept airflow.notifier_args ({cause}). Correct them."
        ) from None


def duration(minutes: float) -> timedelta:
    return timedelta(minutes=min(minutes, LONGEST_MINUTES))
