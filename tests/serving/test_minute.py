"""The service obeys the feed and the shop's clock, with no run in between."""

import gc
import json
import tracemalloc
from datetime import UTC, datetime, timedelta
from unittest import mock

import psutil
import pytest

from bundling_tasks.cli import main
from bundling_tasks.core import inbox
from bundling_tasks.demo.simulated import LAST_DAY
from bundling_tasks.inputs.sources.feeds import expire_inbox
from tests.serving.client import Client
from tests.serving.snapshots import publish


@pytest.fixture
def client(shop):
    publish(shop, shown={"mug": {"cost": 5, "platform_id": "17"}, "cap": {"cost": 5.5}})
    return Client(shop)


def test_a_markdown_or_a_sell_out_that_one_copy_is_told_reaches_another(shop, client):
    other, [token, _] = Client(shop), client.tokens("tea")

    def seen_by_other():
        other.service.refresh()
        return {offer["items"][1]["product_id"]: offer["bundle_price"] for offer in other.offers(product="tea")}

    assert seen_by_other() == {"mug": "8.94", "jam": "5.30"}
    client.feed("mug", price="5.80")
    assert seen_by_other() == {"mug": "8.72", "jam": "5.30"}
    client.feed("mug", price="5.50")  # a tenth off would be under its cost of 5
    assert seen_by_other() == {"jam": "5.30"} and other.refusal(token, None) == "withdrawn"
    client.feed("mug", price="6.05")
    client.feed("jam", in_stock=False)
    assert seen_by_other() == {"mug": "8.94"}
    client.feed("17", platform_id="17", in_stock=False)  # as a deleted product is reported
    assert seen_by_other() == {}


def test_a_variant_that_is_new_or_back_in_stock_is_judged_too(client):
    client.feed("cap-xl", parent_id="cap", label="XL", price="12")
    assert [each["offer_price"] for each in client.offers(product="mug")[0]["items"][1]["variants"]][-1] == "9.00"
    assert client.offers(product="cap-xl")[0]["list_price"] == "12.80"
    client.feed("cap-s", parent_id="cap", price="7")  # a quarter off leaves 5.25
    assert client.offers(product="mug") == []


def test_the_feed_is_followed_after_the_night_has_merged_its_files(client):
    config, today = client.service.config, datetime.now(UTC)
    client.feed("jam", price="3")
    client.feed("jam", in_stock=False)
    with mock.patch("bundling_tasks.inputs.sources.feeds.datetime", now=lambda _: today + timedelta(days=2)):
        expire_inbox(config)
    assert len(client.logged(inbox.PRODUCTS)) == 1
    client.service.refresh()
    client.feed("mug", in_stock=False)
    assert client.pairs(product="tea") == Client(client.shop).pairs(product="tea") == []


@pytest.mark.heavy
def test_rules_and_sales_start_and_end_at_the_shops_midnight(copied):
    pairs = copied.export("product_bundles").query("rank == 1 and discount == 0.1").drop_duplicates("addon_id")
    pairs = pairs[~pairs.focal_id.isin(pairs.addon_id)]
    friday, saturday, sunday = (LAST_DAY + timedelta(days=later) for later in (3, 4, 5))
    campaign, excluded, on_sale = (pairs.iloc[n] for n in range(3))
    rules = f"""rule,product_id,addon_id,value,start,end
approve,{campaign.focal_id},{campaign.addon_id},5%,{friday},{friday}
approve,{excluded.focal_id},{excluded.addon_id},5%,,
exclude,{excluded.addon_id},,,{saturday},
approve,{on_sale.focal_id},{on_sale.addon_id},5%,,
"""
    copied.write("rules.csv", rules)
    header, *rows = (copied.path / "catalog.csv").read_text().splitlines()
    sale = {True: f",0.01,{saturday},{saturday}", False: ",,,"}
    rows = [row + sale[row.split(",")[0] == on_sale.addon_id] for row in rows]
    copied.write("catalog.csv", "\n".join([f"{header},sale_price,sale_start,sale_end", *rows]))
    copied.config.write_text(copied.config.read_text().replace("[input]\n", '[input]\nrules = "rules.csv"\n'))
    assert main(["apply", "--config", str(copied.config)]) == 0
    copied.config.write_text(copied.config.read_text().replace("[input]\n", '[input]\ntimezone = "Asia/Tokyo"\n'))
    client = Client(copied)

    def offered_at(day, seconds=0):
        midnight = datetime.fromisoformat(f"{day}T00:00+09:00").timestamp()
        with mock.patch("time.time", return_value=midnight + seconds):
            return [bool(client.offers(product=each.focal_id)) for each in (campaign, excluded, on_sale)]

    assert offered_at(friday, -1) == [False, True, True]
    assert offered_at(friday) == offered_at(saturday, -1) == [True, True, True]
    assert offered_at(saturday) == [False, False, False]
    assert offered_at(sunday) == [False, False, True]


def test_a_snapshot_that_is_replaced_is_closed(client):
    gc.disable()
    try:
        for _ in range(5):
            client.publish()
            client.offers(product="tea")
        snapshots = [file.path for file in psutil.Process().open_files() if file.path.startswith(str(client.shop.path))]
    finally:
        gc.enable()
    assert len(snapshots) == 1


def test_a_large_malformed_report_takes_little_memory(client):
    body = json.dumps({"orders": [{"lines": [{}] * 1000}] * 375})
    headers = {"Authorization": f"Bearer {client.service.keys.shop[0]}", "Content-Type": "application/json"}
    tracemalloc.start()
    status = client.post("/v1/shop/orders", content=body, headers=headers).status_code
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert status == 422 and len(body) > 1.5e6 and peak < 60e6
