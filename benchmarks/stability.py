"""How much of each aisle's top 20 survives from one night to the next on the real shop."""

import argparse
import tempfile
from datetime import timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.measuring import finish, watch
from bundling_tasks.config import load_config
from bundling_tasks.demo import real
from bundling_tasks.demo.tour import write_shop
from bundling_tasks.lake import Night


def top_twenty(night: Night) -> dict[str, set[frozenset[str]]]:
    best = night.read("score", "bundles").query("rank <= 20")
    return {
        str(aisle): set(map(frozenset, zip(rows.focal_id, rows.addon_id, strict=True)))
        for aisle, rows in best.groupby("aisle")
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dir", type=Path, help="the real demo's folder, to reuse its lake")
    parser.add_argument("--nights", type=int, default=8, help="8 span a week, so that the vectors are refreshed once")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = args.dir or Path(scratch)
        write_shop("real", folder)
        config, lists = folder / "bundling.toml", []
        for back in reversed(range(args.nights)):
            day = real.LAST_DAY - timedelta(days=back)
            watch(
                [
                    "-m",
                    "bundling_tasks",
                    "run",
                    "--config",
                    config,
                    "--date",
                    day,
                    "--until",
                    "score",
                    "--accept-volume",
                ]
            )
            lists.append(top_twenty(Night(load_config(config), day)))
    kept = np.array(
        [
            (len(pairs & after.get(aisle, set())), len(pairs))
            for before, after in pairwise(lists)
            for aisle, pairs in before.items()
        ]
    )
    shares = kept[:, 0] / kept[:, 1]
    finish(
        survival=float(kept[:, 0].sum() / kept[:, 1].sum()),
        mean_over_aisles=float(shares.mean()),
        lowest_tenth=float(np.quantile(shares, 0.1)),
    )


if __name__ == "__main__":
    main()
