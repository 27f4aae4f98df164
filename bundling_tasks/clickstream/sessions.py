"""The `sessionize` stage: one row for each visit, with its purchase and search baskets."""

from datetime import date, timedelta

import pandas as pd
import pyarrow as pa
from pyspark.sql import Column, DataFrame, Observation, Window
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_type

from bundling_tasks.clickstream import reuse, visitors, visits
from bundling_tasks.clickstream.spark import Job, spark_job
from bundling_tasks.clickstream.visitors import Crowds, among
from bundling_tasks.core import tables
from bundling_tasks.core.ingested import (
    EVENT_SCHEMA,
    FREE,
    UNDATED,
    event_folders,
    files_in_window,
    tally,
)
from bundling_tasks.core.lake import Night, Output
from bundling_tasks.core.products import parent_ids
from bundling_tasks.core.shoppers import accounts_of
from bundling_tasks.inputs import TIMELESS_LOSS

EVENTS = ", ".join(
    f"{each.name} {from_arrow_type(each.type).simpleString()}" for each in EVENT_SCHEMA if each.name != "listed"
)
MADE_UP_DAYS = 84  # over which baskets with no times are spread


def run(night: Night, out: Output) -> None:
    config, files = night.config, files_in_window(night)
    by_day = tally(files, "kept", "day")
    with spark_job(config, by_day.total()) as job:
        partitions = job.size_for(by_day.total())
        events = _events(job, night, timeless=bool(by_day[UNDATED]))
        links = None
        if any(file.get("accounts") for file in files):
            events, links = _logged_in(job, night, out, events)
        left_out = list(night.read(tables.LEFT_OUT).product_id) if night.has(tables.LEFT_OUT) else []
        purchases = events.where(is_line() & ~F.col("before") & ~among("product_id", left_out))
        crowds = (
            visitors.find_crowds(purchases.where(F.col("day") != UNDATED))
            if by_day.total() > by_day[UNDATED]
            else Crowds([], [])
        )
        events = part_crowds(events, crowds)
        marked = mark_resent(events.where(~visits.is_plain())).observe(
            resent := Observation(), F.count_if("resent").alias("resent")
        )
        variants = job.read(night.uri(tables.VARIANTS), schema="product_id STRING, parent_id STRING")

        def narrowed(events: DataFrame) -> DataFrame:
            events = roll_up(visits.by_visitor(events), variants if night.rows(tables.VARIANTS) else None)
            return events.withColumn("goods", ~among("product_id", left_out))

        parts = [
            _with_parts(job, night, _without_bundle_sales(job, night, links, narrowed(marked.where("NOT resent"))))
        ]
        if tally(files, "kept", "reason").keys() - {"purchase", "refund"}:
            parts.append(narrowed(events.where(visits.is_plain())))

        def make(sorted_out: DataFrame, plain: DataFrame | None = None) -> DataFrame:
            events = visits.first_deliveries(sorted_out.repartition(partitions, "visitor"))
            events = events.unionByName(plain, allowMissingColumns=True) if plain is not None else events
            return visits.sessions_of(events, config.sessions)

        sessions = reuse.sessions(job, night, parts, by_day.total(), make)
        sums = (
            F.sum("events").alias("kept"),
            F.sum("repeats").alias("duplicates"),
            F.count("set_aside").alias("set_aside"),
            F.sum("unchosen").alias("unchosen"),
            F.sum("reused").alias("reused"),
        )
        totals = job.store(out, tables.SESSIONS, sessions, *sums)
        out.facts = {name: totals.get(name) or 0 for name in ("duplicates", "kept", "set_aside", "unchosen", "reused")}
        out.facts["duplicates"] += resent.get.get("resent", 0) if by_day.total() else 0
    out.facts |= {"sessions": out.rows[tables.SESSIONS.name], "timeless": bool(by_day[UNDATED])}
    if by_day[UNDATED]:
        out.note(
            f"{by_day[UNDATED]:,} order lines have no time, so every night learns from all of them. {TIMELESS_LOSS} "
            "The times in `bundling export sessions` are made up."
        )
    _say_what_was_set_aside(out, crowds)


def _say_what_was_set_aside(out: Output, crowds: Crowds) -> None:
    if crowds.shared:
        out.note(
            f"{len(crowds.shared):,} shopper ids have too many different orders to be one person, as a till has: "
            f"{', '.join(crowds.shared[:5])}. Each of their orders counts as a guest's."
        )
    if out.facts["unchosen"]:
        out.note(
            f"{out.facts['unchosen']:,} order lines were free gifts, a kit's parts, subscription renewals or sales of "
            "our own bundles. They are no evidence that two products go together, so they are in no basket."
        )
    if out.facts["set_aside"]:
        out.note(
            f"{out.facts['set_aside']:,} sessions look like crawlers or wholesale orders and were set aside. "
            "`bundling export set_aside` lists them; the limits are under [sessions]."
        )


def is_line() -> Column:
    return (F.col("event_type") == "purchase") & F.col("order_id").isNotNull()


def _events(job: Job, night: Night, timeless: bool) -> DataFrame:
    """The window's events, and marked `before`, the order lines before it: an order may be sent again long after."""
    day, catalog = F.col("day"), night.facts("catalog")
    before = (day != UNDATED) & (day < str(night.config.first_day(night.day)))
    events = job.read(*event_folders(night), schema=EVENTS)
    events = events.where((F.col("status") == "kept") & (day <= str(night.day)) & (~before | is_line()))
    price = F.coalesce("paid", "price")
    foreign = F.col("currency") != catalog["currency"] if catalog.get("currency") else F.lit(False)
    changes = {
        "before": before,
        "free": (price * F.greatest("quantity", F.lit(1.0))).between(0, FREE),
        "price": F.when(~F.coalesce(foreign, F.lit(False)), price),
        "product_id": F.coalesce(F.when(among("product_id", catalog.get("by_name", [])), F.col("name")), "product_id"),
    }
    if timeless:
        changes["event_time"] = F.coalesce("event_time", made_up_time(night.day, night.config.window.days))
    return events.withColumns(changes)


def made_up_time(day: date, window: int) -> Column:
    """Noon of a day that the order's id picks, so that the latest days are a random sample to hold out."""
    days = min(window, MADE_UP_DAYS)
    picked = F.date_add(F.lit(day - timedelta(days=days - 1)), F.pmod(F.xxhash64("order_id"), F.lit(days)).cast("int"))
    return F.concat(picked.cast("string"), F.lit(" 12:00:00")).cast("timestamp")


def _logged_in(job: Job, night: Night, out: Output, events: DataFrame) -> tuple[DataFrame, pd.DataFrame | None]:
    """A login is often an event that we otherwise ignore, so those count here too."""
    first = night.config.first_day(night.day)
    every = job.read(*event_folders(night, first), *event_folders(night, first, "ignored"), schema=EVENTS)
    job.store(out, tables.LINKS, visitors.find_links(every.where(F.col("day").between(str(first), str(night.day)))))
    if not out.rows[tables.LINKS.name]:
        return events, None
    stored = job.read(out.uri(tables.LINKS), schema="user_id STRING, account_id STRING")
    links = out.read(tables.LINKS) if night.has(tables.EXPOSURES) else None
    return visitors.log_in(events, stored), links


def part_crowds(events: DataFrame, crowds: Crowds) -> DataFrame:
    """Add `thread`: a visitor's events join only within one. An order that must join no other has its own."""
    alone = among("user_id", crowds.busy) | (F.col("day") == UNDATED)
    return events.withColumns(
        {
            "thread": F.when(alone & F.col("order_id").isNotNull(), F.xxhash64("order_id")).otherwise(0),
            "user_id": F.when(~among("user_id", crowds.shared), F.col("user_id")),
        }
    )


def mark_resent(events: DataFrame) -> DataFrame:
    """Add `resent` for all but the first sending of an order's line."""
    # Where an order has a product twice, once paid for and once free, the paid line is the one to keep.
    spread = F.when(~is_line(), F.col("event_time"))  # other events only pass through, and must not crowd one worker
    first_sent = Window.partitionBy("order_id", "product_id", spread).orderBy(
        "event_time", F.asc_nulls_last("user_id"), "mark", F.desc("price"), "event_id", "quantity"
    )
    return events.withColumn("resent", is_line() & (F.row_number().over(first_sent) > 1)).where(~F.col("before"))


def roll_up(events: DataFrame, variants: DataFrame | None) -> DataFrame:
    """Replace each variant by its parent product."""
    if variants is None:
        return events
    joined = events.join(F.broadcast(variants), "product_id", "left")
    return joined.withColumn("product_id", F.coalesce("parent_id", "product_id")).drop("parent_id")


def _without_bundle_sales(job: Job, night: Night, links: pd.DataFrame | None, events: DataFrame) -> DataFrame:
    """Mark an add-on that was bought on a day when its shopper took it in one of our bundles."""
    if not night.has(tables.EXPOSURES):
        return events
    sold = night.read(tables.EXPOSURES, ["user_id", "addon_id", "day"], [("action", "in", ["cart", "purchase"])])
    if sold.empty:
        return events
    users = sold.user_id if links is None else accounts_of(sold.user_id, links)
    keys = pd.DataFrame({"user_id": users, "product_id": parent_ids(night, sold.addon_id), "on": sold.day.dt.date})
    offers = job.small(pa.Table.from_pandas(keys.drop_duplicates().assign(offer="bundle"), preserve_index=False))
    joined = events.withColumn("on", F.to_date("event_time")).join(offers, ["user_id", "product_id", "on"], "left")
    return joined.withColumn("mark", F.coalesce("mark", "offer")).drop("on", "offer")


def _with_parts(job: Job, night: Night, events: DataFrame) -> DataFrame:
    """Add a kit's `parts`, if the shop has any kits."""
    if not night.has(tables.APART) or not night.rows(tables.APART):
        return events
    kits = night.read(tables.APART).query("holds").groupby("product_id").other_id.agg(list)
    return events.join(job.small(pa.table({"product_id": list(kits.index), "parts": list(kits)})), "product_id", "left")
