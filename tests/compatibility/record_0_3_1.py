"""Wrote release-0.3.1.tar.xz: a shop with a running adaptive test, merchandisers' decisions and a forgotten shopper.

It runs on that release, not on this one. In a checkout of commit 6742eef, with this file copied in:

    python -m tests.compatibility.record_0_3_1 /srv/shop
"""

import contextlib
import io
import json
import subprocess
import sys
import tarfile
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from bundling_tasks import __version__, cli
from bundling_tasks.demo.simulated import LAST_DAY, Shop, Size
from tests import servers
from tests.compatibility import surface

HERE = Path(__file__).parent
NIGHTS = [LAST_DAY - timedelta(days=1), LAST_DAY]
CONFIG = """[input]
events = "events"
catalog = "catalog.csv"
exposures = "exposures"
rules = "rules.csv"
[embeddings]
dimensions = 16
[warehouse]
url = "warehouse.duckdb"
"""
SHOPPERS = 1200


def shopper(number):
    return f"Shopper{number}@example.com" if number % 3 == 0 else str(number)


def record(folder, server):
    from bundling_tasks.cli.exports import TABLES
    from bundling_tasks.core import decisions
    from bundling_tasks.core.config import load_config, setting_names
    from bundling_tasks.warehouse.publish import warehouse

    def run(*words):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            assert cli.main([*map(str, words), "--config", str(config)]) == 0
        return printed.getvalue()

    def save(name, rows):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        rows.assign(user_id=rows.user_id.map(shopper)).to_csv(folder / name, index=False)

    def assigned(numbers):
        with warehouse(load_config(config), write=False) as database:
            pick = "SELECT arm, addon_id, discount FROM assigned_bundle('ever', ?, ?)"
            asked = [(n, focals[n % len(focals)]) for n in numbers]
            rows = [
                (n, focal, *row) for n, focal in asked for row in database.run(pick, [shopper(n), focal]).fetchall()
            ]
        return pd.DataFrame(rows, columns=["user_id", "focal_id", "arm", "addon_id", "discount"])

    truth = Shop(Size(products=72, aisles=4, categories=8, sessions=2400, days=4, viewers=0, longest_search=12))
    for back in range(-1, 4):  # the day after the last night waits in `later`
        day = LAST_DAY - timedelta(days=back)
        save(f"{'later' if back < 0 else 'events'}/{day}.csv", truth.events(day).to_pandas())
    truth.catalog.to_csv(folder / "catalog.csv", index=False)
    (folder / "rules.csv").write_text("rule,aisle,value\ndiscount,Coffee,20%\n")
    for name in ("exposures", "expected", "dags"):
        (folder / name).mkdir()
    config = folder / "bundling.toml"
    config.write_text(CONFIG)
    run("run", "--date", NIGHTS[0])

    ranked = pd.read_csv(io.StringIO(run("export", "bundles"))).drop_duplicates("aisle")
    for rule, bundle in zip(("approve", "pin", "block"), ranked.itertuples(), strict=False):
        decisions.record(load_config(config), rule, bundle.focal_id, bundle.addon_id, "admin")
    run("apply")
    run("experiment", "start", "ever", "--adaptive", "--discounts", "0.05,0.1")
    with warehouse(load_config(config), write=False) as database:
        busiest = "SELECT focal_id FROM experiment_plan GROUP BY 1 ORDER BY count(*) DESC, 1 LIMIT 20"
        focals = database.frame(busiest).focal_id.tolist()
    shown, ids = assigned(range(SHOPPERS)), pd.Index(truth.catalog.product_id)
    shown = shown.assign(focal=ids.get_indexer(shown.focal_id), addon=ids.get_indexer(shown.addon_id))
    save("exposures/ever.csv", truth.exposures(shown, LAST_DAY, 1).to_pandas().drop(columns=["arm"]))

    buyers = truth.events(NIGHTS[0]).to_pandas().query("event_type == 'purchase'").user_id
    forgotten = shopper(int(np.min(buyers[(buyers % 3 == 0) & ~buyers.isin(shown.user_id)])))
    run("forget", forgotten)
    (folder / "expected/forgotten.txt").write_text(forgotten)
    run("run", "--date", NIGHTS[1])
    save("expected/assigned.csv", shown[["user_id", "focal_id", "arm", "addon_id", "discount"]])
    save("expected/assigned-next.csv", assigned(range(SHOPPERS, SHOPPERS + 200)))

    for table in [*TABLES, "magento"]:
        (folder / f"expected/{table}.csv").write_text(run("export", table))
    (folder / "expected/show.txt").write_text(run("show", truth.ids[1]))
    with warehouse(load_config(config), write=False) as database:
        views = surface.views(database)
        for view in views:
            database.frame(f"SELECT * FROM {view}").to_csv(folder / f"expected/view-{view}.csv", index=False)

    config.write_text(CONFIG.replace("warehouse.duckdb", f"{server}/postgres"))
    from bundling_tasks.core.lake import Night, Output
    from bundling_tasks.pipeline.stages import NIGHTLY
    from bundling_tasks.warehouse import publish

    for night in NIGHTS:
        publish.run(Night(load_config(config), night), Output("", NIGHTLY[: NIGHTLY.index("publish")]))
    dump = ["pg_dump", "--inserts", "--rows-per-insert=500", "--no-owner", "--no-privileges", f"{server}/postgres"]
    lines = subprocess.run(dump, capture_output=True, text=True, check=True).stdout.splitlines(keepends=True)
    (folder / "warehouse.sql").write_text("".join(line for line in lines if not line.startswith("\\")))
    config.write_text(CONFIG)

    run("install-dags", folder / "dags")
    stub = folder / "dags/bundling_dags.py"
    tasks = subprocess.run([sys.executable, HERE / "surface.py", stub], capture_output=True, check=True)
    offered = {
        "commands": surface.commands(cli.parser()),
        "settings": {"keys": setting_names()},
        "exports": {"tables": list(TABLES)},
        "dags": json.loads(tasks.stdout.splitlines()[-1]),
        "views": views,
    }
    (folder / "expected/surface.json").write_text(json.dumps(offered, indent=1))
    with tarfile.open(HERE / "release-0.3.1.tar.xz", "w:xz") as archive:
        # The report holds a chart library, which would be most of the archive.
        archive.add(folder, "shop", filter=lambda entry: None if entry.name.endswith("report.html") else entry)


if __name__ == "__main__":
    assert __version__ == "0.3.1"
    with servers.postgresql() as url:
        record(Path(sys.argv[1]), url)
