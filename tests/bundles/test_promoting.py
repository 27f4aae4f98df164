"""Sets, multi-buys and choices from the rules file, through a night to the service and back."""

from datetime import timedelta
from unittest import mock

import pandas as pd
import pytest

from bundling_tasks.cli import main
from bundling_tasks.core import tables
from bundling_tasks.demo.simulated import LAST_DAY
from bundling_tasks.experiment.assignment import is_held_out
from bundling_tasks.experiment.plans import load_plans
from tests.serving.client import Client

ALL = "pair,set,multi_buy"
ANY_MUG = {"product_id": "p0", "addon_category": "mugs", "addon_2_id": "p18"}


@pytest.fixture
def shop(costed_trade, tmp_path):
    return costed_trade.copy(tmp_path / "shop")


def apply(shop, *rows):
    shop.write("rules.csv", pd.DataFrame([{"rule": "approve"} | row for row in rows]).to_csv(index=False))
    return main(["apply", "--config", str(shop.config)])


def mugs(shop):
    offers = Client(shop).offers(product="p0", kinds="set")
    return [sorted(option["id"] for option in offer["items"][1]["options"]) for offer in offers]


def test_the_rules_cut_the_discount_take_out_choices_and_say_why_an_offer_is_refused(shop):
    rules = [
        ANY_MUG | {"value": "30%"},
        {"rule": "max_discount", "value": "20%"},
        {"rule": "max_discount", "addon_id": "p12", "value": "5%"},
        {"rule": "block", "product_id": "p18", "addon_id": "p13"},
        {"rule": "exclude", "product_id": "p14"},
        {"product_id": "p1", "quantity": 3, "price": "7"},
        {"product_id": "p2", "addon_id": "p15", "addon_2_id": "nothing"},
        {"product_id": "p3", "addon_id": "p15", "price": "15"},
    ]
    assert apply(shop, *rules) == 0
    assert mugs(shop) == [["p15", "p16", "p17"]]
    assert Client(shop).offers(product="p0", kinds="set")[0]["discount"] == "0.2"
    results = shop.export("rule_results").set_index("number").result
    assert results[1] == "applied" and "no margin" in results[6]
    assert "no product that the catalogue lists" in results[7] and "max_discount" in results[8]


def test_a_free_add_on_needs_a_pin_where_it_has_a_cost(shop):
    free = {"product_id": "p23", "addon_choices": "p0;p1", "value": "100%"}
    for rule, prices in (("approve", []), ("pin", ["28.00"])):
        assert apply(shop, free | {"rule": rule}) == 0
        assert [offer["bundle_price"] for offer in Client(shop).offers(product="p23")] == prices


def test_while_a_night_is_held_back_a_sold_out_choice_and_a_withdrawn_offer_still_go(shop):
    assert apply(shop, ANY_MUG, {"product_id": "p1", "quantity": 2, "value": "10%"}) == 0
    catalog = pd.read_csv(shop.path / "catalog.csv")
    in_cents = catalog.assign(
        price=catalog.price * 100, in_stock=~catalog.product_id.isin(["p12", "p13", "p14", "p15"])
    )
    shop.write("catalog.csv", in_cents.to_csv(index=False))
    assert apply(shop, ANY_MUG) == 1
    assert mugs(shop) == [["p16", "p17"]] and not Client(shop).offers(product="p1", kinds=ALL)


def test_a_test_of_the_approved_offers_counts_the_shoppers_of_a_multi_buy(shop):
    assert apply(shop, {"product_id": "p1", "quantity": 2, "value": "10%", "campaign": "Two"}) == 0
    assert main(["experiment", "start", "t", "--approved", "--holdout", "0.5", "--config", str(shop.config)]) == 0
    client, [plan], day = Client(shop), load_plans(shop.night().config), LAST_DAY + timedelta(days=1)
    shoppers, noon, orders = [f"s{number}" for number in range(100)], f"{day}T12:00:00+00:00", []
    with (
        mock.patch("bundling_tasks.serving.service.now", lambda: noon),
        mock.patch("bundling_tasks.serving.keys.Keys.issued_by_shop", lambda *_: True),
    ):
        for shopper in shoppers:
            answer = client.get("/v1/offers", params={"product": "p1", "kinds": ALL, "shopper": shopper}).json()
            tokens = [offer["token"] for offer in answer["offers"]]
            client.event(*([tokens[0], "view"] if tokens else [answer["token"], "holdout"]))
            line = {"product_id": "p1", "quantity": 2 if tokens else 1, "total": 10.8 if tokens else 6}
            bundles = client.priced([("p1", 2, 6)], tokens, currency="XXX")["bundles"]
            about = {"order_id": shopper, "shopper": shopper, "placed_at": noon, "currency": "XXX"}
            orders.append(about | {"lines": [line], "bundles": bundles})
        assert client.as_shop("orders", orders=orders).is_success
    night = shop.run("publish", day, accept_volume=True)

    offered = sum(not is_held_out(plan.salt, each, 0.5) for each in shoppers)
    earned = night.read(tables.EARNINGS).set_index("measure")
    assert earned.shoppers["margin"] == offered and earned.gain["margin"] == pytest.approx(4.8 - 2.4)
    [sold] = night.read(tables.OFFER_SALES).itertuples()
    assert (sold.name, sold.campaign, sold.views, sold.orders) == ("2 × Tea no. 2", "Two", offered, offered)
    assert (sold.discount_given, sold.margin) == pytest.approx((1.2 * offered, 6 * offered))
