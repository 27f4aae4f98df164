"""The simulated shop at the paper's size and a tenth of it: time and memory by stage, and Spark beside DuckDB."""

import argparse
import shutil
import tempfile
import time
from dataclasses import replace
from datetime import date, datetime, timedelta
from pathlib import Path

import duckdb
import numpy as np

from benchmarks.measuring import finish, peak, watch
from bundling_tasks.core import tables
from bundling_tasks.core.config import load_config
from bundling_tasks.core.lake import Night
from bundling_tasks.demo.simulated import PAPER, Shop
from bundling_tasks.pipeline.stages import NIGHTLY

TENTH = replace(PAPER, products=50_000, sessions=PAPER.sessions // 10, viewers=PAPER.viewers // 10, focals=450)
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


def run_night(folder: Path, day: date) -> tuple[float, float, dict[str, tuple[float, float]]]:
    """Seconds, peak GB, and the same for each stage."""
    config = folder / "bundling.toml"
    seconds, samples = watch(["-m", "bundling_tasks", "run", "--config", config, "--date", day])
    stages = {}
    for name in NIGHTLY:
        manifest = Night(load_config(config), day).committed(name)
        end = datetime.fromisoformat(manifest["finished_at"]).timestamp()
        stages[name] = manifest["seconds"], peak(samples, end - manifest["seconds"], end)
    return seconds, peak(samples), stages


def plain_duckdb(folder: Path, night: Night) -> float:
    """Seconds for the same sessions and pairs in plain SQL, whose counts must agree with Spark's.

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
        raise SystemExit(f"DuckDB found {counts} sessions, pairs and co-purchases, and Spark {ours}")
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="a new folder to work in and leave behind")
    keep = parser.parse_args().keep
    root = keep or Path(tempfile.mkdtemp(prefix="bundling-scale-"))
    try:
        shop, full, tenth = Shop(PAPER), root / "full", root / "tenth"
        day = shop.write(full)
        first, first_gb, stages = run_night(full, day)
        night = Night(load_config(full / "bundling.toml"), day)
        plain = plain_duckdb(full, night)
        shop.write_day(full, day + timedelta(days=1))
        later, later_gb, later_stages = run_night(full, day + timedelta(days=1))
        shop.write_day(full, day + timedelta(days=2))
        through_airflow, _ = watch(["-c", THROUGH_AIRFLOW, full / "bundling.toml", day + timedelta(days=2)])
        shop.catalog.assign(in_stock=shop.catalog.index % 50 > 0).to_csv(full / "catalog.csv", index=False)
        restock, _ = watch(["-m", "bundling_tasks", "apply", "--config", full / "bundling.toml"])
        small, _, small_stages = run_night(tenth, Shop(TENTH).write(tenth))
        print("| stage | a tenth | full size | next night |\n|---|---|---|---|")
        for name in NIGHTLY:
            cells = (
                f"{s:.0f} s, {gb:.1f} GB" for s, gb in (each[name] for each in (small_stages, stages, later_stages))
            )
            if stages[name][0] >= 2:
                print(f"| `{name}` | {' | '.join(cells)} |")
        ratio = sum(stages[name][0] for name in ("ingest", "sessionize", "pairs")) / plain
        finish(
            first_run_seconds=first,
            next_night_seconds=later,
            airflow_next_night_seconds=through_airflow,
            peak_gb=max(first_gb, later_gb),
            apply_seconds=restock,
            tenth_seconds=small,
            duckdb_seconds=plain,
            duckdb_ratio=ratio,
            spark_over_duckdb=ratio,
            events=night.facts("check_baskets")["rows"]["read"],
            sessions=night.facts("sessionize")["sessions"],
            vocabulary=night.facts("pairs")["vocabulary"],
        )
    finally:
        if not keep:
            shutil.rmtree(root)


if __name__ == "__main__":
    main()
