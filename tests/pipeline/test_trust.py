"""A bad night stays off sale, a rollback holds, and a damaged lake mends itself."""

import shutil
from datetime import timedelta

import pandas as pd
import pytest

from bundling_tasks.catalog import decisions
from bundling_tasks.cli import main
from bundling_tasks.demo.simulated import LAST_DAY
from bundling_tasks.pipeline.runner import run_stages
from bundling_tasks.warehouse.publish import warehouse
from tests.shops import Folder
from tests.trades import Trade

pytestmark = pytest.mark.heavy
DAY_BEFORE = LAST_DAY - timedelta(days=1)


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    shop = Trade().write(Folder(tmp_path_factory.mktemp("published")))
    for day in (DAY_BEFORE, LAST_DAY):
        shop.run("report", day)
    return shop


@pytest.fixture
def shop(published, tmp_path):
    return published.copy(tmp_path / "shop")


def command(shop, *words):
    return main([*words, "--config", str(shop.config)])


def on_show(shop):
    with warehouse(shop.night().config) as database:
        return database.frame("SELECT * FROM product_bundles ORDER BY focal_id, addon_id")


def change_catalog(shop, change):
    change(pd.read_csv(shop.path / "catalog.csv")).to_csv(shop.path / "catalog.csv", index=False)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda rows: rows.assign(price=rows.price * 100), "in cents"),
        (lambda rows: rows.assign(price=rows.price / 100), "in cents"),
        (lambda rows: rows[:14], "cut short"),
    ],
)
def test_a_bad_catalogue_is_held_back_and_named(shop, capsys, change, said):
    before = on_show(shop)
    change_catalog(shop, change)
    assert command(shop, "apply") == 1
    error = " ".join(capsys.readouterr().err.split())
    assert said in error and "catalog.csv" in error and "--accept-changes" in error
    pd.testing.assert_frame_equal(on_show(shop), before)


def test_while_a_night_is_held_back_sold_out_and_blocked_bundles_still_go_until_it_is_accepted(shop):
    change_catalog(shop, lambda rows: rows.assign(price=rows.price * 100, in_stock=rows.product_id != "p0"))
    decisions.record(shop.night().config, "block", "p13", "p1", "ann")
    assert command(shop, "apply") == 1
    shown = on_show(shop)
    pairs = set(zip(shown.focal_id, shown.addon_id, strict=True))
    assert not {"p0"} & {*shown.focal_id, *shown.addon_id} and not pairs & {("p1", "p13"), ("p13", "p1")}
    assert len(shown) and shown.list_price.max() < 100
    assert command(shop, "apply", "--accept-changes") == 0
    assert on_show(shop).list_price.min() > 1000


def test_an_ordinary_change_of_prices_and_stock_passes(shop):
    change_catalog(shop, lambda rows: rows.assign(price=rows.price * 1.2, in_stock=rows.index % 6 > 0)[:-1])
    assert command(shop, "apply") == 0


def test_a_rollback_holds_for_every_reader_until_it_is_lifted(shop, capsys):
    decisions.record(shop.night().config, "approve", "p14", "p2", "ann")
    assert command(shop, "apply") == 0 and command(shop, "rollback") == 0
    (shop.path / f"lake/nights/{LAST_DAY}/publish.json").unlink()  # as clearing the task does
    run_stages(shop.night(), ["publish"])
    assert set(on_show(shop).as_of_date) == {DAY_BEFORE}
    with warehouse(shop.night().config) as database:
        assert database.run("SELECT focal_id, addon_id FROM approved_bundles").fetchall() == [("p14", "p2")]
    capsys.readouterr()
    assert command(shop, "export", "bundles") == 0
    exported = capsys.readouterr().out
    assert str(DAY_BEFORE) in exported and str(LAST_DAY) not in exported

    assert command(shop, "rollback", "--lift") == 0
    assert set(on_show(shop).as_of_date) == {LAST_DAY}
    assert command(shop, "rollback", "--lift") == 1


@pytest.mark.parametrize("mend", ["rebuild", "apply"])
def test_a_lost_warehouse_comes_back_with_its_rollback(shop, mend):
    assert command(shop, "rollback") == 0
    before = on_show(shop)
    (shop.path / "warehouse.duckdb").unlink()
    shutil.rmtree(shop.path / "warehouse.duckdb.archive")
    assert command(shop, mend) == 0
    pd.testing.assert_frame_equal(on_show(shop), before)
    if mend == "rebuild":
        assert command(shop, "rollback", "--lift") == 0 and set(on_show(shop).as_of_date) == {LAST_DAY}


def test_a_cut_manifest_and_a_deleted_output_are_named_and_rebuilt(shop, capsys):
    whole, folder = shop.export("pairs"), shop.path / f"lake/nights/{LAST_DAY}"
    next((folder / "pairs").rglob("*.parquet")).unlink()
    for part in (folder / "pairs").glob("*/pairs*/*.parquet"):
        part.unlink()
    if command(shop, "export", "pairs") == 1:
        assert "bundling run" in " ".join(capsys.readouterr().err.split())
    (manifest := folder / "neighbours.json").write_text(manifest.read_text()[:40])
    assert command(shop, "run", "--date", str(LAST_DAY)) == 0
    pd.testing.assert_frame_equal(shop.export("pairs"), whole)


def test_a_damaged_decision_is_named_and_never_dropped(shop, capsys):
    decisions.record(shop.night().config, "block", "p13", "p1", "ann")
    (file,) = (each for each in (shop.path / "lake/decisions").rglob("*") if each.is_file())
    file.write_bytes(file.read_bytes()[:20])
    assert command(shop, "apply") == 1
    assert file.name in "".join(capsys.readouterr().err.split()) and file.exists()
