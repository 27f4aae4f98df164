"""What the night makes of a shop's feed."""

from pathlib import Path

import pandas as pd
import pytest

from bundling_tasks.cli import main
from bundling_tasks.core import inbox, tables
from bundling_tasks.demo.simulated import LAST_DAY
from bundling_tasks.experiment.sales import bundle_sales
from bundling_tasks.experiment.spending import load_spending
from bundling_tasks.inputs.sources.feeds import expire_inbox
from tests.serving.client import Client
from tests.serving.snapshots import publish
from tests.shops import HEADER

NOON = f"{LAST_DAY}T12:00:00Z"


def lines(**totals):
    return [{"product_id": product, "quantity": 1, "total": total} for product, total in totals.items()]


def order(number, shopper, status="placed", **totals):
    return {
        "order_id": number,
        "shopper": shopper,
        "status": status,
        "placed_at": NOON,
        "currency": "EUR",
        "lines": lines(**totals),
    }


def spent(shop):
    return load_spending(shop.run("pairs", checks=False)).groupby("user_id").revenue.sum().to_dict()


def test_each_order_counts_once_as_it_was_last_reported_less_its_refunds(shop):
    shop.write(
        "events/export.csv", f"{HEADER}{NOON},customer-7,purchase,tea,1,,1,3.50\n{NOON},dan,purchase,jam,4,,1,2\n"
    )
    client = Client(shop)
    sent = [
        order("1", "ann", tea="3.50", mug="5.40"),
        order("2", "bob", jam="2.25"),
        order("3", "cat", tea="3.50", bun="0.80"),
    ]
    refund = {"refund_id": "r", "order_id": "3", "refunded_at": f"{LAST_DAY}T18:00:00Z", "lines": lines(tea="3.50")}
    for _ in range(2):
        client.as_shop("orders", orders=sent)
        client.as_shop("refunds", refunds=[refund])
    client.as_shop("orders", orders=[order("2", "bob", "cancelled", jam="2.25")])
    assert spent(shop) == pytest.approx({"ann": 8.9, "cat": 0.8, "dan": 2})

    assert main(["forget", "cat", "--config", str(shop.config)]) == 0
    assert {record["order_id"] for record in client.logged(inbox.ORDERS)} == {"1", "2"}
    client.as_shop("orders", orders=sent[2:])
    assert set(spent(shop)) == {"ann", "dan"}


def test_the_feed_decides_price_and_stock_and_the_file_the_rest(shop):
    client, tea = Client(shop), {"product_id": "tea", "name": "Tee", "currency": "EUR", "image": "/tea.png"}
    client.as_shop("orders", orders=[order("1", "ann", tea="3.50")])
    client.as_shop("products", products=[tea | {"price": "4", "in_stock": True}])
    client.as_shop("products", products=[tea | {"price": "5", "in_stock": False}])
    products = shop.run("catalog").read(tables.PRODUCTS).set_index("product_id")
    assert products.loc["tea", ["name", "aisle", "price", "in_stock", "image"]].tolist() == [
        "Green tea",
        "Hot",
        5,
        False,
        "/tea.png",
    ]
    assert products.price["mug"] == 6


def test_the_inbox_drops_what_is_old_and_passes_over_a_write_that_was_cut_short(shop):
    client = Client(shop)
    client.as_shop("orders", orders=[order("1", "ann", tea="3.50")])
    [path] = map(Path, inbox.files(client.service.config, inbox.ORDERS))
    path.with_name("2001-01-01-old.jsonl").write_text(path.read_text().replace("ann", "bob"))
    path.write_text(path.read_text() + '{"order_id": "2", "pla')
    assert len(client.logged(inbox.ORDERS)) == 2
    expire_inbox(client.service.config)
    assert [record["shopper"] for record in client.logged(inbox.ORDERS)] == ["ann"]


def test_two_fed_products_that_are_each_others_parent_stand_alone(shop):
    client = Client(shop)
    client.as_shop("orders", orders=[order("1", "ann", tea="3.50")])
    for product, parent in (("a", "b"), ("b", "a"), ("c", "a")):
        client.feed(product, parent_id=parent, price="1")
    night = shop.run("catalog")
    assert {"a", "b"} <= set(night.read(tables.PRODUCTS).product_id)
    assert night.read(tables.VARIANTS).set_index("product_id").parent_id["c"] == "a"


def test_a_shopper_whom_the_shop_erases_is_gone_after_the_next_ingest(shop):
    client = Client(shop)
    client.as_shop("orders", orders=[order("1", "past-ann", tea="3.50"), order("2", "bob", jam="2.25")])
    assert set(spent(shop)) == {"past-ann", "bob"}
    assert client.as_shop("erasures", shoppers=["past-ann"]).json() == {"stored": 1}
    assert set(spent(shop)) == {"bob"}
    assert not any(b"past-ann" in file.read_bytes() for file in (shop.path / "lake/inbox").rglob("*.jsonl"))


def test_an_erasure_is_tried_again_once_a_damaged_file_is_back(shop):
    client = Client(shop)
    client.as_shop("orders", orders=[order("2", "bob", jam="2.25")])
    spent(shop)
    client.as_shop("erasures", shoppers=["ann"])
    kept = shop.write("lake/experiments/t/kept.parquet", "PAR1, and cut short")
    spent(shop)
    pd.DataFrame({"user_id": ["ann", "bob"]}).to_parquet(kept)
    spent(shop)
    assert pd.read_parquet(kept).user_id.tolist() == ["bob"] and client.logged(inbox.ERASURES) == []


def test_sales_are_counted_in_their_own_currency_and_each_of_an_orders(shop):
    publish(shop.configure(currency="EUR"))
    client = Client(shop)
    token = client.tokens("tea")[0]

    def sale(revenue, given, quantity=1):
        return {"token": token, "revenue": revenue, "discount_given": given, "quantity": quantity}

    at_home = order("1", None, tea="9") | {"bundles": [sale("17.88", "1.22", 2), sale("10", "1")]}
    client.as_shop(
        "orders", orders=[at_home, order("2", None, tea="900") | {"currency": "JPY", "bundles": [sale(1400, 100)]}]
    )
    night = shop.run("exposures", checks=False)
    sales = bundle_sales(night, night.read(tables.EXPOSURES), night.read(tables.PRODUCTS)).set_index("currency")
    assert sales[["orders", "sold", "revenue", "discount_given"]].T.to_dict("list") == {
        "EUR": [1, 3, 27.88, 2.22],
        "JPY": [1, 1, 1400, 100],
    }
