"""A real shop's last nights, each beside the one before: what stays of the lists, and the false alarms of the checks.

A shop is a folder with events.parquet and catalog.csv in our columns. Without one, the real demo is used.
"""

import argparse
import sys
import tempfile
from datetime import date, timedelta
from itertools import pairwise
from pathlib import Path

import pandas as pd

from benchmarks import shops
from benchmarks.measuring import finish
from bundling_tasks.checkpoints import changes
from bundling_tasks.checkpoints.runner import validate
from bundling_tasks.core import tables
from bundling_tasks.core.config import load_config
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.core.lake import Night, Output

CONFIG = 'input = { events = "events.parquet", catalog = "catalog.csv" }\n'
Lists = dict[str, set[frozenset[str]]]


def top_twenty(night: Night) -> Lists:
    best = night.read(tables.BUNDLES).query("rank <= 20")
    return {
        str(aisle): set(map(frozenset, zip(rows.focal_id, rows.addon_id, strict=True)))
        for aisle, rows in best.groupby("aisle")
    }


def survival(before: Lists, after: Lists) -> float:
    kept = sum(len(pairs & after.get(aisle, set())) for aisle, pairs in before.items())
    return kept / sum(map(len, before.values()))


def is_held_back(night: Night, before: Night) -> bool:
    try:
        validate(night, Output(""), "changes", *changes.expectations(changes.compare(night, before), night))
    except BundlingError as error:
        print(error, file=sys.stderr)
        return True
    return False


def write_shop(shop: Path | None, folder: Path, days: int) -> list[date]:
    """It returns those of the shop's last days on which it traded."""
    events, catalog = shops.load(shop)
    shops.write(events, catalog, folder)
    (folder / "bundling.toml").write_text(CONFIG)
    traded = sorted(events.event_time.dt.date.unique())
    return [day for day in traded if day > traded[-1] - timedelta(days=days)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shop", nargs="?", type=Path)
    parser.add_argument("--days", type=int, default=31)
    parser.add_argument("--keep", type=Path, help="a folder to work in and leave behind")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="bundling-stability-") as scratch:
        folder = (args.keep or Path(scratch)).absolute()
        days = write_shop(args.shop, folder, args.days)
        nights = [Night(load_config(folder / "bundling.toml"), day) for day in days]
        shops.run_unchecked(nights[0], "score")
        found = []
        for before, night in pairwise(nights):
            shops.run_unchecked(night, "score")
            found.append((survival(top_twenty(before), top_twenty(night)), is_held_back(night, before)))
            print(night.day, *found[-1], file=sys.stderr, flush=True)
        bursts = {note for night in nights for note in night.committed("sessionize")["notes"] if "burst" in note}
    figures = pd.DataFrame(found, columns=["survival", "held_back"])
    finish(
        survival=float(figures.survival.mean()),
        least_survival=float(figures.survival.min()),
        nights=len(figures),
        held_back=int(figures.held_back.sum()),
        bursts=len(bursts),
    )


if __name__ == "__main__":
    main()
