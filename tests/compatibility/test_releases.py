"""Shops that ran earlier releases upgrade. The `record_*.py` files say where their data came from."""

import io
import json
import re
import shutil
import subprocess
import sys
import tarfile
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import psycopg
import pyarrow.parquet as pq
import pytest

from bundling_tasks import cli, resources
from bundling_tasks.core import tables
from bundling_tasks.core.config import load_config, setting_names
from bundling_tasks.core.lake import FORMAT
from bundling_tasks.demo.simulated import LAST_DAY
from bundling_tasks.experiment.assignment import assign
from bundling_tasks.experiment.plans import load_plans
from bundling_tasks.inputs.privacy import load_privacy
from bundling_tasks.pipeline.local_airflow import environment
from bundling_tasks.pipeline.migrations import upgrade
from bundling_tasks.warehouse.publish import showing, warehouse
from tests.clickstream.searching import files_holding
from tests.compatibility import surface
from tests.shops import QUICK_FIT, Folder

HERE = Path(__file__).parent
FIRST, LAST, NEXT = (LAST_DAY + timedelta(days=n) for n in (-1, 0, 1))


def of_release(name):
    return pytest.mark.parametrize("old", [name], indirect=True)


@pytest.fixture(params=["0.2", "0.3.1"])
def old(request, tmp_path):
    with tarfile.open(HERE / f"release-{request.param}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return Folder(tmp_path / "shop")


def without_spark(shop):
    """One test upgrades on Spark. The others spare themselves its start."""
    shop.write("bundling.toml", re.sub(r"\[spark\]\n(.+\n)+", "", shop.config.read_text()))
    return shop


@pytest.fixture
def stored(old, new_warehouse):
    """The same, with its warehouse in each database."""
    without_spark(old)
    if (url := new_warehouse()).startswith("postgresql"):
        with psycopg.connect(url) as connection:
            connection.execute((old.path / "warehouse.sql").read_text())
        old.write("bundling.toml", old.config.read_text().replace("warehouse.duckdb", url))
    return old


def command(shop, capsys, *words):
    assert cli.main([*map(str, words), "--config", str(shop.config)]) == 0
    return capsys.readouterr().out


def as_text(csv):
    return pd.read_csv(io.StringIO(csv), dtype=str, keep_default_na=False)


def expected(shop, name):
    return (shop.path / "expected" / name).read_text()


def assert_kept(shop, part, offered):
    promised = json.loads(expected(shop, "surface.json"))[part]
    assert {name: lost for name, each in promised.items() if (lost := set(each) - set(offered[name]))} == {}


def ranked(shop, day):
    with warehouse(shop.night().config, write=False) as database:
        pairs = "SELECT focal_id, addon_id FROM ranked_bundles_history WHERE as_of_date = ? ORDER BY aisle, rank"
        return showing(database), database.frame(pairs, [day]).values.tolist()


def test_every_command_flag_and_setting_is_still_there(old):
    assert_kept(old, "commands", surface.commands(cli.parser()))
    assert_kept(old, "settings", {"keys": setting_names()})
    assert load_config(HERE / "every-key.toml").bundles.max_variety == 2
    assert (resources.folder("dags") / "bundling_nightly.py").is_file()


@pytest.mark.heavy
def test_the_installed_stub_still_loads_every_dag_task_and_parameter(old):
    env = environment(old.write("every-key.toml", (HERE / "every-key.toml").read_text()))
    stub = old.path / "dags/bundling_dags.py"
    done = subprocess.run([sys.executable, HERE / "surface.py", stub], env=env, capture_output=True, check=True)
    assert_kept(old, "dags", json.loads(done.stdout.splitlines()[-1]))


def test_its_nights_export_and_show_as_they_did(old, capsys):
    for table in json.loads(expected(old, "surface.json"))["exports"]["tables"]:
        before, now = as_text(expected(old, f"{table}.csv")), as_text(command(old, capsys, "export", table))
        assert list(now)[: before.shape[1]] == list(before), table
        pd.testing.assert_frame_equal(now[list(before)], before, obj=table)
    shown = expected(old, "show.txt")
    assert command(old, capsys, "show", shown.split("(")[1].split(")")[0]) == shown


def test_every_view_keeps_its_columns_and_rows(stored):
    with warehouse(stored.night().config) as database:
        views = surface.views(database)
        for view, columns in json.loads(expected(stored, "surface.json"))["views"].items():
            assert views[view][: len(columns)] == columns, view
            before = as_text(expected(stored, f"view-{view}.csv"))
            now = as_text(database.frame(f"SELECT * FROM {view}").to_csv(index=False))
            same = [name for name in columns if name.endswith("_id") or name in ("aisle", "rank", "reason", "arm")]
            assert sorted(now[same].values.tolist()) == sorted(before[same].values.tolist()), view


@of_release("0.2")
def test_a_shopper_keeps_their_arm(stored):
    given = as_text(expected(stored, "assigned.csv"))
    with warehouse(stored.night().config) as database:
        plan = database.frame("SELECT * FROM experiment_plan").set_index(["focal_id", "slot", "discount_slot"])
        for user, focal, arm, addon, discount in given.values[:200]:
            pick = "SELECT arm, addon_id, discount FROM assigned_bundle('spring', ?, ?)"
            assert database.run(pick, [user, focal]).fetchall() == [(arm, addon, float(discount))]
            salt, slots = plan.loc[focal].iloc[0][["salt", "slots"]]
            assert plan.arm[(focal, *assign(salt, user, focal, slots, 2))] == arm


@pytest.mark.heavy
def test_its_nights_roll_back(stored, capsys):
    _, bundles = ranked(stored, FIRST)
    command(stored, capsys, "rollback")
    assert bundles and ranked(stored, FIRST) == (FIRST, bundles)


@pytest.mark.heavy
def test_the_next_night_runs_on_top_in_both_warehouses(old, new_database, capsys):
    (_, before), on_file = ranked(old, LAST), without_spark(old).config.read_text()
    on_file = on_file.replace("[model]", QUICK_FIT) if "[model]" in on_file else f"{on_file}\n{QUICK_FIT}"
    shutil.copy(old.path / f"later/{NEXT}.csv", old.path / "events")
    with psycopg.connect(url := new_database()) as connection:
        connection.execute((old.path / "warehouse.sql").read_text())
    for config in (on_file, on_file.replace("warehouse.duckdb", url)):
        old.write("bundling.toml", config)
        command(old, capsys, "run", "--date", NEXT, "--until", "publish")
        assert ranked(old, LAST) == (NEXT, before) and ranked(old, NEXT)[1]
        with warehouse(old.night().config) as database:
            viewers = database.frame("SELECT arm, viewers FROM experiment_results").set_index("arm").viewers
            assert database.value("SELECT shown_wrong_arm FROM experiment_health WHERE trusted") == 0
        assert viewers.to_dict() == as_text(expected(old, "assigned.csv")).arm.value_counts().to_dict()
    assert not files_holding(old, "@example.com")


@pytest.mark.heavy
@of_release("0.2")
def test_the_upgrade_hashes_every_address_and_changes_nothing_else(old, capsys):
    assert len(files_holding(old, "@example.com")) > 8
    for _ in range(2):  # as if the first had been cut short just before its last step
        old.write("lake/format.json", '{"format": 1}')
        upgrade(config := old.night().config)
    assert (
        not files_holding(old, "@example.com")
        and json.loads((old.path / "lake/format.json").read_text())["format"] == FORMAT
    )
    stored = load_privacy(config).stored
    for table in ("sessions", "rejects", "baskets"):
        before, now = as_text(expected(old, f"{table}.csv")), as_text(command(old, capsys, "export", table))
        before = before.assign(user_id=stored(before.user_id)) if "user_id" in before else before
        pd.testing.assert_frame_equal(now[list(before)], before, obj=table)
    given = as_text(expected(old, "assigned.csv"))
    [plan] = load_plans(config)
    drawn = old.night().read(tables.EXPOSURES, ["user_id", "focal_id", "slot"]).drop_duplicates()
    arms = drawn.merge(plan.bundles(config)[["focal_id", "slot", "arm"]])
    assert set(zip(arms.user_id, arms.arm, strict=True)) == set(zip(stored(given.shopper), given.arm, strict=True))


@pytest.mark.heavy
@of_release("0.2")
def test_a_shopper_is_forgotten_in_a_lake_of_that_release(old, capsys):
    without_spark(old)
    before = as_text(expected(old, "sessions.csv"))
    buyers = set(as_text(expected(old, "baskets.csv")).groupby("session_id").size().loc[lambda size: size > 3].index)
    address = before.user_id[before.user_id.str.contains("@") & before.session_id.isin(buyers)].iloc[0]
    theirs = {int(name[1:], 16) for name in before.session_id[before.user_id == address]}

    def their_baskets():
        files = [
            path
            for path in (old.path / "lake/nights").rglob("*")
            if path.is_file() and path.read_bytes()[:4] == b"PAR1"
        ]
        ids = [
            pq.read_table(path)["session_id"].to_numpy() for path in files if "session_id" in pq.read_schema(path).names
        ]
        return theirs & set(np.concatenate(ids).view("uint64").tolist())

    assert their_baskets()
    command(old, capsys, "forget", address.upper())
    assert not their_baskets() and not files_holding(old, load_privacy(old.night().config).hashed(address))
    assert list(as_text(command(old, capsys, "export", "sessions")).session_id) == list(
        before.session_id[before.user_id != address]
    )


@of_release("0.3.1")
def test_shoppers_keep_their_bundles_and_new_ones_get_the_newest_deal(stored):
    given = pd.concat(as_text(expected(stored, name)).head(100) for name in ("assigned.csv", "assigned-next.csv"))
    with warehouse(stored.night().config) as database:
        for user, focal, arm, addon, discount in given.values:
            pick = "SELECT arm, addon_id, discount FROM assigned_bundle('ever', ?, ?)"
            assert database.run(pick, [user, focal]).fetchall() == [(arm, addon, float(discount))]


@pytest.mark.heavy
@of_release("0.3.1")
def test_its_night_is_scored_as_it_was_with_its_decisions(old, capsys):
    assert command(old, capsys, "export", "magento") == expected(old, "magento.csv")
    old.write(
        "bundling.toml", f"bundles.discount = 0.1\n{old.config.read_text()}"
    )  # that release gave it to every pair
    command(old, capsys, "apply")
    before, now = (
        pd.read_csv(io.StringIO(csv))
        for csv in (expected(old, "bundles.csv"), command(old, capsys, "export", "bundles"))
    )
    rounded = ["bundle_price", "margin", "break_even_sales"]  # half a cent now always goes to the shopper
    pd.testing.assert_frame_equal(now[rounded], before[rounded], atol=0.011)
    same = before.columns.difference(rounded)
    pd.testing.assert_frame_equal(now[same], before[same], rtol=1e-3, atol=1e-3)
    with warehouse(old.night().config) as database:
        decided = database.frame("SELECT rule, result FROM rule_results WHERE decided_by = 'admin' ORDER BY 1")
    assert decided.values.tolist() == [["approve", "applied"], ["block", "applied"], ["pin", "applied"]]


@pytest.mark.heavy
@of_release("0.2")
def test_its_night_can_be_applied_explained_and_tested(old, capsys):
    without_spark(old)
    command(old, capsys, "apply")
    best = old.export("bundles").iloc[0]
    assert "Offered: number 1" in command(old, capsys, "explain", best.focal_id, best.addon_id)
    assert "views by different shoppers" in command(old, capsys, "experiment", "size")


@of_release("0.3.1")
def test_a_forgotten_shopper_stays_out_when_the_files_are_read_again(old):
    address = expected(old, "forgotten.txt")
    assert any(address in file.read_text() for file in (old.path / "events").iterdir())
    old.run("sessionize", checks=False)
    assert not files_holding(old, load_privacy(old.night().config).hashed(address))
