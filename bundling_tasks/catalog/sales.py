"""What the window's events say of each product. DuckDB streams through them, and every answer is catalogue-sized.

A night's answers are cached under the events' files and all the SQL that led to them. So a catalogue that is read
again, for a change of stock, reads no event.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from typing import Any

import duckdb
import pandas as pd
import pyarrow as pa

from bundling_tasks.catalog.history import content_of
from bundling_tasks.core import storage
from bundling_tasks.core.cache import remembered
from bundling_tasks.core.engines.duckdb import duckdb_engine
from bundling_tasks.core.engines.transforms import literal
from bundling_tasks.core.lake import Night, digest
from bundling_tasks.inputs import EVENT_SCHEMA, FREE, PART, PRESETS, UNDATED, UNDONE, event_folders, files_in_window

_USED = "status, event_time, user_id, event_type, product_id, order_id, quantity, price, paid, tax_share, currency, name, brand, path, shipped, mark"
_OF_A_LINE = "day, event_time, user_id, product_id, order_id, quantity, price, tax_share, currency, mark, amount, free"
FEWEST_KITS = 3  # orders that must show a kit with a part
FEWEST_RIDES = 20  # orders that must show a charge riding along
SELDOM_ALONE = 0.02  # of a charge's orders
NEARLY_ALWAYS, FEWEST_CARRIERS = 0.6, 3  # a surcharge is in that share of the orders of so many products
OFTEN_REPRICED = 0.3  # of a product's days


@dataclass(frozen=True)
class Sales:
    database: duckdb.DuckDBPyConnection  # its `events` are the window's kept rows
    layouts: frozenset[str]  # the presets that read them
    night: Night | None = None  # whose lake caches the answers
    definitions: list[Any] = field(default_factory=list)  # all that the database's tables and views follow from
    put_off: list[Callable[[], Any]] = field(default_factory=list)  # what makes them, once an answer is not cached

    def define(self, sql: str, **tables: pa.Table) -> None:
        """Make a table or a view, which may read these `tables`."""
        self.definitions.append(_digest(sql, tables))
        self.put_off.append(partial(self._run, sql, tables))
        if not self.night:
            self._catch_up()

    def ask(self, query: str, **tables: pa.Table) -> pd.DataFrame:
        def answer() -> pa.Table:
            self._catch_up()
            return self._run(query, tables).to_arrow_table()

        found = remembered(self.night, answer, self.definitions, _digest(query, tables)) if self.night else answer()
        return found.to_pandas()

    def _catch_up(self) -> None:
        while self.put_off:
            self.put_off.pop(0)()

    def _run(self, sql: str, tables: dict[str, pa.Table]) -> Any:
        for name, rows in tables.items():
            self.database.register(name, rows)
        return self.database.sql(sql)

    @property
    def names_variants(self) -> bool:
        return any(preset.names_variants and preset.name in self.layouts for preset in PRESETS)

    @property
    def net_prices(self) -> bool:
        return any(preset.net_prices and preset.name in self.layouts for preset in PRESETS)

    def add(self, rows: pa.Table) -> None:
        """Take in kept rows that are not in the lake."""
        self.database.register("batch", rows)
        day = f"coalesce(event_time::DATE::TEXT, '{UNDATED}')"
        self.database.execute(f"INSERT INTO stored SELECT {day}, {_USED} FROM batch")

    def limit(self, first: date, last: date) -> None:
        self.define(f"""
            CREATE OR REPLACE VIEW events AS FROM stored
            WHERE status = 'kept' AND day <= '{last}' AND (day >= '{first}' OR day = '{UNDATED}')""")

    def sightings(self, by_name: list[str]) -> pd.DataFrame:
        """A row for each way in which a product has been described. Lines with a SKU of `by_name` go by their name."""
        renamed = f"CASE WHEN product_id IN {literal(by_name)} THEN name END" if by_name else "NULL"
        self.define(f"""
            CREATE OR REPLACE VIEW seen AS
            SELECT * REPLACE (coalesce({renamed}, product_id) AS product_id), event_type = 'purchase' AS sold,
                   coalesce(paid, price) * greatest(quantity, 1) AS amount,
                   sold AND (amount <= {FREE} OR mark = '{PART}') AS free
            FROM events WHERE event_type <> 'refund'""")
        # Purchases are few beside views, and many questions follow, so they are read once.
        self.define(f"CREATE OR REPLACE TABLE purchases AS SELECT {_OF_A_LINE} FROM seen WHERE sold")
        return self.ask(f"""
            SELECT product_id, name, brand, path, currency, count(*) AS events, count(*) FILTER (sold) AS lines,
                   count(*) FILTER (sold AND amount > {FREE}) AS paid, count(*) FILTER (free) AS free,
                   count(*) FILTER (shipped) AS shipped, count(*) FILTER (NOT shipped) AS unshipped,
                   epoch(min(event_time) FILTER (sold)) AS first_sold, epoch(max(event_time) FILTER (sold)) AS last_sold,
                   epoch(max(event_time)) AS last_seen
            FROM seen GROUP BY ALL ORDER BY ALL""")

    def named_as_their_shopper(self) -> list[str]:
        """The product ids that some event also has as its shopper's."""
        return list(self.ask("SELECT DISTINCT product_id FROM events WHERE product_id = user_id").product_id)

    def shoppers_of(self, ids: list[str]) -> pd.Series:
        """How many shoppers have an event with each of these product ids. A guest's order counts as one."""
        found = self.ask(
            """
            SELECT product_id, count(DISTINCT coalesce(user_id, order_id)) AS shoppers
            FROM events SEMI JOIN wanted USING (product_id) GROUP BY ALL""",
            wanted=pa.table({"product_id": pa.array(ids, pa.string())}),
        )
        return found.set_index("product_id").shoppers

    def roll_up(self, variants: pd.DataFrame, line_totals: bool = False) -> None:
        """From here on, a line is of its top-level product, and its price is for one unit."""
        parents = pa.table(variants.astype("string"))
        price = "price / greatest(quantity, 1)" if line_totals else "price"
        for name, source in (("lines", "purchases"), ("lines_and_views", "seen")):
            view = f"""
                CREATE OR REPLACE VIEW {name} AS
                SELECT {source}.* REPLACE (coalesce(parent_id, product_id) AS product_id, {price} AS price),
                       product_id AS sold_id
                FROM {source} LEFT JOIN variants USING (product_id)"""
            self.define(view, variants=parents)

    def returns(self) -> pd.Series:
        """Each product's refunded lines, but for those of orders that were refunded whole."""
        found = self.ask(f"""
            SELECT coalesce(parent_id, product_id) AS product_id, count(*) AS lines
            FROM events LEFT JOIN variants USING (product_id)
            WHERE event_type = 'refund' AND mark IS DISTINCT FROM '{UNDONE}' GROUP BY ALL""")
        return found.set_index("product_id").lines

    def sold_by_weight(self) -> list[str]:
        """The products that most orders take in a quantity which is no whole number."""
        found = self.ask("SELECT product_id FROM lines GROUP BY ALL HAVING avg((quantity % 1 <> 0)::INT) > 0.5")
        return list(found.product_id)

    def kits(self) -> pd.DataFrame:
        """`kit` and `part`: a part comes free with most of a kit's orders, or is one of the choices that do."""
        return self.ask(f"""
            WITH bought AS MATERIALIZED (  -- only in the orders that hold something free, which are few
                SELECT order_id, product_id, bool_and(coalesce(free, false)) AS free FROM lines
                WHERE order_id IN (SELECT order_id FROM purchases WHERE free) GROUP BY ALL),
            parts AS (SELECT order_id, product_id AS part, count(*) OVER (PARTITION BY product_id) AS given FROM bought WHERE free),
            often_filled AS (
                SELECT product_id, count(*) AS filled FROM bought SEMI JOIN parts USING (order_id)
                WHERE NOT free GROUP BY ALL HAVING filled >= {FEWEST_KITS}),
            kits AS (
                SELECT product_id AS kit, count(DISTINCT order_id) AS orders FROM lines JOIN often_filled USING (product_id)
                WHERE free IS NOT TRUE GROUP BY product_id, filled HAVING filled >= 0.8 * orders)
            SELECT kit, part FROM kits JOIN bought ON product_id = kit AND NOT free JOIN parts USING (order_id)
            GROUP BY kit, part, orders, given
            HAVING count(*) >= {FEWEST_KITS} AND (count(*) >= 0.5 * orders OR count(*) >= 0.5 * given)
            ORDER BY ALL""")

    def riders(self, candidates: list[str]) -> list[str]:
        """Those that are in many orders, hardly ever alone, and with no product in particular, as a checkout's tick box is."""
        found = self.ask(f"""
            WITH bought AS MATERIALIZED (SELECT DISTINCT order_id, product_id FROM lines WHERE order_id IS NOT NULL),
            beside AS MATERIALIZED (
                SELECT ours.order_id, ours.product_id, other.product_id AS other FROM bought ours
                LEFT JOIN bought other ON ours.order_id = other.order_id AND ours.product_id <> other.product_id
                WHERE ours.product_id IN {literal(candidates)}),
            totals AS (
                SELECT product_id, count(DISTINCT order_id) AS orders, count(*) FILTER (other IS NULL) AS alone
                FROM beside GROUP BY ALL),
            everyone AS (SELECT count(DISTINCT order_id) AS all_orders FROM bought),
            others AS (SELECT product_id AS other, count(*) AS its_orders FROM bought GROUP BY ALL),
            lifts AS (
                SELECT product_id, count(*) AS together, together / (orders * its_orders / all_orders) AS lift
                FROM beside JOIN totals USING (product_id) JOIN others USING (other), everyone
                GROUP BY product_id, other, orders, its_orders, all_orders)
            SELECT product_id FROM totals JOIN lifts USING (product_id), everyone
            GROUP BY product_id, orders, alone, all_orders
            HAVING orders >= greatest({FEWEST_RIDES}, 0.15 * all_orders) AND alone <= {SELDOM_ALONE} * orders
               AND coalesce(sum(together) FILTER (lift > 1.5 AND together >= 10), 0) < 0.4 * orders""")
        return list(found.product_id)

    def with_open_prices(self, candidates: list[str]) -> list[str]:
        """Those whose price often differs within a day, or from one day of sale to the next."""
        found = self.ask(f"""
            WITH prices AS (
                SELECT product_id, day, price, count(*) AS lines FROM lines
                WHERE product_id IN {literal(candidates)} GROUP BY ALL),
            days AS (SELECT product_id, count(price) AS prices FROM prices GROUP BY product_id, day HAVING sum(lines) > 1),
            varying AS (SELECT product_id FROM days GROUP BY ALL HAVING avg((prices > 1)::INT) >= {OFTEN_REPRICED}),
            overall AS (SELECT product_id FROM prices GROUP BY ALL HAVING count(DISTINCT price) >= {OFTEN_REPRICED} * count(*) + 1)
            FROM varying UNION FROM overall""")
        return list(found.product_id)

    def surcharges(self, candidates: list[str]) -> list[str]:
        """Those that are hardly ever bought alone, and come with most orders of several products, as slicing does."""
        found = self.ask(f"""
            WITH bought AS MATERIALIZED (SELECT DISTINCT order_id, product_id FROM lines WHERE order_id IS NOT NULL),
            orders AS (SELECT product_id AS other, count(*) AS its_orders FROM bought GROUP BY ALL),
            beside AS (
                SELECT ours.product_id, theirs.product_id AS other, count(*) AS together FROM bought ours
                LEFT JOIN bought theirs ON ours.order_id = theirs.order_id AND ours.product_id <> theirs.product_id
                WHERE ours.product_id IN {literal(candidates)} GROUP BY ALL),
            own AS (SELECT other AS product_id, its_orders AS own_orders FROM orders)
            SELECT product_id FROM beside LEFT JOIN orders USING (other) JOIN own USING (product_id)
            GROUP BY product_id, own_orders
            HAVING coalesce(sum(together) FILTER (other IS NULL), 0) <= {SELDOM_ALONE} * own_orders
               AND count(*) FILTER (together >= {FEWEST_RIDES} AND together >= {NEARLY_ALWAYS} * its_orders) >= {FEWEST_CARRIERS}""")
        return list(found.product_id)


def _digest(sql: str, tables: dict[str, pa.Table]) -> str:
    return digest(sql, {name: content_of(rows) for name, rows in tables.items()})


def state_of(folders: list[str]) -> str:
    """A digest that changes when any file in them does, as when a shopper is forgotten."""
    listed = [storage.listing(folder, recursive=True) for folder in folders]
    return digest([(uri, file.size, file.mtime_ns) for files in listed for uri, file in files.items()])


@contextmanager
def ingested_sales(night: Night) -> Iterator[Sales]:
    first = night.first_day
    folders, timezone = event_folders(night, first), night.config.input.timezone
    with duckdb_engine(timezone, night.config.duckdb.memory_gb) as engine:
        sales = Sales(
            engine.connection,
            frozenset(file["layout"] for file in files_in_window(night)),
            night,
            definitions=[state_of(folders), timezone],
            put_off=[partial(engine.attach, "stored", folders, EVENT_SCHEMA)],
        )
        sales.limit(first, night.day)
        yield sales


@contextmanager
def unstored_sales(timezone: str) -> Iterator[Sales]:
    """None yet: they are to be added."""
    with duckdb_engine(timezone) as engine:
        engine.load("no_rows", EVENT_SCHEMA.empty_table())
        engine.connection.execute(f"CREATE TABLE stored AS SELECT day, {_USED} FROM no_rows")
        engine.connection.execute("CREATE VIEW events AS FROM stored")
        yield Sales(engine.connection, frozenset())
