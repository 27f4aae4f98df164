"""A stage's fingerprint: a digest of all that shapes its result. While it stays the same, the stage is skipped."""

from operator import attrgetter
from typing import Any

from pydantic import BaseModel

from bundling_tasks import __version__
from bundling_tasks.catalog import decisions, history
from bundling_tasks.core import inbox
from bundling_tasks.core.lake import Night, digest
from bundling_tasks.core.showing import goes_on_show, published_night
from bundling_tasks.experiment.plans import load_plans
from bundling_tasks.inputs.sources.files import find
from bundling_tasks.partners.verdicts import verdict_files
from bundling_tasks.pipeline.stages import Stage


def fingerprint(night: Night, stage: Stage) -> str:
    settings = [attrgetter(key)(night.config) for key in stage.settings]
    settings = [value.model_dump() if isinstance(value, BaseModel) else value for value in settings]
    earlier = [_of_earlier_stage(night, stage, need) for need in stage.needs]
    outside = [_of_outside(night, kind) for kind in stage.reads]
    return digest(__version__, stage.name, night.day, settings, earlier, outside)


def _of_earlier_stage(night: Night, stage: Stage, need: str) -> str:
    name, _, part = need.partition(":")
    source = night.latest_with(stage.borrows[0]) if name in stage.borrows else night
    manifest = source.committed(name)
    return manifest["digests"][part] if part else manifest["fingerprint"]


def _of_outside(night: Night, kind: str) -> Any:
    config = night.config
    match kind:
        case "plans":
            return [plan for plan in load_plans(config) if plan.start <= str(night.day)]
        case "inbox":
            return inbox.files(config, inbox.EXPOSURES), inbox.files(config, inbox.ORDERS)
        case "on_show":
            on_show = published_night(config) if goes_on_show(night) else None
            return on_show and on_show.committed("score")["token"], goes_on_show(night)
        case "verdicts":
            return verdict_files(night)
        case "accept_volume":
            return night.accept_volume
        case "catalog" | "rules" if snapshot := history.snapshot_for(night, kind):
            return snapshot.name
        case "catalog":
            return find(config, kind), history.day_in_force(night)
        case "rules":
            return find(config, kind), history.day_in_force(night), decisions.clicks(config)
        case _:
            return find(config, kind)
