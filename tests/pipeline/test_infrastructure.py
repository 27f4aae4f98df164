import json
import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pyarrow as pa
import pyspark
import pytest
import yaml

from bundling_tasks.core import storage
from bundling_tasks.core.engines.spark import spark_engine
from bundling_tasks.core.lake import nights
from bundling_tasks.demo.simulated import LAST_DAY
from bundling_tasks.pipeline.local_airflow import run_dag
from tests.servers import free_port, object_store, running
from tests.shops import SPARK

ROOT, BIN = Path(__file__).parents[2], Path(sys.executable).parent
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yaml").read_text())


def same(shop, other, *tables):
    return all(
        shop.export(name).reset_index(drop=True).equals(other.export(name).reset_index(drop=True)) for name in tables
    )


def test_the_whole_dag_on_a_spark_cluster_of_two_workers_gives_the_night_that_duckdb_gives(two_nights, tmp_path):
    shop, port = two_nights.copy(tmp_path / "copy"), free_port()
    storage.remove(str(shop.path / "lake"))
    env = os.environ | {
        "SPARK_LOCAL_IP": "127.0.0.1",
        "SPARK_HOME": pyspark.__path__[0],
        "SPARK_MASTER_OPTS": "-Dspark.master.rest.enabled=false",
    }
    master, worker = (
        [BIN / "spark-class", COMPOSE["services"][name]["command"][1], "--host", "127.0.0.1", "--webui-port", 0]
        for name in ("spark-master", "spark-worker")
    )
    url = f"spark://127.0.0.1:{port}"
    shop.add(f'[spark]\nmaster = "{url}"\nmemory = "1g"\n[spark.conf]\n"spark.driver.host" = "127.0.0.1"')
    with ExitStack() as stack:
        stack.enter_context(running([*master, "--port", port], port, env=env))
        for n in range(2):
            stack.enter_context(
                running([*worker, "--cores", 1, "--memory", "1g", "--work-dir", tmp_path / f"work{n}", url], env=env)
            )
        run_dag(shop.config, "bundling_nightly", LAST_DAY)
    for n in range(2):
        assert list((tmp_path / f"work{n}").glob("app-*/*/stderr"))
    assert same(shop, two_nights, "sessions", "baskets", "pairs", "neighbours", "bundles", "product_bundles")
    assert shop.night().manifest("expire")


@pytest.mark.parametrize(
    ("inputs", "lake", "engine"),
    [("s3", "gs", ""), ("gs", "s3", ""), pytest.param("gs", "s3", SPARK, marks=pytest.mark.release)],
)
def test_input_and_lake_in_object_stores_give_the_same_counts(two_nights, shop, inputs, lake, engine):
    with object_store(inputs) as source, object_store(lake) as target:
        for name in ("events", "catalog.csv"):
            storage.copy(str(two_nights.path / name), f"{source}/{name}")
        shop.configure(
            f'[lake]\npath = "{target}/lake"\n{engine}',
            events=f"{source}/events/*.csv",
            catalog=f"{source}/catalog.csv",
        )
        night = shop.run("check_baskets")
        assert same(shop, two_nights, "baskets", "pairs") and nights(night.config) == [night.day]
        assert storage.exists(f"{night.folder}/checks/site/index.html")
        storage.remove(night.folder)
        assert nights(night.config) == []
    assert not (shop.path / "lake").exists()


def test_hadoop_can_make_the_local_buffers_that_s3a_and_yarn_need(two_nights, tmp_path):
    with spark_engine(two_nights.night().config, 0) as engine:
        engine.load("one", pa.table({"n": [1]}))
        engine.write("one", str(tmp_path / "rows"))
        hadoop = engine.session._jvm.org.apache.hadoop
        settings = hadoop.conf.Configuration(engine.session._jsc.hadoopConfiguration())
        settings.set("fs.s3a.buffer.dir", str(tmp_path))
        buffer = hadoop.fs.LocalDirAllocator("fs.s3a.buffer.dir").getLocalPathForWrite("block", settings)
        assert str(buffer).endswith(f"{tmp_path}/block")
    assert not list(tmp_path.rglob("*.crc"))


def test_the_docker_files_are_valid_pinned_and_hold_no_secret():
    from compose_spec import PyCompose

    subprocess.run([BIN / "hadolint", ROOT / "Dockerfile"], check=True)
    filled = re.sub(
        r"\$\{\w+:([-?])([^}]*)\}", lambda match: match[2] if match[1] == "-" else "/given", yaml.safe_dump(COMPOSE)
    )
    assert set(PyCompose.from_yaml(filled).service_names()) == set(COMPOSE["services"])
    for name, service in COMPOSE["services"].items():
        assert re.search(r":\d+\.\d+", service["image"]) and (name == "init" or service["healthcheck"]["test"])
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        secrets = [
            value
            for key, value in service.get("environment", {}).items()
            if re.search("(PG|POSTGRES_)PASSWORD|SECRET|KEY", key)
        ]
        assert all(re.search(r"\$\{\w+:(\?|-\})", value) for value in secrets)  # required, or empty unless given
        assert not any("://" in value and "${" in value for value in service.get("environment", {}).values())
    built = [service["image"] for service in COMPOSE["services"].values() if "build" in service]
    assert sorted(built) == sorted(
        {each["image"] for each in COMPOSE["services"].values() if "bundling" in each["image"]}
    )


def test_each_start_of_compose_says_how_to_log_in(tmp_path):
    for name in ("airflow", "bundling"):
        (tmp_path / name).symlink_to("/bin/true")
    env = {"PATH": f"{tmp_path}:{BIN}:/bin", "AIRFLOW_HOME": str(tmp_path), "BUNDLING_CONFIG": "x"}
    stored = tmp_path / "simple_auth_manager_passwords.json.generated"
    first, second = (subprocess.check_output([ROOT / "docker/init"], env=env, text=True) for _ in range(2))
    assert first == second and json.loads(stored.read_text())["admin"] in first
    said = subprocess.check_output([ROOT / "docker/init"], env=env | {"ADMIN_PASSWORD": 'a"b@/'}, text=True)
    assert json.loads(stored.read_text()) == {"admin": 'a"b@/'} and 'a"b' not in said


@pytest.mark.parametrize(("python", "message"), [("3.9", "Python 3.11, 3.12 or 3.13 is needed"), ("3.14", "is 3.14")])
def test_a_wrong_python_gets_one_line_before_anything_is_installed(tmp_path, python, message):
    (tmp_path / "python3").write_text(f'#!/bin/sh\necho "{python}"\n')
    (tmp_path / "python3").chmod(0o755)
    done = subprocess.run(
        [ROOT / "scripts/preflight", "python3"], env={"PATH": str(tmp_path)}, capture_output=True, text=True
    )
    assert done.returncode == 1 and message in done.stderr and done.stderr.count("\n") == 1


def test_the_wheel_holds_all_that_runs_outside_a_checkout(two_nights, tmp_path):
    subprocess.run(
        [
            BIN / "uv",
            "pip",
            "install",
            "-q",
            "--no-deps",
            "--python",
            sys.executable,
            "--target",
            tmp_path / "site",
            ROOT,
        ],
        check=True,
    )
    (tmp_path / "dags").mkdir()
    code = f"""
import runpy, bundling_plugin, bundling_airflow
from bundling_tasks import cli
from bundling_tasks import resources
from bundling_tasks.warehouse.schema import dictionary
cli.main(["install-dags", "dags", "--config", {str(two_nights.config)!r}])
dags = sorted(value.dag_id for value in runpy.run_path("dags/bundling_dags.py").values() if hasattr(value, "dag_id"))
print(dags, "ranked_bundles" in dictionary(), (resources.folder("sql").parents[1] / "report/page.js").exists())
print(all("/site/" in str(path) for path in (resources.folder("dags"), bundling_plugin.__file__, bundling_airflow.__file__)))
"""
    env = os.environ | {"PYTHONPATH": str(tmp_path / "site"), "AIRFLOW_HOME": str(tmp_path / "airflow")}
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=env, capture_output=True, text=True)
    assert done.stdout.endswith(
        "['bundling_apply', 'bundling_experiment', 'bundling_ingest', 'bundling_nightly', 'bundling_rollback'] True True\nTrue\n"
    ), done.stderr
