import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from datetime import timedelta

import duckdb
import pytest

from bundling_tasks.warehouse import publish, schema, swapping
from tests import servers
from tests.warehouse.publishing import DAYS, at, contents, put, query

OLD_CLIENT = """
import duckdb, sys
assert duckdb.__version__.startswith("1.")
with duckdb.connect(sys.argv[1], read_only=True) as file:
    views = file.sql("SELECT view_name FROM duckdb_views() WHERE comment IS NOT NULL AND NOT internal").fetchall()
    print(len([file.sql(f"FROM {name}").fetchall() for name, in views]), *file.sql("FROM mine").fetchone())
"""


@contextmanager
def bi_tool(path, read_only=False):
    """It has the file open in a process of its own, and runs the statements that it is sent."""
    code = f"import duckdb, sys\nc = duckdb.connect({path!r}, {read_only})\nfor sql in sys.stdin: c.sql(sql); print(flush=True)"
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as tool:

        def run(sql):
            tool.stdin.write(f"{sql}\n".encode())
            tool.stdin.flush()
            assert tool.stdout.readline()

        run("SELECT 1")
        yield run


def test_a_bi_tool_that_reads_the_duckdb_file_does_not_fail_the_night(two_nights, tmp_path):
    put(two_nights, url := str(tmp_path / "w.duckdb"), DAYS[0])
    with bi_tool(url, read_only=True):
        put(two_nights, url, DAYS[1])
    assert query(two_nights, url, "SELECT as_of_date FROM freshness").values.tolist() == [[DAYS[1]]]


def test_a_bi_tool_that_may_write_loses_nothing(two_nights, tmp_path, monkeypatch):
    monkeypatch.setattr(swapping, "WAIT_SECONDS", 0)
    put(two_nights, url := str(tmp_path / "w.duckdb"), DAYS[0])
    with bi_tool(url) as run:
        run("CREATE TABLE early AS SELECT 7")
        with pytest.raises(OSError, match="open for writing.*read-only"):
            put(two_nights, url, DAYS[1])
        run("CREATE TABLE late AS FROM range(500_000)")
    put(two_nights, url, DAYS[1])
    kept = "SELECT as_of_date, (FROM early), (SELECT count(*) FROM late) FROM freshness"
    assert query(two_nights, url, kept).values.tolist() == [[DAYS[1], 7, 500_000]]

    # Nor can one get in between the copy and the swap.
    with publish.warehouse(at(two_nights, url).config):
        opening = [sys.executable, "-c", f"import duckdb; duckdb.connect({url!r})"]
        assert "lock" in subprocess.run(opening, capture_output=True, text=True).stderr


def test_a_table_that_is_saved_in_the_live_folder_is_kept(two_nights, tmp_path):
    url, live = str(tmp_path / "w.duckdb"), str(tmp_path / "live")
    put(two_nights, url, DAYS[0], live_folder=live)
    with bi_tool(f"{live}/views.duckdb") as run:
        put(two_nights, url, DAYS[1], live_folder=live)
        run("CREATE TABLE mine AS SELECT as_of_date FROM freshness")
    os.unlink(f"{live}/.views.digest")  # as after an upgrade
    put(two_nights, url, DAYS[1], live_folder=live)
    with duckdb.connect(f"{live}/views.duckdb", read_only=True) as connection:
        assert connection.sql("FROM mine").fetchall() == [(DAYS[1],)]


def test_a_read_copies_nothing_and_still_works_beside_a_tool_that_may_write(two_nights, tmp_path, monkeypatch):
    put(two_nights, url := str(tmp_path / "w.duckdb"), DAYS[0])
    with monkeypatch.context() as patch:
        patch.delattr(shutil, "copyfileobj")
        assert query(two_nights, url, "SELECT as_of_date FROM freshness").values.tolist() == [[DAYS[0]]]
    with bi_tool(url):
        assert query(two_nights, url, "SELECT as_of_date FROM freshness").values.tolist() == [[DAYS[0]]]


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
