"""The `pairs` stage: the vocabulary, and the counts of what is bought together."""

from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bundling_tasks.clickstream.counting import define_baskets, define_demand, define_pairs
from bundling_tasks.core import tables
from bundling_tasks.core.config import Vocabulary
from bundling_tasks.core.engines import Engine, open_engine
from bundling_tasks.core.lake import Night, Output, read_table
from bundling_tasks.core.shop_day import day_start
from bundling_tasks.inputs import ID_MISMATCH, MISMATCH_BELOW

KINDS = ("purchase", "search")
BY_UNITS = [("product_id", "ascending"), ("units", "ascending")]
MOST_UNITS = 1000  # of a line; more is a slip, such as a barcode in the wrong field
ALWAYS_KEPT = 1000  # a small shop needs all its products, however seldom each is seen
VIEWED_ENOUGH = 0.5  # views per purchase; with fewer, the shop does not really track them
MOSTLY_KNOWN = 0.8  # of the orders have a shopper's id, or a reason speaks only of orders
RECENT_DAYS = 28  # that tell of the coming month; whole weeks, since weekdays differ
FEWEST_TO_COMPARE = 20  # purchases; fewer cannot show that views use other ids


def run(night: Night, out: Output) -> None:
    with open_engine(night.config, night.facts("sessionize")["kept"]) as engine:
        define_demand(engine, night, range(night.window_days))
        catalog = night.arrow(tables.PRODUCTS, ["product_id", "excluded"])
        demand = number_products(engine.fetch("demand"), catalog, night.config.vocabulary)
        out.write(tables.DEMAND, demand)
        out.facts = basket_sizes(engine.fetch("basket_sizes").to_pandas())
        [counted] = engine.fetch("visitor_count").to_pylist()
        out.facts |= {"users": counted["visitors"], "knows_shoppers": _knows_shoppers(counted)}
        out.write(tables.HABITS, engine.fetch("habits").sort_by("session_id"))
        _write_trade(engine, night, counted["first_day"], out)
        engine.run("quantities", most_units=MOST_UNITS)
        out.write(tables.QUANTITIES, engine.fetch("quantities").sort_by(BY_UNITS))

        define_baskets(engine, demand)
        out.facts["trainable"] = {"purchase": engine.fetch("trainable_baskets")["baskets"][0].as_py()}
        for _ in define_pairs(engine, out.facts["purchase"]["pairs"]):
            engine.store("pairs", out, tables.PAIRS)
    stored_baskets = read_table(out.uri(tables.PAIRS), ["baskets"])["baskets"].to_numpy()
    out.facts["pair_total"] = int(stored_baskets.sum(dtype=np.int64))
    out.facts |= {"vocabulary": int(demand.in_vocabulary.sum()), "by_views": _tracks_views(demand)}
    _say_what_is_missing(demand, out)


def _write_trade(engine: Engine, night: Night, first_day: str | None, out: Output) -> None:
    """`first_day` is that of the window's first session. Orders with no times have no recent days."""
    days_open = (night.day - date.fromisoformat(first_day)).days + 1 if first_day else 0
    days = 0 if night.facts("sessionize")["timeless"] else min(RECENT_DAYS, days_open)
    engine.run("trade", recent=day_start(night.config.input.timezone, night.day - timedelta(days=days - 1)))
    out.write(tables.TRADE, engine.fetch("trade").sort_by("product_id"))
    out.facts["recent_days"] = days


def _knows_shoppers(counted: dict[str, int]) -> bool:
    """If nobody ever comes back, the ids are orders' and not shoppers'."""
    with_id = counted["orders_with_id"]
    return with_id >= MOSTLY_KNOWN * counted["orders"] and counted["buyers_with_id"] < with_id


def _tracks_views(demand: pd.DataFrame) -> bool:
    return bool(demand.views.sum() > VIEWED_ENOUGH * demand.purchases.sum())


def number_products(counted: pa.Table, catalog: pa.Table, settings: Vocabulary) -> pd.DataFrame:
    """The table DEMAND: first the vocabulary, most viewed (or, without views, most bought) first."""
    place = pc.index_in(counted["product_id"], catalog["product_id"])
    sellable = pc.invert(catalog["excluded"].take(place).fill_null(True))
    counted = counted.append_column("in_catalog", place.is_valid()).append_column("sellable", sellable)
    demand = counted.sort_by("product_id").to_pandas()
    # A purchase with no view on record still shows that the product was seen.
    demand["seen"] = np.maximum(demand.views, demand.purchases) if _tracks_views(demand) else demand.purchases
    demand = demand.sort_values(["sellable", "seen", "purchases"], ascending=False, kind="stable", ignore_index=True)
    common = (demand.seen >= settings.min_baskets) | (demand.index < ALWAYS_KEPT)
    in_vocabulary = demand.sellable & common & (demand.index < settings.size)
    return demand.assign(number=demand.index.astype("int32"), in_vocabulary=in_vocabulary).drop(columns="seen")


def basket_sizes(histogram: pd.DataFrame) -> dict[str, Any]:
    """The paper's summary of sessions, for each kind of basket."""
    summary: dict[str, Any] = {}
    for kind in KINDS:
        sizes = np.repeat(histogram[kind].to_numpy(np.int64), histogram.sessions)
        sizes = sizes[sizes > 0]
        figures = dict.fromkeys(("mean", "sd", "median", "max"))
        if len(sizes):
            sizes.sort()  # so that the sums do not depend on the engine's order of rows
            median = sizes[(len(sizes) - 1) // 2]
            figures = {"mean": sizes.mean(), "sd": sizes.std(), "median": int(median), "max": int(sizes[-1])}
        summary[kind] = figures | {"baskets": len(sizes), "pairs": int((sizes * (sizes - 1) // 2).sum())}
    return summary


def _say_what_is_missing(demand: pd.DataFrame, out: Output) -> None:
    unknown = demand[~demand.in_catalog]
    out.facts["unknown_products"] = len(unknown)
    out.facts["unknown_share"] = float(unknown.purchases.sum() / max(demand.purchases.sum(), 1))
    if len(unknown):
        out.note(
            f"{len(unknown):,} products in the events are missing from the catalogue and are never offered. "
            f"They are {out.facts['unknown_share']:.1%} of purchases. "
            "`bundling export unknown_products` lists them."
        )
    if not out.facts["by_views"]:
        out.note("The events hold few or no product views, so the vocabulary is chosen by purchases.")
    elif demand.purchases.sum() >= FEWEST_TO_COMPARE:
        share = demand.purchases[demand.views > 0].sum() / demand.purchases.sum()
        if share < MISMATCH_BELOW:
            out.note(ID_MISMATCH.format(share=share))
