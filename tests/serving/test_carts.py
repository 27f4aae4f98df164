"""A cart's price, through the service, against totals from paper and against trying every way to pair its units."""

import time
from decimal import ROUND_HALF_UP, Decimal
from functools import cache
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bundling_tasks.core import inbox
from tests.offers.known_carts import CARTS, OFFERS, PRICES
from tests.serving.client import Client
from tests.serving.snapshots import publish
from tests.shops import Folder


def sizes(parent, prices, costs=None):
    return [
        {"variant_id": f"{parent}-{size}", "label": size, "price": price} | ({"cost": costs[size]} if costs else {})
        for size, price in prices.items()
    ]


def taken_off(answer):
    return [Decimal(line["discount"]) for line in answer["lines"]]


@pytest.fixture
def client(shop):
    publish(shop, shown={"mug": {"cost": 5}})
    return Client(shop)


def test_the_known_carts_cost_what_they_do_on_paper(shop):
    shown = {name: {"price": price} for name, price in PRICES.items() if "-" not in name}
    shown["teapot"] = {"price": 18, "variants": sizes("teapot", {"small": 18, "large": 24.95})}
    publish(shop, [(*pair, 0.1, 0.01) for pair in OFFERS], shown=shown)
    client = Client(shop)
    tokens = client.tokens(*(main for main, _ in OFFERS))
    for cart in CARTS:
        lines = [(name, quantity, Decimal(PRICES[name])) for name, quantity in cart["holds"].items()]
        total = sum(quantity * price for _, quantity, price in lines) - sum(taken_off(client.priced(lines, tokens)))
        assert str(total) == cart["total"], cart["why"]


# Three offers make a ring, in which no split into main products and add-ons is best. `d` may be offered with each.
SHARES = {("a", "b"): 0.1, ("b", "c"): 0.25, ("c", "a"): 0.5, ("a", "d"): 0.2, ("d", "b"): 1.0}
COSTS = {"a-s": 2, "a-l": 4, "b-s": None, "b-l": None, "c-s": 1, "c-l": 3, "d-s": 5, "d-l": 7}
CENTS = st.integers(1, 3000).map(lambda cents: Decimal(cents) / 100)
LINE = st.tuples(
    st.sampled_from(sorted(COSTS)), st.integers(1, 2), CENTS, st.sampled_from([0, 0, 5, 30]), st.booleans()
)


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    shop, shown = Folder(tmp_path_factory.mktemp("ring")).configure(), {}
    for name in "abcd":
        costs = None if name == "b" else {size: COSTS[f"{name}-{size}"] for size in "sl"}
        shown[name] = {"price": 20, "variants": sizes(name, {"s": 20, "l": 33.35}, costs)}
    publish(shop, [(*pair, share, 0.01) for pair, share in SHARES.items()], shown=shown)
    client = Client(shop)
    return client, client.tokens(*"abcd")


def with_shops_offer(line):
    _, _, price, percent_off, _ = line
    return price - (price * percent_off / 100).quantize(Decimal("0.01"))


def as_sent(line):
    variant, quantity, price, _, is_discountable = line
    return variant, quantity, price, {"total": str(quantity * with_shops_offer(line)), "discountable": is_discountable}


def most_saved(lines):
    """By trying every pair of units that is left, again and again."""

    def saving(main, addon):
        share = Decimal(str(SHARES.get((main[0][0], addon[0][0]), 0)))
        offered = addon[2] - (addon[2] * share).quantize(Decimal("0.01"), ROUND_HALF_UP)
        costs = COSTS[main[0]], COSTS[addon[0]]
        loses = offered < (costs[1] or 0) or (None not in costs and with_shops_offer(main) + offered <= sum(costs))
        return 0 if loses or not addon[4] else max(with_shops_offer(addon) - offered, 0)

    @cache
    def best(left):
        pairs = [(i, j) for i, _ in enumerate(left) for j, _ in enumerate(left) if i != j and left[i] and left[j]]
        rests = {pair: tuple(units - (n in pair) for n, units in enumerate(left)) for pair in pairs}
        return max((saving(lines[i], lines[j]) + best(rest) for (i, j), rest in rests.items()), default=0)

    return best(tuple(line[1] for line in lines))


@settings(max_examples=150)
@given(st.lists(LINE, min_size=2, max_size=5), st.randoms())
def test_any_cart_gets_the_cheapest_total_in_any_order_and_never_costs_more_or_sells_below_cost(ring, lines, random):
    client, tokens = ring
    answer = client.priced(map(as_sent, lines), tokens)
    assert min(taken_off(answer)) >= 0 and sum(taken_off(answer)) == most_saved(lines)
    for bundle in answer["bundles"]:
        addon, each = lines[int(bundle["lines"][1])], Decimal(bundle["discount_given"]) / bundle["quantity"]
        assert not each or with_shops_offer(addon) - each >= (COSTS[addon[0]] or 0)
    for number, line in enumerate(lines):
        assert sum(each["quantity"] for each in answer["bundles"] if str(number) in each["lines"]) <= line[1]
    one_by_one = [as_sent((line[0], 1, *line[2:])) for line in lines for _ in range(line[1])]
    shuffled = client.priced(random.sample(one_by_one, len(one_by_one)), random.sample(tokens, len(tokens)))
    assert sum(taken_off(shuffled)) == sum(taken_off(answer))


def test_the_price_shown_for_every_choice_of_variants_is_charged(ring):
    client, _ = ring
    offers = [offer for main in "abcd" for offer in client.offers(product=main)]
    assert len(offers) == len(SHARES)
    for offer in offers:
        mains, addons = (item["variants"] for item in offer["items"])
        for chosen in ((main, addon) for main in mains for addon in addons):
            answer = client.priced([(each["variant_id"], 1, each["price"]) for each in chosen], [offer["token"]])
            assert taken_off(answer) == [Decimal(each["price"]) - Decimal(each["offer_price"]) for each in chosen]


def test_each_discount_is_named_and_needs_a_token_that_still_stands(client):
    lines, [mug, _] = [("tea", 2, "3.50"), ("mug", 2, "6.05"), ("unknown", 1, 1)], client.tokens("tea", shopper="ann")
    answer = client.priced(lines, [mug, "forged"])
    assert answer["lines"][1] == {"id": "1", "discount": "1.22", "label": "10% off Mug, with Tea"}
    assert [answer["bundles"][0][name] for name in ("quantity", "revenue", "discount_given")] == [2, "17.88", "1.22"]
    assert client.priced(lines, [])["bundles"] == []
    with mock.patch("time.time", return_value=time.time() + 86_401):
        assert client.priced(lines, [mug])["lapsed"] == [{"token": mug, "reason": "expired"}]
    client.publish(offers=[("tea", "mug", 0.05, 0.05)])
    assert client.priced(lines, [mug])["lines"][1]["discount"] == "0.60"
    client.publish(offers=[("tea", "jam", 0.05, 0.05)])
    assert client.priced(lines, [mug])["lapsed"] == [{"token": mug, "reason": "withdrawn"}]


def test_a_token_is_said_to_have_lapsed_although_the_snapshot_no_longer_knows_the_carts_variant(client):
    [token] = client.tokens("cap")
    client.publish(offers=[("tea", "jam", 0.05, 0.05)], shown={"cap": {"variants": []}})
    answer = client.priced([("cap-m", 1, 9), ("bun", 1, "0.80")], [token])
    assert answer["lapsed"] == [{"token": token, "reason": "withdrawn"}]


@pytest.mark.parametrize(
    ("mug", "more", "discount"),
    [
        (("5.56",), {}, "0.56"),
        (("5.55",), {}, "0.00"),  # 4.99, and it costs 5
        (("6.05", {"tax_rate": 0.2}), {}, "0.00"),
        (("995",), {"currency": "JPY"}, "100"),
        (("5",), {"currency": "GBP"}, "0.50"),  # its cost in pounds is not known
    ],
)
def test_a_live_price_is_judged_against_the_cost(client, mug, more, discount):
    answer = client.priced([("tea", 1, "3.50"), ("mug", 1, *mug)], client.tokens("tea"), **more)
    assert answer["lines"][1]["discount"] == discount


def test_a_cart_is_logged_only_for_the_visitor_who_was_shown_the_offer(client):
    lines, tokens = [("tea", 1, "3.50"), ("mug", 1, "6.05")], client.tokens("tea", shopper="ann")
    for shopper in (None, "ann-elsewhere", "ann"):
        assert client.priced(lines, tokens, "carts", shopper=shopper)["lines"][1]["discount"] == "0.61"
    assert [(each["shopper"], each["action"], each["addon"]) for each in client.logged(inbox.EXPOSURES)] == [
        ("ann", "cart", "mug")
    ]
