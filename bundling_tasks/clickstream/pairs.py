"""The `pairs` stage: the vocabulary, and co-purchase counts."""

from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame, Observation
from pyspark.sql import functions as F

from bundling_tasks.clickstream.spark import spark_job
from bundling_tasks.core import tables
from bundling_tasks.core.config import Vocabulary
from bundling_tasks.core.lake import Night, Output
from bundling_tasks.inputs import ID_MISMATCH, MISMATCH_BELOW

KINDS = ("purchase", "search")
SESSIONS = (
    "session_id LONG, set_aside STRING, purchase ARRAY<STRING>, search ARRAY<STRING>, viewed_and_bought ARRAY<STRING>"
)
ALWAYS_KEPT = 1000  # a small shop needs all its products, however seldom each is seen
VIEWED_ENOUGH = 0.5  # views per purchase; with fewer, the shop does not really track them


def run(night: Night, out: Output) -> None:
    catalog = night.read(tables.PRODUCTS, ["product_id", "excluded"])
    with spark_job(night.config, night.facts("sessionize")["kept"]) as job:
        job.size_for(night.facts("sessionize")["kept"])
        sessions = job.read(night.uri(tables.SESSIONS), schema=SESSIONS).where(F.col("set_aside").isNull())
        # One row a product, not an event, so it fits the driver as the catalogue does.
        counts = count_products(sessions).toArrow().to_pandas()
        sizes = basket_sizes(counts[counts.product_id.isna()])
        sizes["users"] = _count_users(night)
        demand = rank_products(
            counts.loc[counts.product_id.notna(), ["product_id", "views", "purchases"]],
            catalog,
            night.config.vocabulary,
        )
        out.write(tables.DEMAND, demand)
        numbers = job.small(pa.Table.from_pandas(demand[["product_id", "number"]], preserve_index=False))
        size = int(demand.in_vocabulary.sum())
        # A basket's numbers are in order, so the second tells whether two of them are in the vocabulary.
        usable = F.count_if(F.get("products", 1) < size).alias("purchase")
        baskets = number_baskets(sessions, numbers).observe(trainable := Observation(), usable)
        job.size_for(sizes["purchase"]["pairs"])
        counted = job.store(out, tables.PAIRS, count_pairs(baskets, job.partitions), F.sum("baskets").alias("total"))
        job.keep_classes()
    out.facts = sizes | {"vocabulary": size, "pair_total": counted.get("total") or 0, "by_views": _tracks_views(demand)}
    out.facts["trainable"] = {"purchase": trainable.get.get("purchase") or 0}
    _say_what_is_missing(demand, out)


def count_products(sessions: DataFrame) -> DataFrame:
    """In how many sessions each product was viewed, and bought.

    To save a pass, rows with no product count the sessions that have each size of `purchase` and `search` basket.
    """
    purchase, search = F.size("purchase"), F.size("search")
    every = F.concat("purchase", "search", "viewed_and_bought", F.array(F.lit(None).cast("string")))
    rows = sessions.select(
        purchase.alias("purchase"), search.alias("search"), F.posexplode(every).alias("place", "product_id")
    )
    bought, whole = F.col("place") < F.col("purchase"), F.col("product_id").isNull()
    return rows.groupBy("product_id", *(F.when(whole, F.col(kind)).alias(kind) for kind in KINDS)).agg(
        F.count_if(~bought).alias("views"), F.count_if(bought).alias("purchases"), F.count("*").alias("sessions")
    )


def _count_users(night: Night) -> int:
    return pc.count_distinct(
        night.arrow(tables.SESSIONS, ["visitor"], pc.field("set_aside").is_null())["visitor"]
    ).as_py()


def _tracks_views(demand: pd.DataFrame) -> bool:
    return bool(demand.views.sum() > VIEWED_ENOUGH * demand.purchases.sum())


def rank_products(demand: pd.DataFrame, catalog: pd.DataFrame, settings: Vocabulary) -> pd.DataFrame:
    """Number the products: first the vocabulary, most viewed (or, without views, most bought) first."""
    demand = demand.assign(
        in_catalog=demand.product_id.isin(catalog.product_id),
        sellable=demand.product_id.isin(catalog.product_id[~catalog.excluded]),
        # A purchase with no view on record still shows that the product was seen.
        seen=demand[["views", "purchases"]].max(axis=1) if _tracks_views(demand) else demand.purchases,
    )
    order = ["sellable", "seen", "purchases", "product_id"]
    demand = demand.sort_values(order, ascending=[False, False, False, True], ignore_index=True)
    common = (demand.seen >= settings.min_baskets) | (demand.index < ALWAYS_KEPT)
    in_vocabulary = demand.sellable & common & (demand.index < settings.size)
    return demand.assign(number=demand.index.astype("int32"), in_vocabulary=in_vocabulary).drop(columns="seen")


def number_baskets(sessions: DataFrame, numbers: DataFrame) -> DataFrame:
    """Purchase baskets of two or more products, with numbers in place of ids."""
    lines = sessions.where(F.size("purchase") > 1).select("session_id", F.explode("purchase").alias("product_id"))
    numbered = lines.join(numbers, "product_id").groupBy("session_id")
    return numbered.agg(F.sort_array(F.collect_list("number")).alias("products"))


def count_pairs(numbered: DataFrame, partitions: int) -> DataFrame:
    """Baskets that hold both products, for each pair of numbers a < b."""
    baskets = numbered.select("products", F.posexplode("products").alias("place", "a"))
    # Shuffling each product with the rest of its basket moves far fewer rows than shuffling the pairs.
    rest = F.slice("products", F.col("place") + 2, F.size("products")).alias("rest")
    firsts = baskets.select("a", rest).repartition(partitions, "a")
    return (
        firsts.select("a", F.explode("rest").alias("b"))
        .groupBy("a", "b")
        .agg(F.count("*").cast("int").alias("baskets"))
    )


def basket_sizes(histogram: pd.DataFrame) -> dict[str, Any]:
    """The paper's summary of sessions, for each kind of basket."""
    summary: dict[str, Any] = {}
    for kind in KINDS:
        counts = histogram[histogram[kind] > 0].groupby(kind)["sessions"].sum()
        size, total = counts.index.to_numpy(int), int(counts.sum())
        figures = dict.fromkeys(("mean", "sd", "median", "max"))
        if total:
            mean = float(size @ counts / total)
            median = size[counts.cumsum().searchsorted(total / 2)]
            sd = float((size - mean) ** 2 @ counts / total) ** 0.5
            figures = {"mean": mean, "sd": sd, "median": int(median), "max": int(size[-1])}
        summary[kind] = figures | {"baskets": total, "pairs": int(size * (size - 1) // 2 @ counts)}
    return summary


def _say_what_is_missing(demand: pd.DataFrame, out: Output) -> None:
    unknown = demand[~demand.in_catalog]
    out.facts["unknown_products"] = len(unknown)
    out.facts["unknown_share"] = float(unknown.purchases.sum() / max(demand.purchases.sum(), 1))
    if len(unknown):
        out.note(
            f"{len(unknown):,} products in the events are missing from the catalogue and are never offered, such as "
            f"{', '.join(unknown.product_id.head(3))}. They are {out.facts['unknown_share']:.1%} of purchases. "
            "`bundling export unknown_products` lists them."
        )
    if not out.facts["by_views"]:
        out.note("The events hold few or no product views, so the vocabulary is chosen by purchases.")
    elif demand.purchases.sum() >= 20:
        share = demand.purchases[demand.views > 0].sum() / demand.purchases.sum()
        if share < MISMATCH_BELOW:
            out.note(ID_MISMATCH.format(share=share))
