"""Run the SQL that counts pairs. The `pairs` stage stores its results, and a test also asks it about earlier days."""

from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa

from bundling_tasks.core import tables
from bundling_tasks.core.engines import Engine, open_engine
from bundling_tasks.core.lake import Night
from bundling_tasks.core.shop_day import day_start

HABIT_PRODUCTS = 3  # strangers often buy the same two things, and seldom just the same three
HABIT_MICROS = timedelta(days=3) // timedelta(microseconds=1)  # between two orders of one household, at least
NUMBERS = pa.schema({"product_id": pa.string(), "number": pa.int32()})
SHOWN = pa.schema(
    dict.fromkeys(("user_id", "focal_id", "addon_id"), pa.string())
    | {"day": pa.date32(), "discount": pa.float64(), "bought": pa.bool_(), "held_out": pa.bool_()}
)


def define_demand(engine: Engine, night: Night, ages: range) -> None:
    """Of the sessions that ended so many days before the night's date."""
    timezone, tomorrow = night.config.input.timezone, night.day + timedelta(days=1)
    start = day_start(timezone, tomorrow - timedelta(days=ages.stop))
    end = day_start(timezone, tomorrow - timedelta(days=ages.start))
    engine.attach_table("stored_sessions", night.uri(tables.SESSIONS), tables.SESSIONS)
    define_demand_between(engine, start, end)


def define_demand_between(engine: Engine, start: datetime, end: datetime) -> None:
    """Of the engine's `stored_sessions`."""
    engine.run("demand", start=start, end=end, habit_products=HABIT_PRODUCTS, habit_micros=HABIT_MICROS)


def define_baskets(engine: Engine, demand: pd.DataFrame) -> None:
    engine.load("numbers", pa.Table.from_pandas(demand[NUMBERS.names], NUMBERS, preserve_index=False))
    engine.run("baskets", vocabulary=int(demand.in_vocabulary.sum()))


def define_pairs(engine: Engine, pairs: int) -> Iterator[None]:
    """Make the view `pairs` for one slice after another. The baskets hold about so many `pairs` in all."""
    slices = engine.plan_for(pairs)
    for number in range(slices):
        engine.run("pairs", slices=slices, slice=number)
        yield


def recount(night: Night, ages: range) -> tuple[pd.DataFrame, pa.Table]:
    """DEMAND and PAIRS of only the sessions of these ages, under the night's product numbers."""
    demand, size = night.read(tables.DEMAND), night.facts("pairs")["purchase"]["pairs"]
    with open_engine(night.config, size) as engine:
        define_demand(engine, night, ages)
        counts = engine.fetch("demand").to_pandas().set_index("product_id").reindex(demand.product_id, fill_value=0)
        define_baskets(engine, demand)
        slices = [engine.fetch("pairs") for _ in define_pairs(engine, size)]
    return demand.assign(**counts.reset_index(drop=True)), pa.concat_tables(slices)


def count_shown(
    engine: Engine, shown: pd.DataFrame, ids: pd.Series, categories: np.ndarray
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """SHOWN_PAIRS and SHOWN_BUNDLES, from the engine's `stored_sessions`. `categories` has that of each of the `ids`."""
    engine.load(
        "shown", pa.Table.from_pandas(shown.assign(day=shown.day.dt.date)[SHOWN.names], SHOWN, preserve_index=False)
    )
    engine.load("categories", pa.table({"product_id": pa.array(ids, pa.string()), "category": categories}))
    engine.run("shown_pairs")
    pairs = engine.fetch("shown_pairs").to_pandas().sort_values(["focal_id", "other_id"])
    bundles = engine.fetch("shown_bundles").to_pandas().sort_values(["focal_id", "addon_id", "discount"])
    return pairs, bundles
