"""What an engineer needs of a warehouse: every try on record, a monitor's command, and one shop to a schema."""

import shutil
from datetime import UTC, datetime, time, timedelta

import pytest

from bundling_tasks import __version__
from bundling_tasks.cli import main
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.pipeline.runner import run_stages
from bundling_tasks.warehouse import monitor
from tests.warehouse.publishing import DAYS, at, contents, put, query

TRIES = "SELECT * FROM night_attempts ORDER BY ended_at"


@pytest.fixture
def own(two_nights, tmp_path):
    shop = two_nights.copy(tmp_path / "own")
    shutil.rmtree(shop.path / "lake/attempts", ignore_errors=True)
    return shop


def test_every_try_leaves_a_row_even_while_the_warehouse_is_away(own, monkeypatch):
    url, unborn = str(own.path / "warehouse.duckdb"), DAYS[1] + timedelta(days=1)
    own.run("publish", DAYS[0], airflow_run="bundling_nightly/first")
    with pytest.raises(BundlingError):
        own.run("publish", unborn)
    with pytest.raises(BundlingError, match="cannot be opened"):
        run_stages(at(own, str(own.config)), ["publish"])
    with monkeypatch.context() as patch, pytest.raises(ValueError, match="ann@"):
        patch.setattr("bundling_tasks.warehouse.publish.write_snapshot", lambda night: int("ann@example.com"))
        own.run("publish", DAYS[1])

    tries = query(own, url, TRIES)
    assert tries[["as_of_date", "status", "stage"]].to_numpy().tolist() == [
        [DAYS[0], "published", None],
        [unborn, "failed", "check_input"],
        [DAYS[1], "failed", "publish"],
        [DAYS[1], "failed", "publish"],
    ]
    assert tries.airflow_run.tolist() == ["bundling_nightly/first", None, None, None]
    assert set(tries.release) == {__version__} and tries.checks_failed.tolist() == [0, 1, 0, 0]
    assert tries.checks_passed[0] == tries.checks[0].count("passed: ") > 10
    assert str(unborn) in tries.cause[1] and tries.checks[1].startswith("failed: ")
    assert "cannot be opened" in tries.cause[2]
    assert "ValueError" in tries.cause[3] and "ann@" not in tries.cause[3]


def test_the_monitor_fails_once_yesterdays_night_is_overdue(own, capsys):
    config, morning = own.night().config, datetime.combine(DAYS[1] + timedelta(days=1), time(8), UTC)
    put(own, config.warehouse.url, DAYS[0])
    assert "fresh" in monitor.freshness(config, time(8), morning - timedelta(minutes=1))
    with pytest.raises(BundlingError, match=f"{DAYS[1]} was due by 08:00 in UTC. No try"):
        monitor.freshness(config, time(8), morning)
    in_la = config.model_copy(update={"input": config.input.model_copy(update={"timezone": "America/Los_Angeles"})})
    assert "fresh" in monitor.freshness(in_la, time(8), morning + timedelta(hours=6))

    put(own, config.warehouse.url, DAYS[1])
    assert f"shows {DAYS[1]}, which is fresh" in monitor.freshness(config, time(8), morning)
    assert main(["status", "--config", str(own.config)]) == 1
    assert f"shows {DAYS[1]}, and" in capsys.readouterr().err


def test_a_second_shop_is_refused_and_a_shop_that_lost_its_lake_claims_its_own(own, new_warehouse, tmp_path, capsys):
    url = new_warehouse()
    other = own.add(f'[warehouse]\nurl = "{url}"').copy(tmp_path / "other")
    (other.path / "lake/id.json").unlink(missing_ok=True)
    put(own, url, DAYS[0])
    before, tries = contents(own, url), len(query(own, url, TRIES))
    for command in (["run", "--date", str(DAYS[1])], ["apply"], ["rollback", "--date", str(DAYS[0])]):
        assert main([*command, "--config", str(other.config)]) == 1
        assert "bundling claim" in capsys.readouterr().err
    assert contents(own, url) == before and len(query(own, url, TRIES)) == tries

    assert main(["claim", "--config", str(other.config)]) == 0
    put(other, url, DAYS[1])
    assert query(other, url, "SELECT as_of_date FROM pipeline_runs ORDER BY 1").as_of_date.tolist() == DAYS
    with pytest.raises(BundlingError, match="did not come from the lake"):
        put(own, url, DAYS[1])
