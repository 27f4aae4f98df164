import os
import shutil
import subprocess
import sys
from datetime import timedelta

import duckdb
import pytest

from bundling_tasks.warehouse import publish, schema
from tests import servers
from tests.warehouse.publishing import DAYS, at, contents, put, query

OLD_CLIENT = """
import duckdb, sys
assert duckdb.__version__.startswith("1.")
with duckdb.connect(sys.argv[1], read_only=True) as file:
    views = file.sql("SELECT view_name FROM duckdb_views() WHERE comment IS NOT NULL AND NOT internal").fetchall()
    print(len([file.sql(f"FROM {name}").fetchall() for name, in views]), *file.sql("FROM mine").fetchone())
"""


def test_a_bi_tool_holding_the_duckdb_file_does_not_fail_the_night(two_nights, tmp_path):
    put(two_nights, url := str(tmp_path / "w.duckdb"), DAYS[0])
    tool = f"import duckdb; c = duckdb.connect({url!r}); c.sql('CREATE TABLE mine AS SELECT 7'); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", tool], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        put(two_nights, url, DAYS[1])
        holder.communicate(b"\n")
    assert query(two_nights, url, "SELECT as_of_date, (FROM mine) FROM freshness").values.tolist() == [[DAYS[1], 7]]


def test_a_read_copies_nothing_and_still_works_beside_a_tool_that_may_write(two_nights, tmp_path, monkeypatch):
    put(two_nights, url := str(tmp_path / "w.duckdb"), DAYS[0])
    with monkeypatch.context() as patch:
        patch.delattr(shutil, "copy")
        assert query(two_nights, url, "SELECT as_of_date FROM freshness").values.tolist() == [[DAYS[0]]]
    tool = f"import duckdb; c = duckdb.connect({url!r}); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", tool], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        assert query(two_nights, url, "SELECT as_of_date FROM freshness").values.tolist() == [[DAYS[0]]]
        holder.communicate(b"\n")


def test_earlier_product_lists_leave_the_file_and_come_back_with_a_rollback(two_nights, tmp_path):
    shop, url = two_nights.copy(tmp_path / "copy"), str(tmp_path / "it's [a] w=1.duckdb")
    put(shop, url, DAYS[0])
    first = contents(shop, url)["product_bundles"]
    put(shop, url, DAYS[1], DAYS[0], DAYS[1])
    in_file = query(shop, url, "SELECT DISTINCT as_of_date FROM bundles_v1 WHERE list = 'product'")
    assert in_file.as_of_date.tolist() == [DAYS[1]]
    assert [name[:10] for name in os.listdir(f"{url}.archive")] == [str(DAYS[0])]
    second = contents(shop, url)["product_bundles"]
    for day, published in ((DAYS[0], first), (DAYS[0], first), (DAYS[1], second)):
        publish.restore_as_published(at(shop, url).config, day)
        assert contents(shop, url)["product_bundles"] == published != []

    shutil.rmtree(f"{url}.archive")
    publish.restore_as_published(at(shop, url).config, DAYS[0])
    without_archive = contents(shop, url)
    assert without_archive["ranked_bundles"] and not without_archive["product_bundles"]


def test_a_file_that_is_mostly_free_space_shrinks(two_nights, tmp_path):
    put(two_nights, url := str(tmp_path / "w.duckdb"), DAYS[0])
    with duckdb.connect(url) as connection:
        connection.execute("SET force_compression = 'uncompressed'; CREATE TABLE large AS FROM range(6_000_000)")
        connection.execute("CHECKPOINT; CREATE TABLE mine AS SELECT 7; CHECKPOINT; DROP TABLE large")
    bloated = os.path.getsize(url)
    put(two_nights, url, DAYS[1])
    assert os.path.getsize(url) < bloated / 2
    assert query(two_nights, url, "SELECT as_of_date, (FROM mine) FROM freshness").values.tolist() == [[DAYS[1], 7]]


def test_a_file_of_duckdb_2_is_converted_whole_for_a_1_x_client_and_keeps_its_group(two_nights, tmp_path):
    with duckdb.connect(url := str(tmp_path / "it's.duckdb")) as connection:
        connection.execute("CREATE TABLE mine AS SELECT 7")
    client = [servers.emulator_python(), "-c", OLD_CLIENT, url]
    assert "version" in subprocess.run(client, capture_output=True, text=True).stderr
    group = 4321 if os.geteuid() == 0 else os.getgroups()[-1]
    os.chown(url, -1, group)
    os.chmod(url, 0o640)
    put(two_nights, url, *DAYS)
    assert subprocess.check_output(client, text=True).split() == [str(len(schema.views())), "7"]
    assert (os.stat(url).st_gid, os.stat(url).st_mode & 0o777) == (group, 0o640)


def test_a_connection_left_open_on_the_live_folder_sees_each_new_night(two_nights, tmp_path):
    url, live = str(tmp_path / "w.duckdb"), str(tmp_path / "live")
    put(two_nights, url, DAYS[0], live_folder=live)
    with duckdb.connect(f"{live}/views.duckdb", read_only=True) as pooled:
        nights = "SELECT DISTINCT as_of_date FROM ranked_bundles"
        assert pooled.sql(nights).fetchall() == [(DAYS[0],)]
        put(two_nights, url, DAYS[1], live_folder=live)
        assert pooled.sql(nights).fetchall() == [(DAYS[1],)]


@pytest.mark.parametrize(("days_back", "kept"), [((30, 20), (1, 0)), ((-400,), (0, -400))])
def test_history_keeps_the_newest_nights(two_nights, tmp_path, days_back, kept):
    put(two_nights, url := str(tmp_path / "w.duckdb"), DAYS[0])
    with publish.warehouse(at(two_nights, url).config) as database:
        for table in ("nights_v1", "bundles_v1"):
            for back in days_back:
                copy = f"INSERT INTO {table} SELECT * REPLACE (? AS as_of_date) FROM {table} WHERE as_of_date = ?"
                database.run(copy, [DAYS[1] - timedelta(days=back), DAYS[0]])
    put(two_nights, url, DAYS[1], history_nights=2)
    for table in ("pipeline_runs", "bundles_v1"):
        left = query(two_nights, url, f"SELECT DISTINCT as_of_date FROM {table} ORDER BY 1").as_of_date
        assert [(DAYS[1] - day).days for day in left] == list(kept)
