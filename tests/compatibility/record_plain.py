"""Wrote release-*-plain.tar.xz: orders and a catalogue with no aisles, after two nights on the default settings.

It runs on those releases, not on this one. In a checkout of commit 30ca5cb (0.2), 6742eef (0.3.1) or 354f57c (0.4),
with this file copied in:

    python -m tests.compatibility.record_plain /srv/shop
"""

import contextlib
import io
import sys
import tarfile
from datetime import timedelta
from pathlib import Path

from bundling_tasks import __version__, cli
from bundling_tasks.demo.simulated import LAST_DAY, Shop, Size

HERE = Path(__file__).parent
RELEASE = __version__.removesuffix(".0")
NIGHTS = [LAST_DAY - timedelta(days=1), LAST_DAY]
EXPORTS = ["sessions", "baskets", "pairs", "neighbours", "bundles", "product_bundles"]


def without_report(entry):
    """The libraries, pictures and fonts of the report and of the checks' site would be most of the archive."""
    return None if entry.name.endswith("report.html") or "/site/static" in entry.name else entry


def record(folder):
    def run(*words):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            assert cli.main([*map(str, words), "--config", str(config)]) == 0
        return printed.getvalue()

    for name in ("events", "later", "expected"):
        (folder / name).mkdir(parents=True)
    truth = Shop(Size(products=36, aisles=4, categories=6, sessions=1000, days=4, viewers=0, longest_search=2))
    for back in range(-1, 4):  # the day after the last night waits in `later`
        day = LAST_DAY - timedelta(days=back)
        events = truth.events(day).to_pandas()
        orders = events.loc[events.event_type == "purchase", ["event_time", "user_id", "product_id", "order_id"]]
        orders.assign(event_type="purchase").to_csv(
            folder / ("later" if back < 0 else "events") / f"{day}.csv", index=False
        )
    truth.catalog[["product_id", "name", "price"]].to_csv(folder / "catalog.csv", index=False)
    config = folder / "bundling.toml"
    config.write_text('[input]\nevents = "events"\ncatalog = "catalog.csv"\n')

    for night in NIGHTS:
        run("run", "--date", night)
    for table in EXPORTS:
        (folder / f"expected/{table}.csv").write_text(run("export", table))
    with tarfile.open(HERE / f"release-{RELEASE}-plain.tar.xz", "w:xz") as archive:
        archive.add(folder, "shop", filter=without_report)


if __name__ == "__main__":
    assert RELEASE in ("0.2", "0.3.1", "0.4")
    record(Path(sys.argv[1]))
