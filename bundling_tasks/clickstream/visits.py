"""A visitor's events into one row for each session. Nothing here looks beyond that visitor's own rows."""

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from bundling_tasks.clickstream import visitors
from bundling_tasks.core.config import Sessions
from bundling_tasks.core.ingested import PART, UNDONE

BROWSING = ("view", "cart")


def by_visitor(events: DataFrame, *more: str) -> DataFrame:
    """What a session needs of each event, with its `visitor`. An event that came twice has the same `delivery`."""
    delivery = F.when(F.col("event_id").isNotNull(), F.xxhash64("event_id")).otherwise(
        F.xxhash64("event_time", "order_id")
    )
    return events.select(
        visitors.visitor().alias("visitor"),
        F.xxhash64(delivery, "event_type", "product_id").alias("delivery"),
        F.when(visitors.is_hashed(F.col("user_id")), F.col("order_id")).alias("order_id"),
        "thread", "event_time", "user_id", "event_type", "product_id", "quantity", "price", "free", "mark", *more,
    )  # fmt: skip


def first_deliveries(events: DataFrame) -> DataFrame:
    """Keep each event once. It takes on the `copies` of the others."""
    in_order = Window.partitionBy("visitor", "delivery").orderBy(
        "event_time", "mark", F.desc("price"), "quantity", "free", "thread", "order_id"
    )
    every = in_order.rowsBetween(Window.unboundedPreceding, Window.unboundedFollowing)
    added = {"place": F.row_number().over(in_order), "copies": F.sum(F.coalesce("copies", F.lit(1))).over(every)}
    return events.withColumns(added).where("place = 1").drop("place")


def sessions_of(events: DataFrame, settings: Sessions) -> DataFrame:
    """Only browsing with no event id, which has no `copies`, may still hold repeats: they have the same time."""
    gap = int(settings.gap_minutes * 60_000_000)
    return _summarise(_join_spells(_spells(events, max(gap, 1)), gap), settings)


def _spells(events: DataFrame, length: int) -> DataFrame:
    """Each visitor's events in each `length` microseconds of the clock. No gap fits in one, so it lies in one session.

    A file holds a visit's events together, so each worker folds most of them before anything is shuffled or sorted.
    """
    kind, mark, goods = F.col("event_type"), F.col("mark"), F.col("goods")
    purchase, refund = goods & (kind == "purchase"), goods & (kind == "refund") & ~mark.eqNullSafe(UNDONE)
    units = F.abs(F.coalesce("quantity", F.lit(1.0))) * F.when(kind == "refund", -1).otherwise(1)
    money = F.when(mark == PART, 0.0).otherwise(units * F.abs("price"))  # the kit's own line has the price
    line = F.struct("product_id", units.alias("units"), money.alias("revenue"), "mark", "free")
    parts = F.when(purchase, F.col("parts")) if "parts" in events.columns else F.lit(None).cast("array<string>")
    # What a list collects is worked out first, because Spark compiles a selection and interprets a list's argument.
    rows = events.select(
        "visitor", "thread", "user_id", "order_id", "event_time", "copies",
        F.expr(f"unix_micros(event_time) div {length}").alias("spell"),
        *(F.when(kind == each, F.col("delivery")).alias(each) for each in BROWSING),
        (~kind.isin(*BROWSING)).alias("other"),
        (~purchase & F.col("price").isNotNull()).alias("priced"),
        F.when(purchase | refund, line).alias("line"),
        F.when(goods & (kind == "view"), F.col("product_id")).alias("seen"),
        parts.alias("parts"),
    )  # fmt: skip
    return rows.groupBy("visitor", "thread", "user_id", "spell").agg(
        *map(
            F.expr,
            (
                "min(order_id) AS order_id",
                "min(event_time) AS first",
                "max(event_time) AS last",
                "sum(coalesce(copies, 1)) AS copies",
                "size(array_distinct(collect_list(view))) AS views",
                "size(array_distinct(collect_list(cart))) AS carts",
                "count_if(other) AS others",
                "bool_or(priced) AS priced",
                "collect_list(line) AS lines",
                "collect_list(seen) AS seen",
                *["flatten(collect_set(parts)) AS parts"] * ("parts" in events.columns),
            ),
        )
    )


def _join_spells(spells: DataFrame, gap: int) -> DataFrame:
    """One row a session: a silence of `gap` microseconds or more starts a new one."""
    in_order = Window.partitionBy("visitor", "thread").orderBy("first")
    silence = F.unix_micros("first") - F.unix_micros(F.lag("last").over(in_order))
    opens = silence.isNull() | (F.col("user_id").isNotNull() & (silence >= gap))
    so_far = in_order.rowsBetween(Window.unboundedPreceding, Window.currentRow)
    started = spells.withColumn("started_at", F.max(F.when(opens, F.col("first"))).over(so_far))
    parts = "flatten(collect_set(parts))" if "parts" in spells.columns else "CAST(array() AS ARRAY<STRING>)"
    return started.groupBy("visitor", "thread", "user_id", "started_at").agg(
        *map(
            F.expr,
            (
                "min(order_id) AS order_id",
                "max(last) AS ended_at",
                "sum(others + views + carts) AS events",
                *(f"sum({name}) AS {name}" for name in ("copies", "views", "carts")),
                "bool_or(priced) AS priced",
                "sort_array(flatten(collect_list(lines))) AS lines",
                "array_distinct(flatten(collect_list(seen))) AS seen",
                f"{parts} AS parts",
            ),
        )
    )


def _summarise(sessions: DataFrame, limits: Sessions) -> DataFrame:
    """A session past a limit has the reason in `set_aside`, and empty baskets."""
    sessions = sessions.selectExpr("*", "filter(lines, line -> line.units > 0) AS sold")
    # Where nothing has a price, the file has none, and a price of nothing marks no gift.
    chosen = "line.mark IS NULL AND NOT (line.free <=> TRUE AND array_contains(sold.free, FALSE) <=> TRUE)"
    # Sums over sorted lines are the same to the last bit, however Spark came by them.
    sessions = sessions.selectExpr(
        "*",
        "array_distinct(sold.product_id) AS had",
        f"array_except(filter(sold, line -> {chosen}).product_id, parts) AS bought",
        "aggregate(sold.units, 0D, (total, units) -> total + units) AS units",
        "aggregate(sold.revenue, IF(priced, 0D, NULL), (total, x) -> coalesce(total + x, total, x)) AS revenue",
    )
    seconds = F.unix_seconds("ended_at") - F.unix_seconds("started_at")
    reason = (
        F.when(F.size("bought") > limits.max_bought, f"bought more than {limits.max_bought} products")
        .when(F.size("seen") > limits.max_viewed, f"viewed more than {limits.max_viewed} products")
        .when(F.col("events") > limits.max_events, f"more than {limits.max_events} events")
        .when(
            F.col("user_id").isNotNull() & (seconds > limits.max_hours * 3600), f"no pause in {limits.max_hours} hours"
        )
    )

    def basket(products: Column) -> Column:
        return F.when(reason.isNull(), F.sort_array(products)).otherwise(F.array().cast("array<string>"))

    # Baskets are learnt in the order of their ids. A hashed shopper's visitor depends on the lake's key, so there
    # the order stands in, and two lakes learn the same from the same orders.
    session_id = (
        F.when(F.col("order_id").isNotNull(), F.xxhash64("order_id", "started_at", "had"))
        .when(F.col("thread") != 0, F.xxhash64("visitor", "thread", "started_at"))
        .otherwise(F.xxhash64("visitor", "started_at"))
    )
    return sessions.select(
        session_id.alias("session_id"),
        "visitor", "user_id", "started_at", "ended_at", "events", "views", "carts", "units", "revenue",
        (F.col("copies") - F.col("events")).alias("repeats"),
        reason.alias("set_aside"),
        basket(F.col("bought")).alias("purchase"),
        basket(F.array_except("seen", "had")).alias("search"),
        basket(F.array_intersect("seen", "had")).alias("viewed_and_bought"),
        F.col("lines.product_id").alias("lines"),
        F.col("lines.units").alias("line_units"),
        F.col("lines.revenue").alias("line_revenue"),
        (F.size("had") - F.size("bought")).alias("unchosen"),
    )  # fmt: skip
