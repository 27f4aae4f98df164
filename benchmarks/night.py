"""A small shop's first and next night, and the real demo through Airflow, beside release 0.3.1.

A shop is a folder with events.parquet and catalog.csv in our columns. Without one, the demo is timed.
"""

import argparse
import shutil
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.measuring import finish, release, watch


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
        seconds[name] = watch(command, source)[0]
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shop", nargs="?", type=Path)
    parser.add_argument("--keep", type=Path, help="a new folder to work in and leave behind")
    shop, keep = (args := parser.parse_args()).shop, args.keep
    with tempfile.TemporaryDirectory(prefix="bundling-night-") as scratch:
        root = (keep or Path(scratch)).absolute()
        ours, theirs = (
            two_nights(shop, root / name, source)
            if shop
            else {"demo": watch(["-m", "bundling_tasks", "demo", "--dir", root / name], source)[0]}
            for name, source in (("ours", None), ("theirs", release(root / "release")))
        )
    finish(
        **{f"{name}_ratio": ours[name] / theirs[name] for name in ours},
        **{f"{name}_seconds": seconds for name, seconds in ours.items()},
        **{f"release_{name}_seconds": seconds for name, seconds in theirs.items()},
    )


if __name__ == "__main__":
    main()
