"""The simulated shop at the paper's size on each engine, beside release 0.3.1 and plain SQL."""

import argparse
import tempfile
import time
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from pathlib import Path

import duckdb
import numpy as np

from benchmarks.measuring import finish, peak, release, watch
from bundling_tasks.core import tables
from bundling_tasks.core.config import load_config
from bundling_tasks.core.lake import Night
from bundling_tasks.demo.simulated import PAPER, Shop
from bundling_tasks.pipeline.stages import NIGHTLY

DATA_STAGES = ("ingest", "sessionize", "pairs")
THROUGH_AIRFLOW = """import datetime, pathlib, sys
from bundling_tasks.pipeline.local_airflow import run_dag
run_dag(pathlib.Path(sys.argv[1]), "bundling_nightly", datetime.date.fromisoformat(sys.argv[2]))"""
PLAIN_QUERY = """
CREATE TABLE sessions AS
WITH events AS (SELECT DISTINCT event_time, user_id, event_type, product_id, order_id FROM read_csv($files)),
gaps AS (SELECT *, coalesce(event_time - lag(event_time) OVER (PARTITION BY user_id ORDER BY event_time)
    >= INTERVAL 30 MINUTE, TRUE) AS opens FROM events),
numbered AS (SELECT *, sum(opens::INT) OVER (PARTITION BY user_id ORDER BY event_time) AS visit FROM gaps)
SELECT user_id, visit, count(*) AS events, list(DISTINCT product_id) FILTER (event_type = 'purchase') AS bought,
    list(DISTINCT product_id) FILTER (event_type = 'view') AS viewed FROM numbered GROUP BY ALL"""
PLAIN_PAIRS = """
CREATE TABLE pairs AS WITH lines AS (SELECT user_id, visit, unnest(bought) AS product FROM sessions)
SELECT a.product AS a, b.product AS b, count(*) AS baskets FROM lines a JOIN lines b USING (user_id, visit)
WHERE a.product < b.product GROUP BY ALL"""


@dataclass(frozen=True)
class Timed:
    seconds: float
    peak_gb: float
    stages: dict[str, tuple[float, float]]  # the same two for each

    @property
    def data_seconds(self) -> float:
        return sum(self.stages[name][0] for name in DATA_STAGES)


def run_night(config: Path, day: date, source: Path | None = None, until: str = NIGHTLY[-1]) -> Timed:
    """With `source`, on the release in that folder."""
    seconds, samples = watch(
        ["-m", "bundling_tasks", "run", "--config", config, "--date", day, "--until", until], source
    )
    stages = {}
    for name, manifest in Night(load_config(config), day).manifests(NIGHTLY).items():
        end = datetime.fromisoformat(manifest["finished_at"]).timestamp()
        stages[name] = manifest["seconds"], peak(samples, end - manifest["seconds"], end)
    return Timed(seconds, peak(samples), stages)


def beside(config: Path, name: str, more: str = "") -> Path:
    """Another config of the same shop, with a lake and a warehouse of its own."""
    other = config.with_name(f"{name}.toml")
    other.write_text(f'{config.read_text()}\n[lake]\npath = "{name}"\n[warehouse]\nurl = "{name}.duckdb"\n{more}')
    return other


def plain_duckdb(folder: Path, night: Night) -> float:
    """Seconds for the same sessions and pairs in plain SQL, whose counts must agree with ours.

    They agree to one in a thousand, since the plain SQL knows nothing of guests or of sales of our own bundles.
    """
    started = time.perf_counter()
    with duckdb.connect() as database:
        database.execute(PLAIN_QUERY, {"files": f"{folder}/events/*.csv"})
        database.execute(PLAIN_PAIRS)
        seconds = time.perf_counter() - started
        counts = database.execute(
            "SELECT (SELECT count(*) FROM sessions), count(*), sum(baskets) FROM pairs"
        ).fetchone()
    ours = (
        night.facts("sessionize")["sessions"],
        night.rows(tables.PAIRS),
        night.facts("pairs")["pair_total"],
    )
    if not np.allclose(counts or (), ours, rtol=1e-3):
        raise SystemExit(f"The plain SQL found {counts} sessions, pairs and co-purchases, and the night {ours}")
    return seconds


def measure(root: Path, later_nights: bool, with_peers: bool) -> None:
    shop, folder = Shop(PAPER), root / "shop"
    day, config = shop.write(folder), folder / "bundling.toml"
    first = run_night(config, day)
    night = Night(load_config(config), day)
    plain = plain_duckdb(folder, night)
    columns = {"DuckDB": first}
    if with_peers:
        earlier_release, theirs_config = release(root / "release"), beside(config, "release")
        columns["release 0.3.1"] = theirs = run_night(theirs_config, day, earlier_release)
        spark_config = beside(config, "spark", '[spark]\nmaster = "local[*]"\n')
        columns["Spark"] = on_spark = run_night(spark_config, day, until=DATA_STAGES[-1])

    shop.catalog.assign(in_stock=shop.catalog.index % 50 > 0).to_csv(folder / "catalog.csv", index=False)
    restock, _ = watch(["-m", "bundling_tasks", "apply", "--config", config])
    figures = {
        "first_run_seconds": first.seconds,
        "peak_gb": first.peak_gb,
        "apply_seconds": restock,
        "duckdb_seconds": plain,
        "duckdb_ratio": first.data_seconds / plain,
        "events": night.facts("check_baskets")["rows"]["read"],
        "sessions": night.facts("sessionize")["sessions"],
        "vocabulary": night.facts("pairs")["vocabulary"],
    }
    if with_peers:
        their_restock, _ = watch(["-m", "bundling_tasks", "apply", "--config", theirs_config], earlier_release)
        figures |= {
            "first_run_ratio": first.seconds / theirs.seconds,
            "release_peak_gb": theirs.peak_gb,
            "apply_ratio": restock / their_restock,
            "spark_over_duckdb": on_spark.data_seconds / plain,
            "spark_ratio": on_spark.data_seconds / theirs.data_seconds,
        }
    if later_nights:
        shop.write_day(folder, day + timedelta(days=1))
        columns["next night"] = later = run_night(config, day + timedelta(days=1))
        shop.write_day(folder, day + timedelta(days=2))
        through_airflow, _ = watch(["-c", THROUGH_AIRFLOW, config, day + timedelta(days=2)])
        figures |= {"next_night_seconds": later.seconds, "airflow_next_night_seconds": through_airflow}
        figures["peak_gb"] = max(first.peak_gb, later.peak_gb)

    print(f"| stage | {' | '.join(columns)} |\n|---|{'---|' * len(columns)}")
    for name in (name for name in NIGHTLY if first.stages[name][0] >= 2):
        cells = (
            "{:.0f} s, {:.1f} GB".format(*run.stages[name]) if name in run.stages else "" for run in columns.values()
        )
        print(f"| `{name}` | {' | '.join(cells)} |")
    finish(**figures)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="a new folder to work in and leave behind")
    parser.add_argument("--first-night-only", action="store_true", help="leave out the two later nights")
    parser.add_argument("--alone", action="store_true", help="leave out Spark and release 0.3.1, which halves the time")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="bundling-scale-") as scratch:
        measure((args.keep or Path(scratch)).absolute(), not args.first_night_only, not args.alone)


if __name__ == "__main__":
    main()
