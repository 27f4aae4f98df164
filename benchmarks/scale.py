"""The simulated shop at the paper's size, beside release 0.4 and plain SQL.

Its parts are the `first` night; `apply` after a change of stock; a later night through `airflow`; the `next` one
without it; the data stages on `spark`; and the same sessions and pairs in plain `sql`. All but `spark` go on from the
lake that `first` left.
"""

import argparse
import json
import shutil
import tempfile
import time
from dataclasses import replace
from datetime import date, datetime, timedelta
from functools import cached_property
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd

from benchmarks.measuring import finish, peak, watch
from benchmarks.timings import OURS, Timings, add_choices
from bundling_tasks.core import tables
from bundling_tasks.core.config import load_config
from bundling_tasks.core.lake import Night
from bundling_tasks.demo.simulated import LAST_DAY, PAPER, Shop, Size

PARTS = ("first", "apply", "airflow", "next", "spark", "sql")
OURS_ALONE = ("next", "sql")
DATA_STAGES = ("ingest", "sessionize", "pairs")
SPARK = '\n[spark]\nmaster = "local[*]"\n'
RESTOCKED_EVERY = 50  # products
SHOWN_FROM = 2  # seconds, for a stage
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


def scaled(share: float) -> Size:
    """The paper's shop with that share of its products and shoppers."""
    counts = ("products", "categories", "sessions", "focals", "viewers")
    return replace(PAPER, **{name: max(round(share * getattr(PAPER, name)), PAPER.aisles) for name in counts})


def stage_seconds(folder: Path, day: date, samples: list[tuple[float, float]]) -> dict[str, float]:
    """From the night's manifests, whichever release wrote them. It prints the longer stages with their memory."""
    files = {file.stem: json.loads(file.read_text()) for file in folder.glob(f"lake/nights/{day}/*.json")}
    manifests = {name: manifest for name, manifest in files.items() if "finished_at" in manifest}
    for name, manifest in sorted(manifests.items(), key=lambda item: item[1]["finished_at"]):
        end, seconds = datetime.fromisoformat(manifest["finished_at"]).timestamp(), manifest["seconds"]
        if seconds >= SHOWN_FROM and end >= samples[0][0]:
            print(f"  {name}: {seconds:.0f} s, {peak(samples, end - seconds, end):.1f} GB")
    return {name: manifest["seconds"] for name, manifest in manifests.items()}


def plain_sql(events: Path, night: Night) -> dict[str, float]:
    """Seconds for the same sessions and pairs in plain SQL, and the largest relative gap between its counts and ours.

    The plain SQL knows nothing of guests or of sales of our own bundles. At the paper's size the gap should be under
    one in a thousand.
    """
    started = time.perf_counter()
    with duckdb.connect() as database:
        database.execute(PLAIN_QUERY, {"files": f"{events}/*.csv"})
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
    print(f"The plain SQL found {counts} sessions, pairs and co-purchases, and the night {ours}")
    gaps = np.abs(np.array(counts, float) / ours - 1)
    return {"duckdb_seconds": seconds, "duckdb_count_gap_percent": 100 * float(gaps.max())}


class Race:
    """Each version works in a copy of the shop's files, which are written once."""

    def __init__(self, root: Path, size: Size) -> None:
        self.root, self.size, self.timings = root, size, Timings(root)
        self.files = root / "shop"
        if not (self.files / "bundling.toml").exists():  # it is written last
            self.shop.write(self.files)

    @cached_property
    def shop(self) -> Shop:
        return Shop(self.size)

    def first(self, version: str) -> None:
        folder = self._new_copy(version)
        seconds, gb, stages = self._run(version, folder, LAST_DAY)
        data_seconds = sum(stages[name] for name in DATA_STAGES)
        self.timings.record(version, first_run_seconds=seconds, first_run_gb=gb, data_stages_seconds=data_seconds)

    def apply(self, version: str) -> None:
        night, file = self._on_show(version), self.root / version / "catalog.csv"
        catalog = pd.read_csv(file)
        catalog["in_stock"] ^= catalog.index % RESTOCKED_EVERY == 0
        catalog.to_csv(file, index=False)
        command = ["-m", "bundling_tasks", "apply", "--config", file.with_name("bundling.toml")]
        seconds, gb, _ = self._time(version, file.parent, night.day, command)
        self.timings.record(version, apply_seconds=seconds, apply_gb=gb)

    def airflow(self, version: str) -> None:
        folder, day = self.root / version, self._new_day(version)
        seconds, gb, _ = self._time(version, folder, day, ["-c", THROUGH_AIRFLOW, folder / "bundling.toml", day])
        self.timings.record(version, airflow_next_night_seconds=seconds, airflow_next_night_gb=gb)

    def next(self, version: str) -> None:
        seconds, gb, _ = self._run(version, self.root / version, self._new_day(version))
        self.timings.record(version, next_night_seconds=seconds, next_night_gb=gb)

    def spark(self, version: str) -> None:
        folder = self._new_copy(f"{version}-spark", SPARK)
        _, _, stages = self._run(version, folder, LAST_DAY, "--until", DATA_STAGES[-1])
        self.timings.record(version, spark_seconds=sum(stages[name] for name in DATA_STAGES))

    def sql(self, version: str) -> None:
        night = replace(self._on_show(version), day=LAST_DAY)
        self.timings.record(
            version,
            **plain_sql(self.files / "events", night),
            events=night.facts("check_baskets")["rows"]["read"],
            sessions=night.facts("sessionize")["sessions"],
            vocabulary=night.facts("pairs")["vocabulary"],
        )
        print(f"duckdb_ratio: {self.summary()['duckdb_ratio']:.3f}", flush=True)

    def summary(self) -> dict[str, float]:
        """The figures that rest on several parts, as far as those have run."""
        timed, found = self.timings.figures, {}
        if "first_run_gb" in timed:
            found["peak_gb"] = max(timed["first_run_gb"], timed.get("next_night_gb", 0))
        if "duckdb_seconds" in timed:
            found["duckdb_ratio"] = timed["data_stages_seconds"] / timed["duckdb_seconds"]
        return found

    def _new_copy(self, name: str, settings: str = "") -> Path:
        folder = self.root / name
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(self.files, folder)  # a hard link would mark the files as changed for the other copies
        (folder / "bundling.toml").write_text((self.files / "bundling.toml").read_text() + settings)
        return folder

    def _on_show(self, version: str) -> Night:
        config = self.root / version / "bundling.toml"
        if not config.exists():
            raise SystemExit(f"{config.parent} has no night yet. Run the part `first`, with the same --keep.")
        return Night(load_config(config), date.max).latest_with("publish")

    def _new_day(self, version: str) -> date:
        day = self._on_show(version).day + timedelta(days=1)
        self.shop.write_day(self.root / version, day)
        return day

    def _run(self, version: str, folder: Path, day: date, *options: str) -> tuple[float, float, dict[str, float]]:
        command = ["-m", "bundling_tasks", "run", "--config", folder / "bundling.toml", "--date", day, *options]
        return self._time(version, folder, day, command)

    def _time(self, version: str, folder: Path, day: date, command: list) -> tuple[float, float, dict[str, float]]:
        """Its seconds, its peak GB, and each stage's seconds."""
        seconds, samples = watch(command, self.timings.source(version))
        print(f"{folder.name}, {day:%A} {day}")  # a Monday has the week's work too
        return seconds, peak(samples), stage_seconds(folder, day, samples)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_choices(parser, PARTS)
    parser.add_argument("--size", type=float, default=1, help="the share of the paper's products and shoppers")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="bundling-scale-") as scratch:
        race = Race((args.keep or Path(scratch)).absolute() / f"size-{args.size:g}", scaled(args.size))
        for part in args.parts:
            for version in args.of:
                if version == OURS or part not in OURS_ALONE:
                    getattr(race, part)(version)
    finish(**race.summary(), **race.timings.with_ratios())


if __name__ == "__main__":
    main()
