"""Spark, on this machine or on a cluster. SQLGlot translates the SQL, and no Python runs on the workers."""

import logging
import math
import os
import re
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa
from py4j.protocol import Py4JError
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema

from bundling_tasks.core import storage
from bundling_tasks.core.config import Config
from bundling_tasks.core.engines import hadoop
from bundling_tasks.core.engines.engine import Engine, need_java
from bundling_tasks.core.engines.spark_sql import Translator
from bundling_tasks.core.engines.transforms import Step
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.core.lake import digest, new_token

log = logging.getLogger(__name__)

ROWS_PER_PARTITION = 500_000
# A task that collects lists holds them as objects. If it reads little, they are gone before Java must move them.
TASK_MEGABYTES = 20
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
    "spark.sql.ansi.enabled": "true",
    "spark.sql.caseSensitive": "true",
    "spark.sql.variable.substitute": "false",  # users' event names appear in SQL, and must stay text
    "spark.sql.parquet.outputTimestampType": "TIMESTAMP_MICROS",
    "spark.sql.sources.parallelPartitionDiscovery.threshold": "10000",
    "spark.sql.maxConcurrentOutputFileWriters": "32",  # saves sorting a file's rows by status
    # The rule works out a list twice more before exploding it, to see whether it is empty.
    "spark.sql.optimizer.excludedRules": "org.apache.spark.sql.catalyst.optimizer.InferFiltersFromGenerate",
    "spark.sql.adaptive.advisoryPartitionSizeInBytes": "8m",
    "spark.sql.objectHashAggregate.sortBased.fallbackThreshold": "200000",
    "spark.hadoop.mapreduce.fileoutputcommitter.algorithm.version": "2",  # our manifests do the committing
}
# Without its native library, Hadoop starts a `chmod` process for each local file and its checksum. These are options
# of one write, and never the session's: S3A and YARN cannot make their local buffers on this file system.
NO_CHECKSUMS = {"fs.file.impl": "org.apache.hadoop.fs.RawLocalFileSystem", "fs.file.impl.disable.cache": "true"}
# For so few rows, the JVM's optimising compiler takes longer than it saves. Without it, the JVM needs to be told to
# keep as much compiled code as usual.
FEW_ROWS = 400_000
JAVA_OPTIONS = "spark.driver.extraJavaOptions"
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


@dataclass
class Spark(Engine):
    session: SparkSession
    scratch: str
    translator: Translator = field(default_factory=Translator)

    def attach(self, name: str, folders: Sequence[str], schema: pa.Schema, partitioned: bool = False) -> None:
        self.read(folders, schema, partitioned).createOrReplaceTempView(name)

    def read(self, folders: Sequence[str], schema: pa.Schema, partitioned: bool = False) -> DataFrame:
        if not folders:
            return self.small(schema.empty_table())
        reader = self.session.read.option("recursiveFileLookup", not partitioned).schema(from_arrow_schema(schema))
        return reader.parquet(*map(self._pattern, folders))

    def load(self, name: str, rows: pa.Table) -> None:
        self.small(rows).createOrReplaceTempView(name)

    def small(self, rows: pa.Table) -> DataFrame:
        if not len(rows):  # Spark leaves out a join with a table that it can see to be empty
            return self.session.createDataFrame([], from_arrow_schema(rows.schema)).where("FALSE")
        return self.session.createDataFrame(rows.combine_chunks()).hint("broadcast")

    def define(self, step: Step) -> None:
        if step.kind == "MACRO":
            return self.translator.learn(step)
        rows = self.session.sql(self.translator.translate(step.sql))
        (self._made(rows) if step.kind == "TABLE" else rows).createOrReplaceTempView(step.name)

    def _made(self, rows: DataFrame) -> DataFrame:
        """Spark knows a table's size only once it is made. It then broadcasts a small one, and skips an empty one."""
        if not self.is_local:
            return rows if rows.persist().count() else rows.where("FALSE")
        # A query of a cached table is planned with all that led up to it. On one machine, a file ends that chain.
        folder = f"{self.scratch}/{new_token()}"
        rows.write.options(**NO_CHECKSUMS).parquet(_for_hadoop(folder))
        stored = self.session.read.schema(rows.schema).parquet(self._pattern(folder))
        return stored if storage.parquet_rows(folder) else stored.where("FALSE")

    @property
    def is_local(self) -> bool:
        return re.fullmatch(r"local(\[.*\])?", str(self.session.sparkContext.master)) is not None

    def fetch(self, name: str) -> pa.Table:
        return self.session.table(name).toArrow()

    def schema(self, name: str) -> pa.Schema:
        return to_arrow_schema(self.session.table(name).schema, timezone="UTC")

    def write(self, name: str, folder: str, partition_by: Sequence[str] = ()) -> None:
        target = folder if self.reaches(folder) else f"{self.scratch}/{new_token()}"
        options = NO_CHECKSUMS if storage.is_local(target) else {}
        writer = self.session.table(name).write.options(**options).partitionBy(*partition_by)
        writer.mode("append").parquet(_for_hadoop(target))
        if target != folder:
            storage.copy(target, folder)

    def rows(self, name: str) -> int:
        return self.session.table(name).count()

    def plan_for(self, rows: int) -> int:
        cores = self.session.sparkContext.defaultParallelism
        waves = max(1, math.ceil(rows / (ROWS_PER_PARTITION * cores)))
        self.session.conf.set("spark.sql.shuffle.partitions", cores * waves)
        self.session.conf.set("spark.sql.files.maxPartitionBytes", f"{TASK_MEGABYTES}m")
        return 1  # Spark cuts the work up by itself

    def reaches(self, uri: str) -> bool:
        """Whether Spark has the jars for this location. Without them, local Spark works on copies."""
        if (scheme := uri.split("://")[0]) not in hadoop.JARS:
            return True
        settings = hadoop.settings_for(uri, self._has_class)
        if settings is None and not self.is_local:
            raise BundlingError(
                f"The Spark cluster cannot read {uri}: it lacks the {hadoop.JARS[scheme]} jar. "
                'Add it as "spark.jars.packages" under [spark.conf].'
            )
        for name, value in (settings or {}).items():
            if self.session.conf.get(f"spark.hadoop.{name}", None) is None:  # the user's own come first
                self.session.conf.set(name, value)
        return settings is not None

    def _has_class(self, name: str) -> bool:
        jvm: Any = self.session._jvm
        try:
            jvm.org.apache.spark.util.Utils.classForName(name, True, False)
        except Py4JError:
            return False
        return True

    def readable(self, uri: str) -> str:
        if self.reaches(uri):
            return _for_hadoop(uri)
        copy = f"{self.scratch}/{digest(uri)}/{uri.rsplit('/', 1)[-1]}"
        if not os.path.exists(copy):
            storage.copy(uri, copy)
        return _for_hadoop(copy)

    def _pattern(self, uri: str) -> str:
        """Hadoop takes every path for a pattern."""
        return re.sub(r"([*?\[\]{}\\])", r"\\\1", self.readable(uri))


def _for_hadoop(uri: str) -> str:
    return f"file://{uri}" if storage.is_local(uri) else uri.replace("s3://", "s3a://", 1)


@contextmanager
def spark_engine(config: Config, rows: int) -> Iterator[Spark]:
    """The session outlives the engine, so that stages in one process share its start."""
    session = _session(config, rows)
    session.conf.set("spark.sql.session.timeZone", config.input.timezone)
    with tempfile.TemporaryDirectory(prefix="bundling-spark-") as scratch:
        engine = Spark(session, scratch)
        engine.plan_for(rows)
        try:
            yield engine
        finally:
            session.catalog.clearCache()


def _session(config: Config, rows: int) -> SparkSession:
    settings = config.spark
    active = SparkSession.getActiveSession()
    if active and active.sparkContext.master == settings.master:
        return active
    need_java()
    stop_spark()
    options = DEFAULTS | {"spark.executor.memory": settings.memory} | hadoop.executor_environment()
    if settings.master.startswith("local"):
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
        options |= LOCAL | {"spark.driver.memory": settings.memory}
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    compiler = QUICK_START if rows < FEW_ROWS else f"{WHOLE_HEAP} {BRIEF_COMPILER}"
    options[JAVA_OPTIONS] += f" {compiler}"
    log.info("Starting Spark (%s)", settings.master)
    builder = SparkSession.Builder().appName("bundling").master(settings.master)
    return builder.config(map={**options, **settings.conf}).getOrCreate()


def stop_spark() -> None:
    """End the JVM, so that later stages have its memory."""
    session: Any = SparkSession.getActiveSession()
    if session:
        context = type(session.sparkContext)
        gateway = context._gateway
        session.stop()
        gateway.shutdown()
        gateway.proc.stdin.close()
        gateway.proc.wait()
        context._gateway = context._jvm = None
