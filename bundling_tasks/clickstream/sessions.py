"""The `sessionize` stage: one row for each visit, with its purchase and search baskets."""

from contextlib import ExitStack

import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame, Observation, Window
from pyspark.sql import functions as F

from bundling_tasks import __version__
from bundling_tasks.clickstream import reuse, visitors, visits
from bundling_tasks.clickstream.events import Events, is_line, part_crowds, store_links
from bundling_tasks.clickstream.spark import Job, spark_job
from bundling_tasks.clickstream.visitors import Crowds, among
from bundling_tasks.core import tables
from bundling_tasks.core.ingested import UNDATED, files_in_window, tally
from bundling_tasks.core.lake import Night, Output, digest
from bundling_tasks.core.products import parent_ids
from bundling_tasks.core.shoppers import accounts_of
from bundling_tasks.inputs import TIMELESS_LOSS

SUMS = {
    "kept": "sum(events)",
    "duplicates": "sum(repeats)",
    "set_aside": "count(set_aside)",
    "unchosen": "sum(unchosen)",
    "reused": "count(reused)",
}


def run(night: Night, out: Output) -> None:
    config, files = night.config, files_in_window(night)
    by_day = tally(files, "kept", "day")
    reusable = by_day.total() >= reuse.WORTHWHILE and not by_day[UNDATED]  # made-up times differ every night
    with spark_job(config, by_day.total()) as job, ExitStack() as cached:
        job.size_for(by_day.total())
        linked = store_links(job, night, out) if any(file.get("accounts") for file in files) else None
        links = out.read(tables.LINKS) if linked is not None and (reusable or night.has(tables.EXPOSURES)) else None
        source, sold = Events(job, night, bool(by_day[UNDATED]), linked), _bundle_sales(night, links)
        counted = ~F.col("before") & ~among("product_id", _left_out(night)) & (F.col("day") != UNDATED)
        lines = (events := source.window()).where(is_line()).withColumn("counted", counted)
        orders, entangled = visitors.list_orders(lines), Observation()
        orders = reuse.watch_entangled(orders, entangled) if reusable else orders
        dated = by_day.total() > by_day[UNDATED]
        crowds = visitors.find_crowds(orders.where("counted"), lines.where("counted")) if dated else Crowds([], [])
        events, finished = part_crowds(events, crowds), None

        if reusable:
            catalog = night.facts("catalog")
            settings = config.sessions.model_dump(), config.input.timezone, catalog["by_name"], catalog["currency"]
            out.facts["made_by"] = digest(__version__, settings, crowds)
            out.write(tables.BASIS, reuse.basis(night, links, sold, entangled.get["orders"]))
            if changes := reuse.Changes.since_nearest(night, out, crowds.shared):
                events, finished = changes.split(source, crowds)
                cached.callback(events.unpersist)

        sessions = _sessions(job, night, events, sold, late := Observation()).withColumn("reused", F.lit(None))
        if finished is not None:
            sessions = sessions.unionByName(finished.withColumn("reused", F.lit(1)))
        totals = job.store(out, tables.SESSIONS, sessions, *(F.expr(how).alias(name) for name, how in SUMS.items()))
        out.facts |= {name: totals.get(name) or 0 for name in SUMS}
        out.facts["duplicates"] += (late.get.get("copies") or 0) if by_day.total() else 0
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


def _left_out(night: Night) -> list[str]:
    return list(night.read(tables.LEFT_OUT).product_id) if night.has(tables.LEFT_OUT) else []


def _sessions(job: Job, night: Night, events: DataFrame, sold: pd.DataFrame | None, late: Observation) -> DataFrame:
    """`late` counts the lines that were first sent before the window, which no session can."""
    variants = job.read(night.uri(tables.VARIANTS), schema="product_id STRING, parent_id STRING")
    goods = ~among("product_id", _left_out(night))

    def narrowed(events: DataFrame, *more: str) -> DataFrame:
        events = roll_up(visits.by_visitor(events, *more), variants if night.rows(tables.VARIANTS) else None)
        return events.withColumn("goods", goods)

    browsing, has_id = F.col("event_type").isin(*visits.BROWSING), F.col("event_id").isNotNull()
    sent = first_sendings(events.where(~browsing), job.partitions)
    sent = sent.observe(late, F.sum(F.when(F.col("before"), F.col("copies"))).alias("copies")).where("NOT before")
    parts = _with_parts(job, night, _without_bundle_sales(job, sold, narrowed(sent, "copies")))
    files = files_in_window(night)
    browsed = bool(tally(files, "kept", "reason").keys() - {"purchase", "refund"})
    if any(file.get("event_ids", True) for file in files):
        if browsed:
            parts = parts.unionByName(narrowed(events.where(browsing & has_id)), allowMissingColumns=True)
        parts = visits.first_deliveries(parts.repartition(job.partitions, "visitor"))
    if browsed:
        parts = parts.unionByName(narrowed(events.where(browsing & ~has_id)), allowMissingColumns=True)
    return visits.sessions_of(parts, night.config.sessions)


def first_sendings(events: DataFrame, partitions: int) -> DataFrame:
    """Keep each order's line once, and any other event once at each time. `copies` are its sendings in the window."""
    other = F.when(~is_line(), F.xxhash64(visitors.visitor(), "event_time", "event_type", "event_id"))
    # An order stays on one worker, which can then fold its lines into one row.
    events = events.withColumn("other", other).repartition(partitions, "order_id", "other")
    # Where an order has a product twice, once paid for and once free, the paid line is the one to keep.
    in_order = Window.partitionBy("order_id", "product_id", "other").orderBy(
        "event_time", F.asc_nulls_last("user_id"), "mark", F.desc("price"), "event_id", "quantity", "free", "thread"
    )
    every = in_order.rowsBetween(Window.unboundedPreceding, Window.unboundedFollowing)
    added = {"place": F.row_number().over(in_order), "copies": F.count_if(~F.col("before")).over(every)}
    return events.withColumns(added).where("place = 1")


def roll_up(events: DataFrame, variants: DataFrame | None) -> DataFrame:
    """Replace each variant by its parent product."""
    if variants is None:
        return events
    joined = events.join(F.broadcast(variants), "product_id", "left")
    return joined.withColumn("product_id", F.coalesce("parent_id", "product_id")).drop("parent_id")


def _bundle_sales(night: Night, links: pd.DataFrame | None) -> pd.DataFrame | None:
    """Each add-on that a shopper took in one of our bundles, and `on` what day."""
    if not night.has(tables.EXPOSURES):
        return None
    sold = night.read(tables.EXPOSURES, ["user_id", "addon_id", "day"], [("action", "in", ["cart", "purchase"])])
    if sold.empty:
        return None
    users = sold.user_id if links is None else accounts_of(sold.user_id, links)
    keys = {"user_id": users, "product_id": parent_ids(night, sold.addon_id), "on": sold.day.dt.date}
    return pd.DataFrame(keys).drop_duplicates()


def _without_bundle_sales(job: Job, sold: pd.DataFrame | None, events: DataFrame) -> DataFrame:
    """Mark such an add-on if it was bought that day."""
    if sold is None:
        return events
    offers = job.small(pa.Table.from_pandas(sold.assign(offer="bundle"), preserve_index=False))
    joined = events.withColumn("on", F.to_date("event_time")).join(offers, ["user_id", "product_id", "on"], "left")
    return joined.withColumn("mark", F.coalesce("mark", "offer")).drop("on", "offer")


def _with_parts(job: Job, night: Night, events: DataFrame) -> DataFrame:
    """Add a kit's `parts`, if the shop has any kits."""
    if not night.has(tables.APART) or not night.rows(tables.APART):
        return events
    kits = night.read(tables.APART).query("holds").groupby("product_id").other_id.agg(list)
    return events.join(job.small(pa.table({"product_id": list(kits.index), "parts": list(kits)})), "product_id", "left")
