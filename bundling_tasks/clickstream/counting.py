"""Run the SQL that counts pairs. The `pairs` stage stores its results; tuning and tests also ask it about earlier days."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd
import pyarrow as pa

from bundling_tasks.core import tables
from bundling_tasks.core.engines import Engine, open_engine
from bundling_tasks.core.lake import Night

NUMBERS = pa.schema(
    {"product_id": pa.string(), "number": pa.int32(), "sellable": pa.bool_(), "in_vocabulary": pa.bool_()}
)
SHOWN = pa.schema(
    dict.fromkeys(("user_id", "focal_id", "addon_id"), pa.string())
    | {"day": pa.date32(), "discount": pa.float64(), "bought": pa.bool_(), "held_out": pa.bool_()}
)


def define_demand(engine: Engine, night: Night, days_ago: int = 0) -> None:
    engine.attach_table("stored_sessions", night.uri(tables.SESSIONS), tables.SESSIONS)
    engine.run("demand", last_day=night.day - timedelta(days=days_ago))


def define_baskets(engine: Engine, demand: pd.DataFrame) -> None:
    engine.load("numbers", pa.Table.from_pandas(demand[NUMBERS.names], NUMBERS, preserve_index=False))
    engine.run("baskets")


def define_pairs(engine: Engine, pairs: int, held_out_days: int, half_life: float) -> Iterator[None]:
    """Make the view `pairs` for one slice after another. The baskets hold about so many `pairs` in all."""
    slices = engine.plan_for(pairs)
    for number in range(slices):
        engine.run("pairs", slices=slices, slice=number, held_out_days=held_out_days, half_life=float(half_life))
        yield


def fetch_group_pairs(
    engine: Engine, numbers: pd.Series, groups: pd.Series | np.ndarray, held_out_days: int
) -> pa.Table:
    """`groups` has the group of each of the products' `numbers`."""
    engine.load(
        "grouped", pa.table({"number": np.asarray(numbers, np.int32), "group_number": np.asarray(groups, np.int32)})
    )
    engine.run("group_pairs", held_out_days=held_out_days)
    return engine.fetch("group_pairs").sort_by([("a", "ascending"), ("b", "ascending")])


@dataclass(frozen=True)
class Counted:
    """The tables of the `pairs` stage, under the night's product numbers and groups."""

    demand: pd.DataFrame
    pairs: pa.Table
    category_pairs: pa.Table
    aisle_pairs: pa.Table

    @classmethod
    def stored(cls, night: Night) -> "Counted":
        counts = (tables.PAIRS, tables.CATEGORY_PAIRS, tables.AISLE_GROUP_PAIRS)
        return cls(night.read(tables.DEMAND), *map(night.arrow, counts))

    @classmethod
    def recount(cls, night: Night, days_ago: int, held_out_days: int, half_life: float) -> "Counted":
        """As they stood `days_ago`. This goes through all the baskets again."""
        size = night.facts("pairs")["purchase"]["pairs"]
        with open_engine(night.config, size) as engine:
            define_demand(engine, night, days_ago)
            return cls.of(engine, night.read(tables.DEMAND), night.read(tables.GROUPS), held_out_days, half_life, size)

    @classmethod
    def of(
        cls, engine: Engine, demand: pd.DataFrame, groups: pd.DataFrame, held_out_days: int, half_life: float, size: int
    ) -> "Counted":
        """From an engine that has run demand.sql. `demand` numbers the products, whose baskets hold `size` pairs."""
        counts = engine.fetch("demand").to_pandas().set_index("product_id").reindex(demand.product_id, fill_value=0)
        define_baskets(engine, demand)
        slices = [engine.fetch("pairs") for _ in define_pairs(engine, size, held_out_days, half_life)]
        return cls(
            demand.assign(**counts.reset_index(drop=True)),
            pa.concat_tables(slices),
            fetch_group_pairs(engine, groups.number, groups.category_group, held_out_days),
            fetch_group_pairs(engine, groups.number, groups.aisle_group, held_out_days),
        )


def count_group_pairs(night: Night, numbers: pd.Series, groups: np.ndarray) -> pa.Table:
    """For other groups than the catalogue's, such as found aisles and kinds. This goes through all the baskets again."""
    with open_engine(night.config, night.facts("pairs")["purchase"]["pairs"]) as engine:
        define_demand(engine, night)
        define_baskets(engine, night.read(tables.DEMAND))
        return fetch_group_pairs(engine, numbers, groups, held_out_days=0)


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
