"""The Spark session, and the lake as Spark reaches it."""

import logging
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
from py4j.protocol import Py4JError
from pyspark.sql import Column, DataFrame, Observation, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import to_arrow_schema

from bundling_tasks.clickstream import java_classes
from bundling_tasks.core import storage
from bundling_tasks.core.config import Config
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.core.imports import import_ahead
from bundling_tasks.core.lake import Output, digest
from bundling_tasks.core.tables import Table

log = logging.getLogger(__name__)

ROWS_PER_PARTITION = 500_000
MANY_ROWS = 3_000_000  # below this, Spark spends as long on starting each job as on its rows
DEFAULTS = {
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
    "spark.log.level": "ERROR",
    # The code generated for our parsing is too long for the JVM to compile unless it is told to.
    "spark.driver.extraJavaOptions": "-XX:+UseParallelGC -XX:MetaspaceSize=300m -XX:-DontCompileHugeMethods -Duser.language=en"
    + " -XX:+UseTransparentHugePages" * (sys.platform == "linux"),
    "spark.executor.extraJavaOptions": "-XX:-DontCompileHugeMethods -Duser.language=en",
    "spark.sql.icu.caseMappings.enabled": "false",  # ICU takes seconds to load; Java's own goes by user.language
    "spark.sql.constraintPropagation.enabled": "false",
    "spark.python.sql.dataFrameDebugging.enabled": "false",  # it doubles the calls to the JVM
    "spark.hadoop.parquet.size.statistics.enabled": "false",
    "spark.hadoop.parquet.page.size.row.check.min": "5000",
    # Product ids and times are too many for a file's dictionary of them to repay its making.
    **{
        f"spark.hadoop.parquet.enable.dictionary#{column}": "false"
        for column in (
            "event_time",
            "product_id",
            "b",
            *(f"{each}.list.element" for each in ("search", "purchase", "lines")),
        )
    },
    "spark.sql.caseSensitive": "true",
    "spark.sql.variable.substitute": "false",  # users' event names appear in SQL, and must stay text
    "spark.sql.parquet.outputTimestampType": "TIMESTAMP_MICROS",
    "spark.sql.sources.parallelPartitionDiscovery.threshold": "10000",
    "spark.sql.maxConcurrentOutputFileWriters": "32",  # saves sorting a file's rows by status
    # The rule works out a list twice more before exploding it, to see whether it is empty.
    "spark.sql.optimizer.excludedRules": "org.apache.spark.sql.catalyst.optimizer.InferFiltersFromGenerate",
    # This one drops a branch that turns out empty, and with it the counts that we observe there.
    "spark.sql.adaptive.optimizer.excludedRules": "org.apache.spark.sql.execution.adaptive.AQEPropagateEmptyRelation",
    "spark.sql.adaptive.advisoryPartitionSizeInBytes": "8m",
    "spark.sql.objectHashAggregate.sortBased.fallbackThreshold": "200000",
    "spark.hadoop.mapreduce.fileoutputcommitter.algorithm.version": "2",  # our manifests do the committing
}
# Without its native library, Hadoop starts a `chmod` process for each local file and its checksum. These are options
# of one write, and never the session's: S3A and YARN cannot make their local buffers on this file system.
NO_CHECKSUMS = {"fs.file.impl": "org.apache.hadoop.fs.RawLocalFileSystem", "fs.file.impl.disable.cache": "true"}
CONNECTORS = {
    "s3": ("hadoop-aws", "org.apache.hadoop.fs.s3a.S3AFileSystem"),
    "gs": ("gcs-connector", "com.google.cloud.hadoop.fs.gcs.GoogleHadoopFileSystem"),
}
# For so few rows, the JVM's optimising compiler takes longer than it saves. Without it, the JVM needs to be told to
# keep as much compiled code as usual.
FEW_ROWS = 400_000
_OPTIONS = "spark.driver.extraJavaOptions"
QUICK_START = "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=240m"
WHOLE_HEAP = "-XX:InitialRAMPercentage=50"  # up to its limit; a heap that grows by steps is collected far more often
# Each query's generated code is new to the JVM, and optimising it to the full would take a third of the processor.
BRIEF_COMPILER = "-XX:MaxInlineLevel=4 -XX:FreqInlineSize=100 -XX:InlineSmallCode=700 -XX:LoopOptsCount=5"
LOCAL = {
    "spark.driver.host": "127.0.0.1",
    "spark.driver.bindAddress": "127.0.0.1",
    # These guard against a stage that is run again on another machine.
    "spark.sql.shuffle.orderIndependentChecksum.enabled": "false",
    "spark.sql.shuffle.orderIndependentChecksum.enableFullRetryOnMismatch": "false",
}


@dataclass(frozen=True)
class Job:
    spark: SparkSession
    scratch: str

    def size_for(self, rows: int, task_megabytes: int = 20) -> None:
        """Set the number of shuffle partitions for so many rows.

        A task that collects lists holds them as objects. If it reads little, they are gone before Java must move them.
        """
        self.spark.conf.set("spark.sql.files.maxPartitionBytes", f"{task_megabytes}m")
        cores = self.spark.sparkContext.defaultParallelism
        partitions = cores * max(1, -(-rows // (ROWS_PER_PARTITION * cores)))
        self.spark.conf.set("spark.sql.shuffle.partitions", partitions)

    @property
    def partitions(self) -> int:
        return int(self.spark.conf.get("spark.sql.shuffle.partitions") or 1)

    def keep_classes(self) -> None:
        jvm: Any = self.spark._jvm
        java_classes.keep(jvm.System.getProperty("java.class.path"))

    def small(self, table: pa.Table) -> DataFrame:
        return self.spark.createDataFrame(table).hint("broadcast")

    def reaches(self, uri: str) -> bool:
        """Whether Spark has the jars for this location. Without them, local Spark works on copies."""
        if (scheme := uri.split("://")[0]) not in CONNECTORS:
            return True
        jar, name = CONNECTORS[scheme]
        jvm: Any = self.spark._jvm
        try:
            jvm.org.apache.spark.util.Utils.classForName(name, True, False)
        except Py4JError:
            if not str(self.spark.sparkContext.master).startswith("local"):
                raise BundlingError(
                    f"The Spark cluster cannot read {uri}: it lacks the {jar} jar. "
                    'Add it as "spark.jars.packages" under [spark.conf].'
                ) from None
            return False
        return True

    def readable(self, uri: str) -> str:
        if self.reaches(uri):
            return _for_hadoop(uri)
        copy = f"{self.scratch}/{digest(uri)}/{uri.rsplit('/', 1)[-1]}"
        if not os.path.exists(copy):
            storage.copy(uri, copy)
        return _for_hadoop(copy)

    def read(self, *uris: str, schema: str | None = None, partitioned: bool = False) -> DataFrame:
        """If `partitioned`, a folder named COLUMN=VALUE gives its rows that column."""
        if not uris and schema:
            return self.spark.range(0).selectExpr(
                *(f"CAST(NULL AS {c.split()[1]}) AS {c.split()[0]}" for c in schema.split(","))
            )
        reader = self.spark.read.option("recursiveFileLookup", not partitioned)
        paths = [re.sub(r"([*?\[\]{}\\])", r"\\\1", self.readable(uri)) for uri in uris]
        return (reader.schema(schema) if schema else reader).parquet(*paths)

    def write(self, frame: DataFrame, uri: str, partition_by: tuple[str, ...] = ()) -> None:
        target = uri if self.reaches(uri) else f"{self.scratch}/{digest(uri)}/{uri.rsplit('/', 1)[-1]}"
        options = NO_CHECKSUMS if storage.is_local(target) else {}
        frame.write.options(**options).partitionBy(*partition_by).parquet(_for_hadoop(target))
        if target != uri:
            storage.copy(target, uri)

    def store(self, out: Output, table: Table, frame: DataFrame, *sums: Column) -> dict[str, Any]:
        """Write a declared table, and return the `sums` over its rows."""
        table.checked(to_arrow_schema(frame.schema, timezone="UTC").empty_table())
        seen = Observation()
        self.write(frame.observe(seen, F.count("*").alias("rows"), *sums).select(*table.types), out.uri(table))
        out.rows[table.name] = seen.get.get("rows", 0)
        return seen.get


def _for_hadoop(uri: str) -> str:
    return f"file://{uri}" if storage.is_local(uri) else uri.replace("s3://", "s3a://", 1)


@contextmanager
def spark_job(config: Config, rows: int | None = None) -> Iterator[Job]:
    """A session in the shop's time zone. It outlives the job, so that stages in one process share its start.

    `rows` is about how many events the night will handle.
    """
    if not (shutil.which("java") or os.environ.get("JAVA_HOME")):
        raise BundlingError("Spark needs Java 17 or 21, and there is no `java` on the PATH. Install a JRE.")
    settings = config.spark
    local = settings.master.startswith("local")
    if local:
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    active = SparkSession.getActiveSession()
    if active and active.sparkContext.master != settings.master:
        active.stop()
    builder = SparkSession.Builder().appName("bundling").master(settings.master)
    memory = {"spark.driver.memory" if local else "spark.executor.memory": settings.memory}
    if not SparkSession.getActiveSession():
        sized = QUICK_START if rows is not None and rows < FEW_ROWS else f"{WHOLE_HEAP} {BRIEF_COMPILER}"
        java = {_OPTIONS: f"{DEFAULTS[_OPTIONS]} {sized} {java_classes.option()}"}
        log.info("Starting Spark (%s)", settings.master)
        builder = builder.config(map={**DEFAULTS, **(LOCAL if local else {}), **memory, **java, **settings.conf})
        if rows is not None and rows < MANY_ROWS:  # which leaves a core idle. A lake with no cache is sure to train.
            import_ahead("great_expectations", *["tensorflow"] * (not storage.exists(f"{config.lake.path}/cache")))
    spark = builder.getOrCreate()
    spark.conf.set("spark.sql.session.timeZone", config.input.timezone)
    with tempfile.TemporaryDirectory(prefix="bundling-spark-") as scratch:
        yield Job(spark, scratch)


def release_memory(only_large: bool = False) -> None:
    """End the JVM, so that the stages after Spark's have its memory. A small shop's holds too little to matter."""
    session: Any = SparkSession.getActiveSession()
    if session and not (only_large and QUICK_START in session.conf.get(_OPTIONS, QUICK_START)):
        context = type(session.sparkContext)
        gateway = context._gateway
        session.stop()
        gateway.shutdown()
        gateway.proc.stdin.close()
        gateway.proc.wait()
        context._gateway = context._jvm = None
