"""Count from a night's sessions what releases before 0.4 worked out again each time that they needed it."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

import duckdb
import pyarrow as pa

from bundling_tasks.core.lake import Night
from bundling_tasks.core.shop_day import shop_days
from bundling_tasks.core.tables.declaring import FLOAT, INT, TEXT, of_type
from bundling_tasks.pipeline.migrations.amending import (
    amending,
    arrow,
    change_files,
    columns_of,
    has,
    with_values,
)
from bundling_tasks.pipeline.migrations.shelves import products_of

SHOWN_PAIRS = of_type(TEXT, "focal_id", "other_id") | of_type(INT, "page_orders", "swayed_orders")
SHOWN_BUNDLES = (
    of_type(TEXT, "focal_id", "addon_id") | {"discount": FLOAT} | of_type(INT, "orders", "bought", "own", "like")
)

COUNT_PAIRS = """
CREATE TABLE lines AS
WITH bought AS (
    SELECT session_id, visitor, viewed_and_bought, unnest(purchase) AS product_id FROM sessions WHERE set_aside IS NULL
)
SELECT session_id, visitor, number, list_contains(viewed_and_bought, product_id) AS viewed
FROM bought JOIN demand USING (product_id);

CREATE TABLE counted AS
SELECT x.number AS a, y.number AS b, count(DISTINCT x.visitor) AS shoppers,
    count(*) FILTER (x.viewed) AS a_viewed, count(*) FILTER (y.viewed) AS b_viewed
FROM lines x JOIN lines y ON x.session_id = y.session_id AND x.number < y.number
GROUP BY ALL;"""
WITH_COUNTS = """
SELECT a, b, baskets, CAST(coalesce(shoppers, baskets) AS INTEGER) AS shoppers,
    CAST(coalesce(a_viewed, 0) AS INTEGER) AS a_viewed, CAST(coalesce(b_viewed, 0) AS INTEGER) AS b_viewed
FROM (SELECT a, b, baskets FROM stored) LEFT JOIN counted USING (a, b) ORDER BY a, b"""
PAGE_PURCHASES = """
SELECT count(*) FILTER (viewed) AS page_purchases FROM demand LEFT JOIN lines USING (number)
GROUP BY number ORDER BY number"""

# `met` has the orders of a bundle's main product on a day when their shopper met it. The bundle may have swayed
# whatever such an order holds from its add-on's category.
FIND_SWAYED = """
CREATE TABLE met AS
SELECT session_id, purchase, focal_id, addon_id, discount, bought, held_out, shelf,
    list_contains(viewed_and_bought, focal_id) AS viewed
FROM sessions JOIN shown USING (user_id, day) JOIN products ON addon_id = product_id
WHERE list_contains(purchase, focal_id);

CREATE TABLE swayed AS
WITH first_met AS (
    SELECT * FROM met WHERE NOT held_out
    QUALIFY row_number() OVER (PARTITION BY session_id, focal_id, shelf ORDER BY bought DESC, addon_id) = 1
), lines AS (
    SELECT focal_id, addon_id, discount, bought, shelf, unnest(purchase) AS other_id FROM first_met
)
SELECT lines.*, coalesce(lines.shelf = products.shelf, FALSE) AND other_id <> focal_id AS alike
FROM lines LEFT JOIN products ON other_id = product_id;"""
COUNT_SHOWN_PAIRS = """
WITH unviewed AS (
    SELECT DISTINCT session_id, focal_id, purchase FROM met WHERE NOT viewed
), lines AS (
    SELECT focal_id, unnest(purchase) AS other_id, FALSE AS is_swayed FROM unviewed
    UNION ALL
    SELECT focal_id, other_id, TRUE FROM swayed WHERE alike
)
SELECT focal_id, other_id, count(*) FILTER (NOT is_swayed) AS page_orders, count(*) FILTER (is_swayed) AS swayed_orders
FROM lines GROUP BY ALL ORDER BY ALL"""
COUNT_SHOWN_BUNDLES = """
SELECT focal_id, addon_id, discount,
    count(*) FILTER (other_id = focal_id) AS orders,
    count(*) FILTER (other_id = focal_id AND bought) AS bought,
    count(*) FILTER (alike AND other_id = addon_id AND NOT bought) AS own,
    count(*) FILTER (alike AND other_id <> addon_id) AS "like"
FROM swayed GROUP BY ALL ORDER BY ALL"""


@contextmanager
def _database(**tables: object) -> Iterator[duckdb.DuckDBPyConnection]:
    with tempfile.TemporaryDirectory() as spill, duckdb.connect(config={"temp_directory": spill}) as database:
        for name, rows in tables.items():
            database.register(name, rows)
        yield database


def count_pairs(night: Night) -> None:
    """A pair had only its baskets, which stay as they were."""
    if not night.manifest("pairs") or "page_purchases" in columns_of(night, "pairs", "demand"):
        return
    columns = ["session_id", "visitor", "set_aside", "purchase", "viewed_and_bought"]
    demand = arrow(night, "pairs", "demand")
    numbered = with_values(demand.select(["product_id"]), {"number": range(len(demand))})
    with _database(sessions=arrow(night, "sessionize", "sessions", columns), demand=numbered) as database:
        database.execute(COUNT_PAIRS)

        def with_counts(stored: pa.Table) -> pa.Table:
            return database.register("stored", stored).sql(WITH_COUNTS).to_arrow_table()

        change_files(night, "pairs", "pairs", with_counts)
        with amending(night, "pairs") as out:
            out.write("demand", with_values(demand, dict(database.sql(PAGE_PURCHASES).fetchnumpy())))


def count_shown(night: Night) -> None:
    """The readout kept who was shown what, and each later stage joined that to the orders."""
    if not has(night, "readout", "shown") or has(night, "readout", "shown_pairs") or not night.manifest("pairs"):
        return
    columns = ["session_id", "user_id", "started_at", "purchase", "viewed_and_bought"]
    sessions = arrow(night, "sessionize", "sessions", columns)
    days = shop_days(sessions["started_at"].to_pandas(), night.config.input.timezone)
    sessions = with_values(sessions, {"day": days})
    shown, products = arrow(night, "readout", "shown"), products_of(night)[["product_id", "shelf"]]
    with _database(sessions=sessions, shown=shown, products=products) as database, amending(night, "readout") as out:
        database.execute(FIND_SWAYED)
        out.write("shown_pairs", database.sql(COUNT_SHOWN_PAIRS).to_arrow_table(), SHOWN_PAIRS)
        out.write("shown_bundles", database.sql(COUNT_SHOWN_BUNDLES).to_arrow_table(), SHOWN_BUNDLES)
