"""Wrote release-0.2.tar.xz: what a shop had stored after two nights on that release, and what it offered.

It runs on that release, not on this one. In a checkout of commit 30ca5cb, with this folder copied in:

    python -m tests.compatibility.record_0_2 /srv/shop
"""

import contextlib
import io
import json
import os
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


def shopper(number):
    return f"Shopper{number}@example.com" if number % 3 == 0 else str(number)


def record(folder, server):
    from bundling_tasks.config import load_config, setting_names
    from bundling_tasks.exports import TABLES

    from bundling_tasks.warehouse.publish import warehouse

    def run(*words):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            assert cli.main([*map(str, words), "--config", str(config)]) == 0
        return printed.getvalue()

    def save(name, rows):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        rows.assign(user_id=rows.user_id.map(shopper)).rename(columns={"user_id": "shopper"}).to_csv(
            folder / name, index=False
        )

    truth = Shop(Size(products=72, aisles=4, categories=8, sessions=1600, days=4, viewers=0, longest_search=12))
    for back in range(-1, 4):  # the day after the last night waits in `later`
        day = LAST_DAY - timedelta(days=back)
        save(f"{'later' if back < 0 else 'events'}/{day}.csv", truth.events(day).to_pandas())
    with (folder / f"events/{LAST_DAY}.csv").open("a") as file:
        file.write("soon,Rejected@example.com,view,P000001,,,\n")
    truth.catalog.rename(columns={"name": "label"}).to_csv(folder / "catalog.csv", index=False)
    (folder / "rules.csv").write_text(
        f"rule,product_id,addon_id,aisle,amount\ndiscount,,,Coffee,20%\nblock,{truth.ids[0]},{truth.ids[6]},,\n"
    )
    (folder / "exposures").mkdir()
    config, every_key = folder / "bundling.toml", (HERE / "every-key.toml").read_text()
    config.write_text(on_file := every_key.replace('connection = "bi"\n', ""))

    run("run", "--date", NIGHTS[0])
    run("experiment", "start", "spring", "--top-arm", "--discounts", "0.05,0.2")
    with warehouse(load_config(config), write=False) as database:
        focals = database.frame("SELECT DISTINCT focal_id FROM experiment_plan ORDER BY 1").focal_id[:20]
        asked = zip(range(1200), np.resize(focals, 1200), strict=True)
        pick = "SELECT arm, addon_id, discount FROM assigned_bundle('spring', ?, ?)"
        shown = [(n, focal, *row) for n, focal in asked for row in database.run(pick, [shopper(n), focal]).fetchall()]
    shown, ids = (
        pd.DataFrame(shown, columns=["user_id", "focal_id", "arm", "addon_id", "discount"]),
        pd.Index(truth.catalog.product_id),
    )
    save("expected/assigned.csv", shown)
    shown = shown.assign(focal=ids.get_indexer(shown.focal_id), addon=ids.get_indexer(shown.addon_id))
    save("exposures/spring.csv", truth.exposures(shown, LAST_DAY, 1).to_pandas().drop(columns=["arm", "discount"]))
    run("run", "--date", NIGHTS[1])
    for table in TABLES:
        (folder / f"expected/{table}.csv").write_text(run("export", table))
    (folder / "expected/show.txt").write_text(run("show", truth.ids[1]))
    with warehouse(load_config(config), write=False) as database:
        views = surface.views(database)
        for view in views:
            database.frame(f"SELECT * FROM {view}").to_csv(folder / f"expected/view-{view}.csv", index=False)

    config.write_text(every_key)
    os.environ["AIRFLOW_CONN_BI"] = f"{server}/postgres"
    for night in NIGHTS:
        run("run", "--date", night, "--until", "publish")
    dump = ["pg_dump", "--inserts", "--rows-per-insert=500", "--no-owner", "--no-privileges", f"{server}/postgres"]
    lines = subprocess.run(dump, capture_output=True, text=True, check=True).stdout.splitlines(keepends=True)
    (folder / "warehouse.sql").write_text("".join(line for line in lines if not line.startswith("\\")))
    config.write_text(on_file)

    (folder / "dags").mkdir()
    run("install-dags", folder / "dags")
    tasks = subprocess.run(
        [sys.executable, HERE / "surface.py", folder / "dags/bundling_dags.py"], capture_output=True, check=True
    )
    offered = {
        "commands": surface.commands(cli.parser()),
        "settings": {"keys": setting_names()},
        "exports": {"tables": list(TABLES)},
        "dags": json.loads(tasks.stdout.splitlines()[-1]),
        "views": views,
    }
    (folder / "expected/surface.json").write_text(json.dumps(offered, indent=1))
    with tarfile.open(HERE / "release-0.2.tar.xz", "w:xz") as archive:
        # Great Expectations' own pictures and fonts would be most of the archive.
        archive.add(folder, "shop", filter=lambda entry: None if "/site/static" in entry.name else entry)


if __name__ == "__main__":
    assert __version__ == "0.2.0"
    with servers.postgresql() as url:
        record(Path(sys.argv[1]), url)
