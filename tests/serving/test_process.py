"""`bundling serve` as a process of its own."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count

import httpx
import pytest

from bundling_tasks.core import inbox
from tests import servers
from tests.serving.snapshots import publish, serving

pytestmark = pytest.mark.heavy


def test_every_acknowledged_event_survives_a_kill_and_no_visitor_reaches_the_log(shop):
    def browse(name):
        with httpx.Client(base_url=url) as client, suppress(httpx.TransportError):
            for number in count():
                shopper = f"visitor-{name}-{number}"
                token = client.get("/v1/offers", params={"product": "tea", "shopper": shopper}).json()["offers"][0][
                    "token"
                ]
                client.post("/v1/events", json={"token": token, "action": "view"}).raise_for_status()
                acknowledged.append(shopper)

    publish(shop)
    acknowledged = []
    with (shop.path / "log").open("w") as log, ThreadPoolExecutor(8) as pool:
        with serving(shop, stdout=log, stderr=log) as (url, process):
            browsing = pool.map(browse, range(8))
            servers.wait_for(lambda: len(acknowledged) > 300, 60, "events", every=0.01)
            process.kill()
        list(browsing)
    assert set(acknowledged) <= {record["shopper"] for record in inbox.read(shop.night().config, inbox.EXPOSURES)}
    assert "Serving the night" in (shop.path / "log").read_text() and "visitor-" not in (shop.path / "log").read_text()


def test_a_new_snapshot_is_taken_up_with_no_request_lost(shop):
    def ask_until_it_changes(_):
        seen = []
        with httpx.Client(base_url=url) as client:
            while "bun" not in seen and len(seen) < 20_000:
                seen.append(client.get("/v1/offers?product=tea").json()["offers"][0]["items"][1]["product_id"])
                started.append(True)
        return list(dict.fromkeys(seen))

    publish(shop)
    started = []
    with serving(shop) as (url, _), ThreadPoolExecutor(4) as pool:
        asking = pool.map(ask_until_it_changes, range(4))
        servers.wait_for(lambda: len(started) > 200, 60, "requests", every=0.01)
        publish(shop, offers=[("tea", "bun", 0.1, 0.1)])
        assert list(asking) == [["mug", "bun"]] * 4


def test_a_sell_out_that_one_copy_is_told_of_reaches_the_other(shop):
    def addons(url):
        offers = httpx.get(f"{url}/v1/offers?product=tea").json()["offers"]
        return [offer["items"][1]["product_id"] for offer in offers]

    publish(shop)
    with serving(shop) as (told, _), serving(shop) as (other, _):
        assert addons(told) == addons(other) == ["mug", "jam"]
        key = json.loads((shop.path / "serving-keys.json").read_text())["shop"][0]
        report = {"products": [{"product_id": "mug", "name": "Mug", "currency": "EUR", "in_stock": False}]}
        httpx.post(f"{told}/v1/shop/products", json=report, headers={"Authorization": f"Bearer {key}"})
        servers.wait_for(lambda: addons(told) == addons(other) == ["jam"], 30, "the sell-out")


def test_it_loads_none_of_the_nights_libraries():
    code = "import sys, bundling_tasks.cli, bundling_tasks.serving.app; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "fastapi" in loaded and not {"airflow", "pyspark", "tensorflow", "duckdb", "psycopg"} & set(loaded)


def test_fuzzing_it_from_its_description_finds_no_fault(shop):
    publish(shop, arms=["jam", "bun"])
    with serving(shop) as (url, _):
        key = json.loads((shop.path / "serving-keys.json").read_text())["shop"][0]
        checks = "not_a_server_error,status_code_conformance,response_schema_conformance,ignored_auth"
        options = ["--checks", checks, "--max-examples", "20", "--seed", "1", "--phases", "coverage,fuzzing"]
        command = [servers.BIN / "schemathesis", "run", f"{url}/openapi.json", "-H", f"Authorization: Bearer {key}"]
        done = subprocess.run([*command, *options], cwd=shop.path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-6000:]
    assert list(inbox.read(shop.night().config, inbox.ORDERS))
    shop.run("exposures", checks=False)  # what it was sent cannot stop a night from reading it
