"""How each try at a night ended. The lake has the record first, since the warehouse may be what failed."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import UTC, date, datetime

import pandas as pd

from bundling_tasks import __version__
from bundling_tasks.core import storage
from bundling_tasks.core.config import Config
from bundling_tasks.core.lake import Night, new_token, open_lake
from bundling_tasks.warehouse.database import Database

PUBLISHED, HELD_BACK, FAILED = "published", "held back", "failed"


@dataclass(frozen=True)
class Attempt:
    """A row of the view night_attempts, which describes the columns."""

    id: str
    as_of_date: str
    ended_at: str
    status: str
    stage: str | None
    cause: str | None
    checks_passed: int
    checks_failed: int
    checks: str
    release: str
    airflow_run: str | None

    @classmethod
    def of(
        cls,
        night: Night,
        done: Sequence[str],
        status: str,
        stage: str | None = None,
        cause: str | None = None,
        failed: Sequence[str] = (),
    ) -> "Attempt":
        """It has `done` those stages. `failed` has what each failed check of its last `stage` expected."""
        passed = [check for manifest in night.manifests(done).values() for check in manifest["facts"].get("checks", [])]
        results = [*(f"failed: {check}" for check in failed), *(f"passed: {check}" for check in passed)]
        return cls(
            id=new_token(),
            as_of_date=str(night.day),
            ended_at=datetime.now(UTC).isoformat(),
            status=status,
            stage=stage,
            cause=cause,
            checks_passed=len(passed),
            checks_failed=len(failed),
            checks="\n".join(results),
            release=__version__,
            airflow_run=night.airflow_run or None,
        )

    def keep(self, config: Config) -> None:
        storage.write_json(f"{folder(config)}/{self.id}.json", asdict(self))


def folder(config: Config) -> str:
    return f"{open_lake(config)}/attempts"


def load_attempts(database: Database, config: Config, *others: Attempt) -> None:
    """Those of the lake that the warehouse lacks, and the `others`."""
    loaded = {f"{each}.json" for (each,) in database.run("SELECT id FROM attempts_v1").fetchall()}
    files = storage.listing(folder(config))
    missing = [uri for uri, file in files.items() if uri.endswith(".json") and file.base_name not in loaded]
    records = [*filter(None, map(storage.read_rebuildable_json, missing)), *map(asdict, others)]
    if records:
        rows = pd.DataFrame(records).astype(dict.fromkeys(("stage", "cause", "airflow_run"), "string"))
        rows["as_of_date"] = rows.as_of_date.map(date.fromisoformat)
        rows["ended_at"] = pd.to_datetime(rows.ended_at, format="ISO8601").dt.as_unit("us")
        database.load("attempts_v1", rows)
