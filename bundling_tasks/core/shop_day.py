"""Which shop day a run covers. Every way to start a run comes through here."""

from datetime import UTC, date, datetime, time, timedelta
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from bundling_tasks.core.errors import BundlingError

if TYPE_CHECKING:
    import pandas as pd


def last_complete_day(timezone: str, now: datetime | None = None) -> date:
    return (now or datetime.now(UTC)).astimezone(ZoneInfo(timezone)).date() - timedelta(days=1)


def shop_day(timezone: str, logical_date: datetime | None, triggered: datetime, chosen: str | None = None) -> date:
    """The day that was asked for by name, else that of the logical date, else the last complete one.

    A logical date on a day that is not over, which is what the UI's Trigger button fills in, also
    means the last complete day.
    """
    if chosen:
        if date.fromisoformat(chosen) > (last := last_complete_day(timezone)):
            raise BundlingError(f"{chosen} is not over yet in {timezone}. The last complete day is {last}.")
        return date.fromisoformat(chosen)
    if logical_date is None:
        return last_complete_day(timezone, triggered)
    # A bare date reaches us as midnight in Airflow's time zone, which is usually UTC and not the shop's.
    for moment in (logical_date.astimezone(UTC), logical_date.astimezone(ZoneInfo(timezone))):
        if moment.time() == time():
            return min(moment.date(), last_complete_day(timezone))
    return min(moment.date(), last_complete_day(timezone, triggered))


def day_start(timezone: str, day: date) -> datetime:
    return datetime.combine(day, time(), ZoneInfo(timezone))


def shop_days(times: "pd.Series", timezone: str) -> "pd.Series":
    """The midnight that opens the shop day of each instant, with no time zone."""
    return times.dt.tz_convert(timezone).dt.tz_localize(None).dt.normalize()
