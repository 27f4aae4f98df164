"""Ingested events as a night sees them: in its window or before it, and each with the shopper whose it is."""

from dataclasses import dataclass
from datetime import date, timedelta

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_type

from bundling_tasks.clickstream import visitors
from bundling_tasks.clickstream.spark import Job
from bundling_tasks.clickstream.visitors import Crowds, among
from bundling_tasks.core import tables
from bundling_tasks.core.ingested import EVENT_SCHEMA, FREE, UNDATED, event_folders
from bundling_tasks.core.lake import Night, Output

EVENTS = ", ".join(
    f"{each.name} {from_arrow_type(each.type).simpleString()}" for each in EVENT_SCHEMA if each.name != "listed"
)
MADE_UP_DAYS = 84  # over which baskets with no times are spread


def is_line() -> Column:
    return (F.col("event_type") == "purchase") & F.col("order_id").isNotNull()


@dataclass(frozen=True)
class Events:
    job: Job
    night: Night
    timeless: bool  # some have no time
    links: DataFrame | None

    def window(self) -> DataFrame:
        """The window's events, and the order lines `before` it: an order may be sent again long after."""
        events = self.of(event_folders(self.night))
        return events.where((F.col("day") <= str(self.night.day)) & (~F.col("before") | is_line()))

    def of(self, folders: list[str]) -> DataFrame:
        night, day = self.night, F.col("day")
        catalog, price = night.facts("catalog"), F.coalesce("paid", "price")
        foreign = F.col("currency") != catalog["currency"] if catalog.get("currency") else F.lit(False)
        changes = {
            "before": (day != UNDATED) & (day < str(night.config.first_day(night.day))),
            "free": (price * F.greatest("quantity", F.lit(1.0))).between(0, FREE),
            "price": F.when(~F.coalesce(foreign, F.lit(False)), price),
            "product_id": F.coalesce(
                F.when(among("product_id", catalog.get("by_name", [])), F.col("name")), "product_id"
            ),
        }
        if self.timeless:
            changes["event_time"] = F.coalesce("event_time", made_up_time(night.day, night.config.window.days))
        events = self.job.read(*folders, schema=EVENTS).where(F.col("status") == "kept").withColumns(changes)
        return visitors.log_in(events, self.links) if self.links is not None else events


def made_up_time(day: date, window: int) -> Column:
    """Noon of a day that the order's id picks, so that the latest days are a random sample to hold out."""
    days = min(window, MADE_UP_DAYS)
    picked = F.date_add(F.lit(day - timedelta(days=days - 1)), F.pmod(F.xxhash64("order_id"), F.lit(days)).cast("int"))
    return F.concat(picked.cast("string"), F.lit(" 12:00:00")).cast("timestamp")


def store_links(job: Job, night: Night, out: Output) -> DataFrame | None:
    """A login is often an event that we otherwise ignore, so those count here too."""
    first = night.config.first_day(night.day)
    every = job.read(*event_folders(night, first), *event_folders(night, first, "ignored"), schema=EVENTS)
    job.store(out, tables.LINKS, visitors.find_links(every.where(F.col("day").between(str(first), str(night.day)))))
    if not out.rows[tables.LINKS.name]:
        return None
    return job.read(out.uri(tables.LINKS), schema="user_id STRING, account_id STRING")


def part_crowds(events: DataFrame, crowds: Crowds) -> DataFrame:
    """Add `thread`: a visitor's events join only within one. An order that must join no other has its own."""
    alone = among("user_id", crowds.busy) | (F.col("day") == UNDATED)
    return events.withColumns(
        {
            "thread": F.when(alone & F.col("order_id").isNotNull(), F.xxhash64("order_id")).otherwise(0),
            "user_id": F.when(~among("user_id", crowds.shared), F.col("user_id")),
        }
    )
