"""Sets, multi-buys, choices and one price for the whole, through the service."""

import time
from collections import Counter
from datetime import UTC, datetime, timedelta
from decimal import ROUND_HALF_UP, Decimal
from functools import cache
from itertools import combinations
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bundling_tasks.experiment.assignment import is_held_out
from bundling_tasks.offers import cart
from bundling_tasks.offers.promotions import spread
from tests.offers.known_carts import PRICES, PROMOTION_CARTS, PROMOTIONS
from tests.serving.client import Client
from tests.serving.snapshots import HOLDOUT, SALT, publish
from tests.serving.test_carts import sizes, taken_off
from tests.shops import Folder

ALL = "pair,set,multi_buy"
BREAKFAST = {
    "product_id": "tea",
    "addon_id": "bun",
    "addon_2_choices": "jam;mug",
    "price": "6.00",
    "campaign": "Mornings",
}
TIERS = [{"product_id": "cap", "quantity": 3, "value": "20%"}, {"product_id": "cap", "quantity": 2, "value": "10%"}]


@pytest.fixture
def client(shop):
    publish(shop, promotions=[BREAKFAST, *TIERS])
    return Client(shop)


@pytest.fixture(scope="module")
def known(tmp_path_factory):
    shop = Folder(tmp_path_factory.mktemp("known")).configure()
    shown = {name: {"price": price} for name, price in PRICES.items() if "-" not in name}
    shown["teapot"] = {"price": 18, "variants": sizes("teapot", {"small": 18, "large": 24.95})}
    publish(shop, [("pen", "tea", 0.1, 0.01)], shown=shown, promotions=PROMOTIONS)
    return Client(shop)


def total_of(client, holds, tokens):
    lines = [(name, quantity, Decimal(PRICES[name])) for name, quantity in holds.items()]
    return sum(quantity * price for _, quantity, price in lines) - sum(taken_off(client.priced(lines, tokens)))


def test_the_known_carts_cost_what_they_do_on_paper(known):
    tokens = known.tokens("pasta", "notebook", "teapot", "sauce", kinds=ALL)
    for each in PROMOTION_CARTS:
        assert str(total_of(known, each["holds"], tokens)) == each["total"], each["why"]


def saving_of(group):
    """What the best offer that these very units make takes off them, from the rules' own words."""
    price = {name: Decimal(PRICES[name]) for name in group}
    listed = sum(price[name] for name in group)

    def off(share, *names):
        return sum((price[name] * Decimal(share)).quantize(Decimal("0.01"), ROUND_HALF_UP) for name in names)

    if all(name.startswith("teapot") for name in group):
        return off("0.15", *group) if len(group) == 2 else listed - 45
    offers = {
        ("pasta", "sauce", "tea"): lambda: listed - 11,
        ("notebook", "pasta", "sauce"): lambda: listed - 11,
        ("notebook", "pen", "tea"): lambda: off("0.2", "pen", "tea"),
        ("pasta", "sauce"): lambda: price["pasta"],
        ("sauce", "tea"): lambda: price["tea"],
        ("pen", "tea"): lambda: off("0.1", "tea"),
    }
    return offers.get(group, Decimal)()


@cache
def most_saved(units):
    first, *rest = units or [None]
    options = [most_saved(tuple(rest))] if units else [Decimal(0)]
    for others in {each for size in (1, 2) for each in combinations(rest, size)}:
        left = tuple(sorted((Counter(rest) - Counter(others)).elements()))
        options.append(saving_of((first, *others)) + most_saved(left))
    return max(options)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(sorted(PRICES)), min_size=3, max_size=11))
def test_any_cart_costs_the_least_of_all_ways_to_group_its_units(known, units):
    tokens = known.tokens("pasta", "notebook", "teapot", "sauce", "pen", kinds=ALL)
    listed = sum(Decimal(PRICES[name]) for name in units)
    assert total_of(known, Counter(units), tokens) == listed - most_saved(tuple(sorted(units)))


def test_a_cart_with_too_many_ways_to_try_still_gets_every_group(known, monkeypatch):
    monkeypatch.setattr(cart, "MOST_WAYS", 2)
    lines = [("teapot-small", 1, 18)] * 9
    assert sum(taken_off(known.priced(lines, known.tokens("teapot", kinds=ALL)[1:]))) == 27


@settings(max_examples=100, derandomize=True)
@given(st.lists(st.integers(0, 10**6), min_size=1, max_size=6), st.floats(0, 1))
def test_a_spread_adds_up_and_is_within_a_cent_of_each_share(weights, share):
    total = int(share * sum(weights))
    parts = spread(total, weights)
    assert sum(parts) == total and all(0 <= part <= weight for part, weight in zip(parts, weights, strict=True))
    assert all(
        abs(part * sum(weights) - total * weight) <= sum(weights) for part, weight in zip(parts, weights, strict=True)
    )


def test_a_storefront_gets_only_the_kinds_that_it_can_charge(client):
    assert [offer["kind"] for offer in client.offers(product="tea")] == ["pair", "pair"]
    first, *pairs = client.offers(product="tea", kinds=ALL)
    assert (first["kind"], first["list_price"], first["bundle_price"], len(pairs)) == ("set", "6.55", "6.00", 2)
    # 0.55 over 3.50, 0.80 and 2.25 is 29.4, 6.7 and 18.9 cents.
    assert [item["offer_price"] for item in first["items"]] == ["3.21", "0.73", "2.06"]
    assert [option["id"] for option in first["items"][2]["options"]] == ["jam", "mug"]
    assert {item["quantity"] for offer in (first, *pairs) for item in offer["items"]} == {1}

    tiers = client.offers(product="cap-l", kinds="multi_buy")
    assert [(each["items"][0]["quantity"], each["bundle_price"]) for each in tiers] == [(2, "19.80"), (3, "26.40")]
    assert [option["id"] for option in tiers[0]["items"][0]["options"]] == ["cap-l", "cap-m"]
    assert client.get("/v1/offers", params={"product": "tea", "kinds": "sets"}).status_code == 422


def test_one_price_is_spread_over_what_may_be_discounted_and_holds_only_at_home(client):
    tokens = client.tokens("tea", kinds="set")
    lines = [("tea", 2, "3.50"), ("bun", 2, "0.80", {"discountable": False}), ("mug", 2, "6.05", {"total": "10.00"})]
    answer = client.priced(lines, tokens)
    assert taken_off(answer) == [Decimal("2.72"), 0, Decimal("3.88")]  # twice 3.30, as 3.50 is to 5.00
    [bundle] = answer["bundles"]
    assert (bundle["revenue"], bundle["products"]) == ("12.00", ["tea", "bun", "mug"])
    abroad = client.priced(lines, tokens, currency="USD")
    assert not abroad["bundles"] and abroad["lapsed"]


def choices(client):
    return [
        [option["id"] for option in offer["items"][2]["options"]] for offer in client.offers(product="tea", kinds="set")
    ]


def test_a_choice_goes_when_it_sells_out_is_blocked_or_would_make_a_loss(client):
    client.feed("jam", in_stock=False)
    assert choices(client) == [["mug"]]
    client.feed("mug", in_stock=False)
    assert choices(client) == []
    client.feed("jam", in_stock=True)
    client.feed("mug", in_stock=True)

    client.publish(promotions=[BREAKFAST], blocked=[("jam", "tea")])
    assert choices(client) == [["mug"]]
    client.publish(promotions=[BREAKFAST])
    tokens = client.tokens("tea", kinds="set")
    costs = {"tea": {"cost": 1}, "bun": {"cost": 0.2}, "jam": {"cost": 1}, "mug": {"cost": 4.8}}
    client.publish(promotions=[BREAKFAST], shown=costs)
    assert choices(client) == [["jam"]]
    assert not client.priced([("tea", 1, "3.50"), ("bun", 1, "0.80"), ("mug", 1, "6.05")], tokens)["bundles"]


def test_a_token_gets_the_worse_of_its_own_terms_and_todays(client):
    [token], lines = client.tokens("tea", kinds="set"), [("tea", 1, "3.50"), ("bun", 1, "0.80"), ("jam", 1, "2.25")]
    for price, saved, refusal in (("5.00", "0.55", None), ("6.25", "0.30", "withdrawn")):
        client.publish(promotions=[BREAKFAST | {"price": price}])
        assert sum(taken_off(client.priced(lines, [token]))) == Decimal(saved)
        assert client.refusal(token, None) == refusal
    client.publish()
    assert client.priced(lines, [token])["lapsed"] == [{"token": token, "reason": "withdrawn"}]


def test_a_campaign_starts_and_ends_at_midnight_with_no_run(client):
    first = datetime.now(UTC).date() + timedelta(days=7)
    client.publish(promotions=[BREAKFAST | {"start": str(first), "end": str(first + timedelta(days=1))}])
    now = time.time()
    for days, count in ((0, 0), (6, 0), (7, 1), (8, 1), (9, 0)):
        with mock.patch("time.time", return_value=now + days * 86400):
            assert len(choices(client)) == count


def test_the_shops_live_prices_replace_the_snapshots(client):
    token = client.tokens("cap", kinds="multi_buy")[0]
    lines = [
        {"id": "7", "product_id": "cap-m", "quantity": 1, "price": "10.00"},
        {"id": "8", "product_id": "cap-l", "quantity": 1, "price": "12.00", "total": "10.00"},
    ]
    offer = client.as_shop("prices", token=token, lines=lines, currency="EUR").json()
    options = [(each["id"], each["price"], each["offer_price"]) for each in offer["items"][0]["options"]]
    assert options == [("7", "10.00", "9.00"), ("8", "10.00", "10.00")] and offer["bundle_price"] == "18.00"
    assert client.as_shop("prices", token=token, lines=[], currency="EUR").json()["reason"] == "withdrawn"


def test_an_order_is_offered_an_add_on_at_full_price_and_its_sale_is_known(client):
    offer = client.offers(cart=["tea", "mug"], ordered=True, shopper="ann")[0]
    assert (offer["kind"], offer["bundle_price"]) == ("after_order", offer["list_price"])
    [item] = offer["items"]
    assert item["product_id"] == "cap"
    [bundle] = client.priced([("cap-m", 1, "9.00")], [offer["token"]], "carts", shopper="ann")["bundles"]
    assert bundle["discount_given"] == "0.00" and client.logged()[0]["kind"] == "after_order"


def test_a_test_of_the_approved_offers_covers_every_kind_and_one_of_arms_keeps_its_page(client):
    names = [f"s{number}" for number in range(40)]
    held, shown = (
        next(name for name in names if is_held_out(SALT, name, HOLDOUT) == wanted) for wanted in (True, False)
    )
    client.publish(promotions=[BREAKFAST, *TIERS], arms=["mug"])
    assert [offer["kind"] for offer in client.offers(product="tea", kinds=ALL, shopper=shown)] == ["pair"]

    client.publish(promotions=[BREAKFAST, *TIERS], arms=["mug"], approved=True)
    withheld = client.get("/v1/offers", params={"product": "cap", "kinds": "multi_buy", "shopper": held}).json()
    assert withheld["offers"] == [] and client.event(withheld["token"], "holdout") == 204
    assert client.event(client.tokens("tea", kinds=ALL, shopper=shown)[0]) == 204
    logged = sorted((each["action"], each["kind"], each["test"], each.get("campaign")) for each in client.logged())
    assert logged == [("holdout", "multi_buy", "t", None), ("view", "set", "t", "Mornings")]
