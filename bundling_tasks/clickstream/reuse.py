"""Take over another night's sessions for every visitor whom nothing has touched since.

A visitor's sessions follow from the settings, their own events, what the catalogue says of their products, their logins
and bundle sales, and other sendings of their orders. Each night lists those as its basis, so that what differs between
two nights' lists leads to whoever must be made again.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame, Observation, Window
from pyspark.sql import functions as F

from bundling_tasks.clickstream import visitors
from bundling_tasks.clickstream.events import Events, part_crowds
from bundling_tasks.clickstream.spark import MANY_ROWS
from bundling_tasks.clickstream.visitors import Crowds
from bundling_tasks.core import storage, tables
from bundling_tasks.core.ingested import FORGOTTEN, event_folder, files_in_window, tally
from bundling_tasks.core.lake import Night, Output, nights, read_table

WORTHWHILE = MANY_ROWS  # with fewer events, comparing takes longer than it saves
MOST_CHANGED = 5_000_000  # visitors; the list of them must fit every worker
SCHEMA = pa.schema(tables.BASIS.types)


def watch_entangled(orders: DataFrame, seen: Observation) -> DataFrame:
    """The same rows of `list_orders`. Once read, `seen` has the orders with two senders, or sent before the window too."""
    whose, same = F.xxhash64("user_id", "before"), Window.partitionBy("order")
    several = orders.withColumn("several", F.when(F.min(whose).over(same) != F.max(whose).over(same), F.col("order")))
    return several.observe(seen, F.collect_set("several").alias("orders"))


def basis(night: Night, links: pd.DataFrame | None, sold: pd.DataFrame | None, entangled: list[int]) -> pa.Table:
    """A day's `mark` is twice its rows that were forgotten, and one more if it is before the window."""
    first = str(night.config.first_day(night.day))
    days: dict[tuple[str, str], int] = {}
    for file in night.facts("ingest")["files"]:
        for count in file["counts"]:
            if (forgotten := count["reason"] == FORGOTTEN) or count["status"] == "kept":
                place = event_folder(file), count["day"]
                days[place] = days.get(place, int(count["day"] < first)) + 2 * forgotten * count["rows"]
    marked = [pd.DataFrame([(*place, mark) for place, mark in days.items()], columns=["folder", "day", "mark"])]
    for table in (tables.VARIANTS, tables.LEFT_OUT, tables.APART):
        if night.has(table):
            rows = night.read(table).filter(["product_id", "parent_id", "other_id", "holds"])
            marked.append(rows[["product_id"]].assign(mark=_hashes(rows)))
    if sold is not None:
        marked.append(sold[["user_id"]].assign(mark=_hashes(sold)))
    if links is not None:  # one more account in a browser moves its events from all the others
        mark = pd.Series(_hashes(links) >> 8).groupby(links.user_id.to_numpy()).transform("sum").to_numpy()
        marked += [pd.DataFrame({"user_id": links[column], "mark": mark}) for column in links]
    parts = [pa.Table.from_pandas(rows, preserve_index=False) for rows in marked if len(rows)]
    parts = [SCHEMA.empty_table(), *parts, pa.table({"order": pa.array(entangled, pa.int64())})]
    return pa.concat_tables(parts, promote_options="permissive").cast(SCHEMA).group_by(SCHEMA.names).aggregate([])


def _hashes(rows: pd.DataFrame) -> np.ndarray:
    return pd.util.hash_pandas_object(rows, index=False).to_numpy().view("int64")


def _nearest(night: Night, made_by: str) -> Night | None:
    for day in sorted(nights(night.config), key=lambda day: abs(day - night.day)):
        other = Night(night.config, day)
        if other.has(tables.BASIS) and other.rows(tables.SESSIONS) and other.facts("sessionize")["made_by"] == made_by:
            return other
    return None


@dataclass(frozen=True)
class Changes:
    """From the sessions of `other` to tonight's."""

    other: Night
    rows: pd.DataFrame  # of either night's basis, but not of both; and all the entangled orders

    @classmethod
    def since_nearest(cls, night: Night, out: Output, shared_ids: list[str]) -> "Changes | None":
        """None if there is no night to start from, or if making all the sessions is the only sure or the quicker way."""
        if not (other := _nearest(night, out.facts["made_by"])):
            return None
        lists = pa.concat_tables([other.arrow(tables.BASIS), read_table(out.uri(tables.BASIS))])
        counted = lists.group_by(SCHEMA.names).aggregate([([], "count_all")])
        rows = counted.filter((pc.field("count_all") == 1) | pc.field("order").is_valid())
        changes = cls(other, rows.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get))
        days, window = changes.days, tally(files_in_window(night), "kept", "day")
        unsure = (
            (days.mark // 2).groupby([days.folder, days.day]).nunique().gt(1).any()  # rows of a shopper were removed
            or not all(storage.exists(f"{night.root}/{folder}") for folder in set(days.folder))
            or changes.rows.user_id.isin(shared_ids).any()  # their events go by order, and not by that id
        )
        return None if unsure or sum(window[day] for day in set(days.day)) > window.total() / 2 else changes

    @property
    def days(self) -> pd.DataFrame:
        return self.rows[self.rows.folder.notna()]

    def split(self, source: Events, crowds: Crowds) -> tuple[DataFrame, DataFrame | None]:
        """The events of every visitor who is touched, persisted, and the finished sessions of all the others."""
        window = part_crowds(source.window(), crowds)
        if len(every := self._touched(source, crowds, window).limit(MOST_CHANGED).toArrow()) == MOST_CHANGED:
            return window, None
        touched, finished = source.job.small(every), source.job.read(self.other.uri(tables.SESSIONS))
        events = window.join(touched, visitors.visitor() == touched.touched, "semi").persist()
        return events, finished.join(touched, finished.visitor == touched.touched, "anti")

    def _touched(self, source: Events, crowds: Crowds, window: DataFrame) -> DataFrame:
        job, night = source.job, source.night

        def listed(name: str, values: pd.Series) -> DataFrame:
            return job.small(pa.table({name: pa.array(values.dropna().unique(), SCHEMA.field(name).type)}))

        events = source.of([f"{night.root}/{folder}" for folder in sorted(set(self.days.folder))])
        events = part_crowds(events, crowds).where(visitors.among("day", list(self.days.day)))
        variants, products = night.read(tables.VARIANTS), self.rows.product_id.dropna()
        products = pd.concat([products, variants.product_id[variants.parent_id.isin(products)]])
        window = window.withColumn("order", F.xxhash64("order_id"))
        for name, values in (("product_id", products), ("order", self.rows.order.dropna())):
            if len(values):
                events = events.unionByName(window.join(listed(name, values), name, "semi").drop("order"))
        found = events.select(visitors.visitor().alias("touched"))
        if self.rows.user_id.notna().any():
            users = listed("user_id", self.rows.user_id).withColumn("order_id", F.lit(""))
            found = found.union(users.select(F.xxhash64(visitors.buyer())))
        return found.distinct()
