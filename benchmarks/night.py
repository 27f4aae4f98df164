"""The two demos through Airflow, as `bundling demo` runs them, beside release 0.4.

Given a shop, which is a folder with events.parquet and catalog.csv in our columns, it times that shop's last two
nights instead.
"""

import argparse
import shutil
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.measuring import finish, watch
from benchmarks.timings import Timings, add_choices

DEMOS = ("real", "simulated")


def two_nights(shop: Path, folder: Path, source: Path | None) -> dict[str, float]:
    """The shop's last two days with events, of which the second arrives after the first night."""
    events = pd.read_parquet(shop / "events.parquet")
    day = events.event_time.dt.date
    before, last = sorted(day.unique())[-2:]
    (folder / "events").mkdir(parents=True)
    shutil.copy(shop / "catalog.csv", folder)
    (config := folder / "bundling.toml").write_text('[input]\nevents = "events"\ncatalog = "catalog.csv"\n')
    seconds = {}
    for name, night, rows in (("first", before, day <= before), ("next", last, day == last)):
        events[rows].to_parquet(folder / f"events/{night}.parquet", index=False, coerce_timestamps="us")
        command = ["-m", "bundling_tasks", "run", "--config", config, "--date", night, "--accept-volume"]
        seconds[f"{name}_seconds"] = watch(command, source)[0]
    return seconds


def demo(name: str, folder: Path, source: Path | None) -> dict[str, float]:
    seconds, _ = watch(["-m", "bundling_tasks", "demo", "--shop", name, "--dir", folder], source)
    return {f"{name}_demo_seconds": seconds}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shop", nargs="?", type=Path)
    add_choices(parser, DEMOS)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="bundling-night-") as scratch:
        root = (args.keep or Path(scratch)).absolute() / (f"shop-{args.shop.name}" if args.shop else "demos")
        timings = Timings(root)
        for part in ["nights"] if args.shop else args.parts:
            for version in args.of:
                folder, source = root / f"{version}-{part}", timings.source(version)
                shutil.rmtree(folder, ignore_errors=True)
                seconds = two_nights(args.shop, folder, source) if args.shop else demo(part, folder, source)
                timings.record(version, **seconds)
    finish(**timings.with_ratios())


if __name__ == "__main__":
    main()
