"""`bundling status`: whether readers see the night that they should. It asks the warehouse, and needs no lake."""

from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

from bundling_tasks.core.config import Config
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.warehouse.database import shown
from bundling_tasks.warehouse.publish import showing, warehouse

LAST_TRY = """SELECT as_of_date, status, stage, cause FROM night_attempts WHERE as_of_date >= ?
    ORDER BY ended_at DESC LIMIT 1"""


def freshness(config: Config, due: time, now: datetime | None = None) -> str:
    """What readers see. It raises if that is stale: yesterday's night is `due` at that time of the shop's day."""
    local = (now or datetime.now(UTC)).astimezone(ZoneInfo(config.input.timezone))
    wanted = local.date() - timedelta(days=1 if local.time() >= due else 2)
    with warehouse(config, write=False) as database:
        day = showing(database)
        latest = database.run(LAST_TRY, [wanted]).fetchone()

    said = f"The warehouse at {shown(config.warehouse)} shows {day or 'no night'}"
    if day and day >= wanted:
        return f"{said}, which is fresh."
    if latest is None:
        why = "No try at it has ended. See whether Airflow is running, and whether the nightly DAG is paused."
    elif latest[3] is None:
        why = f"{latest[0]} was published, and has been rolled back."
    else:
        why = "The last try at {} ended as {} in {}: {}".format(*latest)
    raise BundlingError(f"{said}, and {wanted} was due by {due:%H:%M} in {config.input.timezone}. {why}")
