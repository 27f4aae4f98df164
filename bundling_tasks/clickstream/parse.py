"""Event files -> canonical rows, in one Spark job."""

import logging
import re
from collections import defaultdict
from functools import reduce
from typing import Any

import pyarrow as pa
from py4j.protocol import Py4JError
from pyspark.errors import PySparkException
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from bundling_tasks.clickstream.spark import Job, spark_job
from bundling_tasks.clickstream.visitors import among, hashed, is_personal
from bundling_tasks.core import storage, tables
from bundling_tasks.core.blocks import on_every_core
from bundling_tasks.core.config import Config
from bundling_tasks.core.files import RawFile
from bundling_tasks.core.ingested import FORGOTTEN, IN_A_LIST, UNDATED
from bundling_tasks.core.lake import table_writer
from bundling_tasks.core.shoppers import ADDRESS, MASK, Privacy, load_privacy
from bundling_tasks.inputs import (
    ITEM,
    LISTED,
    PROBLEM,
    SANE_TIME,
    SPARK,
    Path,
    Source,
    Wanted,
    canonical_sql,
    survey,
    survey_start,
    with_hashed_ids,
)

log = logging.getLogger(__name__)

ODD = "not as clean as its start"  # the reason under which Spark counts a row that a whole survey must see to
# Smaller files are surveyed whole. On one machine that is cheaper than Spark's check, but it uses only the driver.
SAMPLE_ABOVE = {"local": 256 << 20, "cluster": 1 << 20}


def parse_files(
    config: Config, files: dict[str, RawFile], batch: str, other_rows: int, sample: bool
) -> dict[str, dict[str, Any]]:
    """Write each file's rows under `batch`. Return its layout, and its rows counted by day, status and reason.

    With `sample`, a large file is judged by its start, and is left out of the answer if the rest turns out less clean.
    """

    def surveyed(file: RawFile) -> Source:
        large = file.size > SAMPLE_ABOVE["local" if config.spark.master.startswith("local") else "cluster"]
        started = survey_start(file, config.input.reading) if sample and large and _plain_name(file) else None
        return started or survey(file, config.input.reading, "events")

    log.info("Looking through %d files, from %s", len(files), next(iter(files.values())).uri)
    sources = dict(zip(files, on_every_core(surveyed, files.values()), strict=True))
    counts: dict[str, list[dict[str, Any]]] = {key: [] for key in files}
    try:
        for row in _write(config, sources, batch, other_rows):
            counts[row.pop("file")].append(row)
        for key, source in sources.items():
            read = sum(count["rows"] for count in counts[key])
            if (read != source.rows and not source.sampled) or source.file.changed():
                raise OSError(
                    f"{source.file.uri} changed while it was read ({source.rows:,} rows, then {read:,}). Run again."
                )
    except BaseException as error:
        storage.remove(batch)
        if isinstance(error, Py4JError | PySparkException) and any(source.sampled for source in sources.values()):
            return {}  # a whole survey will name the file that is damaged
        raise
    odd = {key for key, found in counts.items() if any(count["reason"] == ODD for count in found)}
    for key in odd:
        storage.remove(f"{batch}/file={key}")
    return {key: _manifest(source, counts[key]) for key, source in sources.items() if key not in odd}


def _write(config: Config, sources: dict[str, Source], batch: str, other_rows: int) -> list[dict[str, Any]]:
    if not (total := sum(source.rows for source in sources.values())):
        return []
    privacy = load_privacy(config)
    try:
        with spark_job(config, total + other_rows) as job:
            log.info("Parsing %s%s rows", "about " * any(source.sampled for source in sources.values()), f"{total:,}")
            job.size_for(total, task_megabytes=128)
            rows = canonical_rows(job, config, sources, f"{batch}-tidied", privacy)
            job.write(_stored(rows, privacy), batch, ("file", "part"))
            return _count(job, batch)
    finally:
        storage.remove(f"{batch}-tidied")


def _manifest(source: Source, counts: list[dict[str, Any]]) -> dict[str, Any]:
    return {
        "layout": source.layout.preset.name,
        "accounts": source.has_accounts,
        "event_ids": "event_id" in source.layout.fields,
        "advice": source.layout.advice(),
        "counts": [count for count in counts if count["status"] != "empty"],
    }


def canonical_rows(job: Job, config: Config, sources: dict[str, Source], scratch: str, privacy: Privacy) -> DataFrame:
    """Clean files go straight to Spark's reader. Others are first streamed into plain Parquet in `scratch`."""
    groups: dict[str, dict[str, str]] = defaultdict(dict)
    examples: dict[str, tuple[Source, dict[str, str] | None]] = {}
    for key, source in sources.items():
        if not source.rows:
            continue
        uri, options = source.file.uri, source.native if _plain_name(source.file) else None
        if options is None:
            uri = f"{scratch}/{key}.parquet"
            with table_writer(uri, source.layout.wanted.schema) as writer:
                for batch in source.batches():
                    writer.write_table(with_hashed_ids(batch, source.layout, config.input.reading, privacy))
        header = source.table.paths if options and options["format"] == "csv" else None
        alike = repr(
            (source.layout.preset.name, source.layout.wanted, options, header, source.sampled and source.odd_values())
        )
        groups[alike][uri] = key
        examples[alike] = source, options
    frames = []
    for number, (alike, keys) in enumerate(groups.items()):
        source, options = examples[alike]
        flat = _read_native(job, source, options, keys) if options else _read_tidied(job, source, keys)
        flat.createOrReplaceTempView(f"raw_{number}")
        frames.append(job.spark.sql(canonical_sql(source.layout, config.input.reading, SPARK, f"raw_{number}")))
    return reduce(DataFrame.unionByName, frames)


def _plain_name(file: RawFile) -> bool:
    """Hadoop reads meaning into a file's name: wildcards, hidden files, and compression by suffix."""
    name = file.uri.rsplit("/", 1)[-1]
    packed = re.search(r"\.(gz|bz2|zst|zstd|lz4|snappy|deflate|gzip)$", name, re.IGNORECASE)
    suffix_agrees = (packed[0] if packed else "") == (".gz" if file.gzipped else "")
    return (
        suffix_agrees and name[0] not in "._" and bool(re.fullmatch(r"[\w/.= -]+", file.uri.split("://")[-1], re.ASCII))
    )


def _read_tidied(job: Job, source: Source, keys: dict[str, str]) -> DataFrame:
    schema = ", ".join([*(f"{name} STRING" for name in (*source.layout.wanted.columns, PROBLEM)), f"{LISTED} INT"])
    return job.read(*keys, schema=schema).withColumn("file", F.substring_index(F.col("_metadata.file_name"), ".", 1))


def _read_native(job: Job, source: Source, options: dict[str, str], keys: dict[str, str]) -> DataFrame:
    wanted, kind = source.layout.wanted, options["format"]
    reader = job.spark.read.format(kind).option("recursiveFileLookup", "true")
    if kind == "csv":
        header = source.table.paths
        wanted = Wanted({name: (f"c{header.index(path)}",) for name, path in wanted.columns.items()}, None)
        names = [f"c{n}" for n in range(len(header))] + ["_corrupt_record"] * source.sampled
        # Spark counts a line's cells only if it parses them all.
        # And only line by line can it take the endings and quotes that a sample did not show.
        checking = {"columnPruning": "false", "multiLine": "false"} if source.sampled else {}
        reader = reader.options(**options | checking)
        reader = reader.schema(", ".join(f"{name} STRING" for name in names))
    elif kind == "json":
        reader = reader.schema(_text_schema(list(wanted.columns.values())))  # type: ignore[arg-type]
    else:
        reader = reader.schema(options["schema"])
    paths = {job.readable(uri): key for uri, key in keys.items()}
    events = reader.load(list(paths))
    path = F.col("_metadata.file_path").alias("_path")

    def column(path: Path, start: Column | None = None) -> Column:
        top = F.col("`" + path[0].replace("`", "``") + "`") if start is None else start
        return reduce(Column.getField, path[1:] if start is None else path, top)

    listed = F.lit(None).cast("int")
    if wanted.items:
        items = column(wanted.items[:-1])
        listed = F.coalesce(F.array_size(items), F.lit(0))
        events = events.select("*", path, F.explode_outer(items).alias("_item"))
        path = F.col("_path")
    values = {
        name: column(where) if (inner := wanted.within_item(where)) is None else column(inner, F.col("_item"))
        for name, where in wanted.columns.items()
    }
    ragged = F.col("_corrupt_record").isNotNull() if "_corrupt_record" in events.columns else F.lit(False)
    typed = events.select(
        path, ragged.alias("_ragged"), listed.alias(LISTED), *(value.alias(name) for name, value in values.items())
    )
    instants = {field.name for field in typed.schema if isinstance(field.dataType, T.TimestampType)}
    texts = [(F.unix_micros(name) if name in instants else F.col(name)).cast("string").alias(name) for name in values]
    # Hadoop spells a path with one slash or three, by its version and the file system.
    spelt = {
        re.sub(":/+", f":{slashes}", re.sub("//+", "/", path).replace(" ", "%20"), count=1): key
        for path, key in paths.items()
        for slashes in ("/", "//", "///")
    }
    files = job.small(pa.table({"_path": list(spelt), "file": list(spelt.values())}))
    patterns = source.odd_values() if source.sampled else {}
    odd = reduce(Column.__or__, (F.col(name).rlike(pattern) for name, pattern in patterns.items()), F.col("_ragged"))
    flat = typed.join(files, "_path").select("file", *texts, "_ragged", LISTED)
    return flat.withColumn(PROBLEM, F.when(odd, ODD)).drop("_ragged")


def _text_schema(paths: list[Path]) -> T.DataType:
    if () in paths:
        return T.StringType()
    inner = {key: _text_schema([path[1:] for path in paths if path[0] == key]) for key in {path[0] for path in paths}}
    if ITEM in inner:
        return T.ArrayType(inner[ITEM])
    return T.StructType([T.StructField(key, kind) for key, kind in sorted(inner.items())])


def _stored(rows: DataFrame, privacy: Privacy) -> DataFrame:
    """The rows as the lake keeps them, with no personal id and nothing of a shopper who was forgotten."""
    sane = F.expr(SANE_TIME.format("event_time"))
    values = {name: F.col(name) for name in tables.EVENTS.types} | {
        "day": F.coalesce(F.when(sane, F.to_date("event_time").cast("string")), F.lit(UNDATED)),
        "event_time": F.when(sane, F.col("event_time")),
    }
    for name in ("user_id", "account_id"):
        personal = is_personal(F.col(name)) | (F.col(name) == F.col("personal"))
        values[name] = F.when(personal, hashed(F.col(name), privacy)).otherwise(F.col(name))
    for name in ("order_id", "event_id"):
        values[name] = F.when(F.col(name).contains("@"), hashed(F.col(name), privacy)).otherwise(F.col(name))
    # In a row whose cells have slipped, an address may stand in any column.
    kept = F.col("status") == "kept"
    for name in ("reason", "product_id"):
        values[name] = F.when(kept, F.col(name)).otherwise(F.regexp_replace(name, ADDRESS, MASK))
    values |= {name: F.when(kept, F.col(name)) for name in ("name", "brand", "path", "currency")}
    if privacy.forgotten:
        hashes = (hashed(F.col(name), privacy).alias(f"_{name}") for name in ("user_id", "account_id"))
        rows = rows.select("*", *hashes)
        gone = among("_user_id", list(privacy.forgotten)) | among("_account_id", list(privacy.forgotten))
        instead = {"status": F.lit("ignored"), "reason": F.lit(FORGOTTEN), "day": values["day"]}
        values = {name: F.when(gone, instead.get(name)).otherwise(value) for name, value in values.items()}
    return rows.select("file", values["status"].alias("part"), *(value.alias(name) for name, value in values.items()))


def _count(job: Job, batch: str) -> list[dict[str, Any]]:
    in_list = (F.col("event_type") == "view") & (F.col("listed") > 1)
    schema = "status STRING, reason STRING, day STRING, event_type STRING, listed INT, file STRING, part STRING"
    rows = job.read(batch, schema=schema, partitioned=True).select(
        "file",
        "day",
        "status",
        F.coalesce(F.substring_index("reason", ": ", 1), F.when(in_list, IN_A_LIST), "event_type").alias("reason"),
    )
    return sorted(
        (row.asDict() for row in rows.groupBy(*rows.columns).agg(F.count("*").alias("rows")).collect()), key=str
    )
