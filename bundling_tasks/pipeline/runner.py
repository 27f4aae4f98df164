"""Run stages: skip what is up to date, and commit the rest atomically."""

import logging
import os
import sys
import time
from collections.abc import Sequence
from datetime import UTC, datetime
from operator import attrgetter
from typing import Any

from pydantic import BaseModel

from bundling_tasks import __version__
from bundling_tasks.core import decisions, held, storage
from bundling_tasks.core.files import find
from bundling_tasks.core.imports import import_quickly
from bundling_tasks.core.lake import FORMAT, Night, Output, digest, lock, new_token, open_lake
from bundling_tasks.pipeline.stages import COSMETIC, NIGHTLY, STAGES, Stage, ancestors

log = logging.getLogger(__name__)


def run_stages(night: Night, names: Sequence[str]) -> None:
    """Run the stages in order, each on its inputs as they stand."""
    for number, name in enumerate(names, 1):
        log.info("[%d/%d] %s: %s", number, len(names), name, STAGES[name].purpose)
        try:
            run_stage(night, name)
        except Exception as error:
            if name not in COSMETIC:
                raise
            log.error("The report could not be drawn (%s: %s). The tables are published all the same.", name, error)


def run_with_upstream(night: Night, name: str, order: Sequence[str] = NIGHTLY) -> None:
    """Run one stage, after whichever earlier ones of `order` it rests on that are missing or stale.

    So any task may be cleared alone, and one that was marked a success by hand is still checked.
    """
    for earlier in ancestors(name, order):
        stage = STAGES[earlier]
        stands = (stage.source or stage.always) and night.manifest(earlier) and not STAGES[name].rereads
        if not stands:
            run_stage(night, earlier, quiet=True)
    run_stage(night, name)


def run_ahead(night: Night, after: str) -> None:
    """While this process has Spark running, do the stages that would each start it again in a task of their own.

    Those tasks then find their work done. If a stage fails here, its own task fails in the same way, and says so.
    """
    last = "check_baskets"
    if "bundling_tasks.clickstream.spark" not in sys.modules or after not in ancestors(last):
        return
    for name in NIGHTLY[NIGHTLY.index(after) + 1 : NIGHTLY.index(last) + 1]:
        log.info("Going on to %s, since Spark is running", name)
        try:
            run_stage(night, name)
        except Exception:
            log.info("%s is left to its own task", name)
            return


def run_stage(night: Night, name: str, quiet: bool = False) -> None:
    stage = STAGES[name]
    if storage.read_json(f"{open_lake(night.config, create=True)}/format.json")["format"] < FORMAT:
        from bundling_tasks.pipeline.migration import upgrade  # it imports pandas, which a skipped stage never needs

        upgrade(night.config)
    with lock(night.config, night.day, name):
        wanted, previous = fingerprint(night, stage), night.manifest(name)
        if previous and previous["fingerprint"] == wanted and not stage.always:
            if not quiet:
                log.info("%s is up to date for %s", name, night.day)
            return
        started, token = time.monotonic(), new_token()
        earlier = NIGHTLY[: NIGHTLY.index(name if name in NIGHTLY and name not in COSMETIC else COSMETIC[0])]
        out = Output(f"{night.folder}/{name}/{token}", earlier)
        try:
            _function(stage)(night, out)
            manifest = {
                "format": FORMAT,
                "fingerprint": wanted,
                "token": token,
                "finished_at": datetime.now(UTC).isoformat(),
                "seconds": round(time.monotonic() - started, 2),
            } | {part: getattr(out, part) for part in ("rows", "facts", "notes", "digests")}
            storage.write_json(f"{night.folder}/{name}.json", manifest)
        except SystemExit as error:
            if error.code:
                raise
            raise RuntimeError(f"A library ended the process during {name}, as if all were well.") from error
        except Exception as error:
            storage.remove(out.folder)
            if "No space left on device" in str(error):  # Spark and DuckDB bury it in errors of their own
                raise OSError(
                    f"The disk filled up during {name}. Nothing is lost: free some space and run again."
                ) from error
            raise
    held.let_go(name)
    if (seconds := time.monotonic() - started) >= 1:
        log.info("%s took %.1f s", name, seconds)


def _function(stage: Stage) -> Any:
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    if stage.engine == "tensorflow" and (spark := sys.modules.get("bundling_tasks.clickstream.spark")):
        spark.release_memory(only_large=True)
    module, function = stage.function.split(":")
    return getattr(import_quickly(f"bundling_tasks.{module}"), function)


def fingerprint(night: Night, stage: Stage) -> str:
    """Of all that shapes the stage's result: this release, its settings, its inputs and the files that it reads."""
    settings = [attrgetter(key)(night.config) for key in stage.settings]
    inputs: list[Any] = []
    for need in stage.needs:
        name, _, part = need.partition(":")
        manifest = (night.latest_with(stage.borrows[0]) if name in stage.borrows else night).committed(name)
        inputs.append(manifest["digests"][part] if part else manifest["fingerprint"])
    for kind in stage.reads:
        if kind == "plans":
            from bundling_tasks.core.plans import load_plans

            inputs.append([plan for plan in load_plans(night.config) if plan.start <= str(night.day)])
        elif kind == "accept_volume":
            inputs.append(night.accept_volume)
        else:
            inputs.append(find(night.config, kind))
        if kind == "rules" and (clicked := decisions.clicks(night.config)):
            inputs.append(clicked)
    plain = [value.model_dump() if isinstance(value, BaseModel) else value for value in settings]
    return digest(__version__, stage.name, night.day, plain, inputs)
