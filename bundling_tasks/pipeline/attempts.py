"""Leave a row in night_attempts for a night that stops. `publish` leaves the row of one that does not.

A process that is killed can record nothing. So a try says beforehand where it is, and holds a lock while it lives.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime

from bundling_tasks.core import storage
from bundling_tasks.core.config import Config
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.core.lake import Night, new_token
from bundling_tasks.core.locks import address, held, is_free
from bundling_tasks.pipeline.stages import BEFORE_REPORT, ancestors

log = logging.getLogger(__name__)

HOLDING = "check_changes"  # the one checkpoint whose failure a person may overrule for the whole night
LOCKS = "tries"
KILLED = "Its process was killed, as for lack of memory, or its machine stopped. Run it again."


@dataclass
class Progress:
    night: Night
    id: str = field(default_factory=new_token)
    stage: str | None = None

    def reach(self, stage: str | None) -> None:
        """With None, what follows is not recorded."""
        self.stage, uri = stage, f"{_under_way(self.night.config)}/{self.id}.json"
        if stage is None:
            storage.remove(uri)
            return
        place = {"day": str(self.night.day), "stage": stage, "at": datetime.now(UTC).isoformat()}
        storage.write_json(uri, place | {"airflow_run": self.night.airflow_run})


@contextmanager
def attempt(night: Night) -> Iterator[Progress]:
    """Record whatever ends it early, a timeout too. One inside another would record it twice."""
    with _quietly():
        _record_the_killed(night.config)
    progress = Progress(night)
    lock = f"{LOCKS}/{progress.id}"
    try:
        with held(night.config, lock):
            try:
                yield progress
            except BaseException as error:
                if progress.stage:
                    with _quietly():
                        _record(night, progress.stage, error)
                raise
            finally:
                progress.reach(None)
    finally:
        with suppress(OSError):
            storage.remove(address(night.config, lock))


@contextmanager
def _quietly() -> Iterator[None]:
    """A fault in keeping the record must not stop a night, or hide what did."""
    try:
        yield
    except Exception as error:
        log.info("night_attempts will be brought up to date with the next publish (%s).", type(error).__name__)


def _under_way(config: Config) -> str:
    return f"{config.lake.path.rstrip('/')}/under_way"


def _done_before(stage: str) -> list[str]:
    return ancestors(stage) if stage in BEFORE_REPORT else []


def _record(night: Night, stage: str, error: BaseException) -> None:
    from bundling_tasks.checkpoints.runner import CheckpointFailed
    from bundling_tasks.warehouse import publish
    from bundling_tasks.warehouse.attempts import FAILED, HELD_BACK, Attempt

    failed = error.expected if isinstance(error, CheckpointFailed) else []
    status = HELD_BACK if failed and stage == HOLDING else FAILED
    Attempt.of(night, _done_before(stage), status, stage, _cause(error), failed).keep(night.config)
    publish.publish_attempts(night.config)


def _record_the_killed(config: Config) -> None:
    for uri, file in storage.listing(_under_way(config)).items():
        token = file.base_name.removesuffix(".json")
        lock = f"{LOCKS}/{token}"
        # In this order: a try that ends by itself takes its file away before it lets go of its lock.
        if uri.endswith(".json") and is_free(config, lock):
            if place := storage.read_rebuildable_json(uri):
                _record_one_killed(config, token, place)
            storage.remove(uri)
            storage.remove(address(config, lock))


def _record_one_killed(config: Config, token: str, place: dict[str, str]) -> None:
    from bundling_tasks.warehouse import publish
    from bundling_tasks.warehouse.attempts import FAILED, Attempt

    night = Night(config, date.fromisoformat(place["day"]), airflow_run=place["airflow_run"])
    killed = Attempt.of(night, _done_before(place["stage"]), FAILED, place["stage"], KILLED)
    replace(killed, id=token, ended_at=place["at"]).keep(config)  # two that find it at once keep one record
    with _quietly():
        publish.publish_attempts(config)


def _cause(error: BaseException) -> str:
    """Only our own messages are given whole. A library's may quote a row of the events."""
    if isinstance(error, BundlingError | OSError):
        return str(error)
    if isinstance(error, Exception):
        return f"An unexpected {type(error).__name__} stopped it. The run's log has the detail."
    return f"It was stopped from outside, or ran out of time ({type(error).__name__})."
