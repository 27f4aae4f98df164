from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import duckdb
import psycopg
import pytest

from bundling_tasks.cli import main
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.demo.simulated import LAST_DAY
from bundling_tasks.pipeline.republishing import lift_rollback, roll_back
from bundling_tasks.warehouse import schema
from bundling_tasks.warehouse.database import Database, transaction
from tests.servers import PASSWORD, free_port
from tests.warehouse.publishing import DAYS, at, contents, put, query

RANKED = (
    "as_of_date aisle rank focal_id focal_name addon_id addon_name bundle_type list_price bundle_price margin "
    "complementarity substitutability co_purchases p_add_to_cart p_low p_high basis reason confidence evidence shoppers "
    "bought_anyway given_away break_even_sales extra_margin currency "
    "extra_revenue_month extra_revenue_month_low extra_revenue_month_high "
    "extra_margin_month extra_margin_month_low extra_margin_month_high extra_revenue_to_sum extra_margin_to_sum"
)


def test_nights_give_the_same_tables_forwards_backwards_twice_and_at_once(two_nights, new_warehouse):
    forwards, backwards, at_once = (new_warehouse() for _ in range(3))
    put(two_nights, forwards, *DAYS)
    put(two_nights, backwards, *DAYS[::-1], *DAYS[::-1])
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda day: put(two_nights, at_once, day), DAYS * 2))
    assert contents(two_nights, forwards) == contents(two_nights, backwards) == contents(two_nights, at_once)
    ranked, exported = (
        query(two_nights, backwards, "SELECT * FROM ranked_bundles ORDER BY aisle, rank"),
        two_nights.export("bundles"),
    )
    assert list(ranked) == RANKED.split() == list(exported)
    need_costs = ["break_even_sales", "currency", *ranked.filter(like="margin")]
    in_view, in_file = (
        rows.drop(columns=need_costs).fillna({"extra_revenue_to_sum": 0}) for rows in (ranked, exported)
    )
    assert in_view.values.tolist() == in_file.values.tolist()
    assert ranked[need_costs].isna().all(axis=None) and exported[need_costs].isna().all(axis=None)


def test_changes_are_the_difference_between_two_nights(two_nights, new_warehouse):
    def pairs(rows):
        return {(row.aisle, frozenset((row.focal_id, row.addon_id))) for row in rows.itertuples()}

    put(two_nights, url := new_warehouse(), *DAYS)
    before, after = (pairs(two_nights.export("bundles", day)) for day in DAYS)
    changes = query(two_nights, url, "SELECT * FROM bundle_changes")
    assert pairs(changes[changes.change == "new"]) == after - before != set()
    assert pairs(changes[changes.change == "gone"]) == before - after


def test_the_main_views_are_filled_and_every_row_is_accounted_for(finished, tmp_path):
    put(finished, url := str(tmp_path / "w.duckdb"), LAST_DAY)
    filled = {name for name, rows in contents(finished, url).items() if rows}
    assert filled >= {
        "ranked_bundles_history",
        "product_bundles",
        "product_neighbours",
        "aisle_effects",
        "experiment_results",
        "pipeline_runs",
        "best_bundles",
        "aisles_together",
        "experiment_progress",
        "freshness",
        "nightly_quality",
    }
    run = query(finished, url, "SELECT * FROM pipeline_runs").iloc[0]
    lines = sum(len(path.read_text().splitlines()) - 1 for path in (finished.path / "events").iterdir())
    assert run.rows_read == lines == run.rows_kept + run.rows_duplicate + run.rows_rejected + run.rows_ignored


def test_the_data_dictionary_is_up_to_date():
    assert (Path(__file__).parents[2] / "docs/data-dictionary.md").read_text() == schema.dictionary(), "run `make docs`"


def test_rollback_restores_the_earlier_night_until_it_is_lifted(two_nights, new_warehouse, tmp_path):
    shop = two_nights.copy(tmp_path / "copy")
    url, only_first = new_warehouse(), new_warehouse()
    put(shop, only_first, DAYS[0])
    put(shop, url, *DAYS)
    both = contents(shop, url)
    assert roll_back(at(shop, url).config, None) == DAYS[0]
    assert contents(shop, url) | {"pipeline_runs": 0} == contents(shop, only_first) | {"pipeline_runs": 0}
    with pytest.raises(BundlingError, match="no earlier night"):
        roll_back(at(shop, url).config, None)
    put(shop, url, DAYS[1])
    assert query(shop, url, "SELECT as_of_date FROM freshness").as_of_date.tolist() == [DAYS[0]]
    assert lift_rollback(at(shop, url).config) == DAYS[1]
    assert contents(shop, url) | {"pipeline_runs": 0} == both | {"pipeline_runs": 0}  # a rollback adds seconds
    assert query(shop, url, "SELECT * FROM pipeline_runs").status.tolist() == ["published"] * 2


def test_a_database_lost_while_publishing_keeps_the_last_good_night(two_nights, new_warehouse, monkeypatch):
    put(two_nights, url := new_warehouse(), DAYS[0])
    good, load = contents(two_nights, url), Database.load

    def lose_it(database, table, rows):
        if table == "neighbours_v1":
            with (
                duckdb.connect(url, read_only=True) if database.dialect == "duckdb" else psycopg.connect(url) as reader
            ):
                assert reader.execute("SELECT DISTINCT as_of_date FROM ranked_bundles").fetchall() == [(DAYS[0],)]
                if database.dialect == "duckdb":
                    raise OSError("the disk is gone")
                reader.execute("SELECT pg_terminate_backend(%s, 5000)", [database.connection.info.backend_pid])
        load(database, table, rows)

    with monkeypatch.context() as patch, pytest.raises(OSError):
        patch.setattr(Database, "load", lose_it)
        put(two_nights, url, DAYS[1])
    assert contents(two_nights, url) == good
    put(two_nights, url, DAYS[1])
    assert query(two_nights, url, "SELECT as_of_date FROM freshness").values.tolist() == [[DAYS[1]]]


def test_a_newer_warehouse_is_refused_by_name(two_nights, new_warehouse):
    put(two_nights, url := new_warehouse(), DAYS[0])
    with transaction(at(two_nights, url).config.warehouse) as database:
        database.run("UPDATE bundling_schema SET version = 99")
    with pytest.raises(BundlingError, match=f"{url.rsplit('/', 1)[1]} has format version 99") as refusal:
        put(two_nights, url, DAYS[1])
    assert PASSWORD not in str(refusal.value)


@pytest.mark.parametrize("password", [PASSWORD, f"{PASSWORD}%zz"])
def test_no_password_reaches_the_log(shop, capsys, password):
    shop.add(f'[warehouse]\nurl = "postgresql://owner:{password}@127.0.0.1:{free_port()}/shop"')
    assert main(["rollback", "--config", str(shop.config)]) == 1
    message = capsys.readouterr().err
    assert "127.0.0.1" in message and PASSWORD not in message and PASSWORD not in repr(shop.night().config)
