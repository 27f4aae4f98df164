"""Whose event it is: one shopper may have two ids, and one id may serve many shoppers."""

import hashlib
from dataclasses import dataclass

import pandas as pd
from pyspark.sql import Column, DataFrame, Observation
from pyspark.sql import functions as F

from bundling_tasks.core.ingested import BUSY_DAY
from bundling_tasks.core.shoppers import DIGITS, HASHED, MOST_BROWSERS, PHONE, PREFIX, Privacy
from bundling_tasks.inputs import SPARK

BUSIEST = 200  # ids that are looked at
HABIT = 0.4  # one buyer has some product in this share of their orders, and a till's queue has none


def among(column: str, values: list[str]) -> Column:
    """As `isin`, in one call to the JVM however many the values."""
    return F.coalesce(F.expr(f"{column} IN {SPARK.listed(values)}"), F.lit(False)) if values else F.lit(False)


def hashed(user_id: Column, privacy: Privacy) -> Column:
    """`Privacy.hashed`, with HMAC spelt out in Spark's own functions so that no Python runs on the workers."""
    key = (hashlib.sha256(privacy.key).digest() if len(privacy.key) > 64 else privacy.key).ljust(64, b"\0")
    inner, outer = (F.lit(bytearray(byte ^ pad for byte in key)) for pad in (0x36, 0x5C))
    digits = F.when(user_id.rlike(PHONE), F.regexp_replace(user_id, "[^0-9]", "")).otherwise(user_id)
    plain = F.when(user_id.contains("@"), F.lower(user_id)).otherwise(digits)
    mac = F.sha2(F.concat(outer, F.unhex(F.sha2(F.concat(inner, plain.cast("binary")), 256))), 256)
    return F.when(is_hashed(user_id), user_id).otherwise(F.concat(F.lit(PREFIX), F.substring(mac, 1, DIGITS)))


def is_hashed(user_id: Column) -> Column:
    return user_id.startswith(PREFIX) & user_id.rlike(HASHED)


def is_personal(user_id: Column) -> Column:
    return user_id.contains("@") | ((F.length(user_id) >= 8) & user_id.rlike(PHONE))


def find_links(events: DataFrame) -> DataFrame:
    """Each browser's id with each account that has used it."""
    links = events.where(F.col("user_id") != F.col("account_id")).select("user_id", "account_id")
    accounts = links.groupBy("account_id").agg(F.collect_set("user_id").alias("browsers"))
    return accounts.where(F.size("browsers") <= MOST_BROWSERS).select(
        F.explode("browsers").alias("user_id"), "account_id"
    )


def log_in(events: DataFrame, links: DataFrame) -> DataFrame:
    """Give an event its account's id. One from before a login gets it too, unless several accounts use that browser."""
    accounts = F.col("accounts")
    known = links.groupBy("user_id").agg(F.collect_list("account_id").alias("accounts"))
    shopper = (
        F.when(F.array_contains(accounts, F.col("account_id")), F.col("account_id"))
        .when(F.size(accounts) == 1, F.get(accounts, 0))
        .otherwise(F.col("user_id"))
    )
    return events.join(known, "user_id", "left").withColumn("user_id", shopper).drop("accounts")


@dataclass(frozen=True)
class Crowds:
    shared: list[str]  # ids that serve many people: each of their orders is a guest's
    busy: list[str]  # ids of one buyer, such as a trader, whose orders are too many to be one visit


def list_orders(lines: DataFrame) -> DataFrame:
    """Each `order`, hashed, with each id and day that it came under. It is `counted` if a line of it is."""
    keys = "user_id", F.xxhash64("order_id").alias("order"), F.xxhash64("day").alias("day"), "before"
    return lines.groupBy(*keys).agg(F.bool_or("counted").alias("counted"))


def find_crowds(orders: DataFrame, purchases: DataFrame) -> Crowds:
    """From the counted orders, and their lines."""
    orders = orders.groupBy("user_id").agg(
        F.size(F.collect_set("order")).alias("orders"), F.size(F.collect_set("day")).alias("days")
    )
    totals = Observation()
    orders = orders.observe(totals, F.sum("orders").alias("orders"), F.count("user_id").alias("ids"))
    busiest = orders.where(F.col("user_id").isNotNull() & (F.col("orders") >= BUSY_DAY))
    # Orders times orders a day, so that a till of a few days is not crowded out by regulars of many months.
    rows = (
        busiest.orderBy(F.desc(F.col("orders") * F.col("orders") / F.col("days")), "user_id").limit(BUSIEST).collect()
    )
    if (
        not rows
        or not (suspects := suspected(pd.DataFrame(rows, columns=["user_id", "orders", "days"]), **totals.get)).size
    ):
        return Crowds([], [])
    theirs = purchases.where(among("user_id", list(suspects.user_id)))
    repeats = theirs.groupBy("user_id", "product_id").agg(F.count_distinct("order_id").alias("orders"))
    most = dict(map(tuple, repeats.groupBy("user_id").agg(F.max("orders")).collect()))
    varied = suspects.user_id.map(most) < HABIT * suspects.orders
    return Crowds(sorted(suspects.user_id[varied]), sorted(suspects.user_id[~varied & suspects.busy]))


def suspected(busiest: pd.DataFrame, orders: int, ids: int) -> pd.DataFrame:
    """The ids with too many orders a day, or with a large part of the shop's and many times the usual number."""
    usual = (orders - busiest.orders) / max(ids - 1, 1)
    large = (busiest.orders >= 30) & (busiest.orders >= 0.05 * orders) & (busiest.orders >= 20 * usual)
    busiest = busiest.assign(busy=busiest.orders >= BUSY_DAY * busiest.days)
    return busiest[busiest.busy | large]


def visitor() -> Column:
    """A hash. A guest's order stands for the guest; any other event with no user stands alone."""
    alone = F.concat_ws(" ", F.unix_micros("event_time").cast("string"), "event_type", "product_id")
    return F.xxhash64(F.coalesce(buyer(), F.concat(F.lit("e"), alone)))


def buyer() -> Column:
    return F.coalesce(F.concat(F.lit("u"), "user_id"), F.concat(F.lit("o"), "order_id"))
