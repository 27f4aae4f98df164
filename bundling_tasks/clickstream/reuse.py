"""Take over another night's sessions for each visitor whose events are just as they were then.

A visitor's sessions follow from their own rows and the settings. Each session keeps the sum of its rows' hashes, so
comparing sums finds whoever was touched, be it by a new day, a late or removed file, a login or the catalogue.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from bundling_tasks import __version__
from bundling_tasks.clickstream.spark import FEW_ROWS, Job
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night, digest, nights

WORTHWHILE = FEW_ROWS  # with fewer events, comparing takes longer than it saves
MOST_CHANGED = 5_000_000  # visitors; the list of them must fit every worker


def signed(events: DataFrame, *settings: Any) -> DataFrame:
    """Add `signature`: 40 bits of a hash of the whole row, which leaves room to add up millions."""
    # The hash passes over an empty value, so it must also be told which are empty.
    parts = [part for name in events.columns for part in (name, f"isnull({name})")]
    return events.selectExpr("*", f"xxhash64('{digest(__version__, settings)}', {', '.join(parts)}) >> 24 AS signature")


def sessions(job: Job, night: Night, parts: list[DataFrame], rows: int, make: Callable[..., DataFrame]) -> DataFrame:
    """What `make` gives for these parts of the events, with a column `reused`.

    `make` must depend on a visitor's own rows and on the settings under [sessions], and on nothing else.
    """
    parts = [signed(part, night.config.sessions.model_dump()) for part in parts]
    if rows >= WORTHWHILE and (other := _nearest(night)):
        finished = job.read(other.uri(tables.SESSIONS))
        sums = finished.select("visitor", (-F.col("signature")).alias("signature"))
        sums = reduce(DataFrame.union, (part.select("visitor", "signature") for part in parts), sums)
        differing = sums.groupBy("visitor").agg(F.sum("signature").alias("difference")).where("difference != 0")
        if len(changed := differing.select("visitor").limit(MOST_CHANGED).toArrow()) < MOST_CHANGED:
            listed = job.small(changed)
            made = make(*(part.join(listed, "visitor", "semi") for part in parts)).withColumn("reused", F.lit(0))
            return made.unionByName(finished.join(listed, "visitor", "anti").withColumn("reused", F.lit(1)))
    return make(*parts).withColumn("reused", F.lit(0))


def _nearest(night: Night) -> Night | None:
    for day in sorted(nights(night.config), key=lambda day: abs(day - night.day)):
        manifest = (other := Night(night.config, day)).manifest("sessionize")
        if manifest and "reused" in manifest["facts"] and other.rows(tables.SESSIONS):  # release 0.2 signed none
            return other
    return None
