import base64
import json
import time
from collections import Counter
from contextlib import contextmanager
from unittest import mock

import jwt
import pytest

from bundling_tasks.core import inbox
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.experiment.assignment import assign, is_held_out
from tests.serving.client import Client
from tests.serving.snapshots import HOLDOUT, OFFERS, SALT, publish

SHOPPERS = [f"s{number}" for number in range(200)]
HELD_OUT = next(shopper for shopper in SHOPPERS if is_held_out(SALT, shopper, HOLDOUT))
SHOWN = [shopper for shopper in SHOPPERS if not is_held_out(SALT, shopper, HOLDOUT)]
LINE = {"product_id": "tea", "quantity": 1, "total": "3.50"}
ORDER = {"order_id": "1", "placed_at": "2026-03-01T12:00:00Z", "currency": "EUR", "lines": [LINE]}


@pytest.fixture
def client(shop):
    publish(shop)
    return Client(shop)


@contextmanager
def a_day_later():
    with mock.patch("time.time", return_value=time.time() + 86_401):
        yield


def test_it_offers_nothing_until_a_night_is_published_and_outlives_a_damaged_snapshot(shop, caplog):
    client = Client(shop)
    assert client.get("/healthz").json() == {"night": None, "test": None} and client.offers(product="tea") == []
    client.publish()
    next(shop.path.glob("lake/serving/*.json")).write_text('{"file": "gone.sqlite"}')
    client.service.refresh()
    assert client.pairs(product="tea") == [("tea", "mug"), ("tea", "jam")] and "bundling apply" in caplog.text


def test_an_offer_is_priced_as_on_paper_and_may_not_be_cached(client):
    response = client.get("/v1/offers", params={"product": "tea", "shopper": "ann"})
    offer = response.json()["offers"][0]
    # A tenth of 6.05 is 0.605, and the half cent goes to the shopper.
    assert (offer["list_price"], offer["bundle_price"], offer["currency"]) == ("9.55", "8.94", "EUR")
    assert response.headers["cache-control"] == "no-store"
    claims = jwt.decode(offer["token"], client.service.keys.signing[0], ["HS256"])
    assert [claims[name] for name in ("sub", "main", "addon", "discount")] == ["ann", "tea", "mug", 0.1]
    caps = client.offers(product="mug")[0]["items"][1]["variants"]
    assert [cap["offer_price"] for cap in caps] == ["6.00", "6.75", "8.25"]
    [large] = client.offers(product="cap-l")
    assert (large["items"][0]["variant_id"], large["list_price"]) == ("cap-l", "11.80")
    assert client.pairs(product="cap-l") == [("cap", "bun")] and client.pairs(product="' OR 1 --") == []


def test_a_cart_gets_the_best_add_on_for_all_of_it_and_nothing_that_it_holds_or_blocks(client):
    # Jam has 1 - 0.96 * 0.97 = 6.9% from the two, and the mug 5% from one.
    assert client.pairs(cart=["tea", "bun"]) == [("tea", "jam"), ("tea", "mug")]
    assert client.pairs(cart=["tea", "jam"]) == [("tea", "mug")]
    assert client.pairs(product="mug", cart=["cap-l"]) == []
    assert client.pairs(product="tea", cart=["jam"], completing=True) == [("tea", "jam"), ("tea", "mug")]
    assert client.pairs(cart=["cap", "mug", "tea"])[0] == ("tea", "jam")  # which saves 0.45, and the bun 0.08
    client.publish(blocked=[("mug", "bun")])
    assert client.pairs(cart=["tea", "bun"]) == [("tea", "jam")]


def test_a_discount_cannot_be_forged_deepened_moved_or_kept_for_ever(client):
    token = client.offers(product="tea", shopper="ann")[0]["token"]
    terms = client.as_shop("check", token=token, shopper="ann").json()
    assert (terms["main"], terms["addon"], terms["discount"]) == ("tea", "mug", "0.1")
    header, _, signature = token.split(".")
    claims = jwt.decode(token, options={"verify_signature": False}) | {"discount": 0.9}
    deeper = base64.urlsafe_b64encode(json.dumps(claims).encode()).decode().rstrip("=")
    key_id = {"kid": jwt.get_unverified_header(token)["kid"]}
    unsigned, own_key = jwt.encode(claims, None, "none", key_id), jwt.encode(claims, "k" * 32, "HS256", key_id)
    for forged in (f"{header}.{deeper}.{signature}", unsigned, own_key, "x"):
        assert client.refusal(forged, "ann") == "invalid" and client.event(forged) == 403
    assert client.refusal(token, "bob") == client.refusal(token, None) == "other_shopper"
    with a_day_later():
        assert client.refusal(token, "ann") == "expired" and client.event(token) == 403
    for offers in (OFFERS[1:], [("tea", "mug", 0.05, 0.05)]):
        client.publish(offers=offers)
        assert client.refusal(token, "ann") == "withdrawn"
    assert client.logged() == []


def test_a_test_assigns_as_the_warehouse_does_and_a_shopper_keeps_their_bundle(client):
    client.publish(arms=["jam", "bun"])
    first = {shopper: client.offers(product="tea", shopper=shopper) for shopper in SHOWN[:30]}
    addons = {shopper: offer["items"][1]["product_id"] for shopper, [offer] in first.items()}
    assert addons == {shopper: ["jam", "bun"][assign(SALT, shopper, "tea", 2)[0]] for shopper in first}
    assert min(Counter(addons.values()).values()) > 8
    assert client.pairs(product="tea") == [("tea", "mug"), ("tea", "jam")]  # no consent, so no test

    client.publish(arms=["cap", "-jam", "-bun"], night="2026-03-02")
    ann, bob = SHOWN[:2]
    token = first[ann][0]["token"]
    with a_day_later():
        assert client.pairs(product="tea", shopper=ann, token=token) == [("tea", addons[ann])]
    assert client.pairs(product="tea", shopper=bob, token=token) == [("tea", "cap")]

    client.publish(arms=["cap", "-jam", "-bun"], ends=time.time() - 1)
    assert client.pairs(product="tea", shopper=ann, token=token)[0] == ("tea", "mug")
    assert client.get("/healthz").json()["test"] is None


def test_a_held_out_shopper_gets_a_token_that_buys_nothing(client):
    client.publish(arms=["jam"])
    for product in ("tea", "mug"):  # the mug is not on test
        answer = client.get("/v1/offers", params={"product": product, "shopper": HELD_OUT}).json()
        assert answer["offers"] == [] and client.refusal(answer["token"], HELD_OUT) == "invalid"
    assert [client.event(answer["token"], action) for action in ("view", "holdout")] == [403, 204]
    assert client.event(client.offers(product="tea", shopper=SHOWN[0])[0]["token"], "holdout") == 403
    assert [(record["shopper"], record["action"]) for record in client.logged()] == [(HELD_OUT, "holdout")]


def test_only_the_shop_reports_carts_and_orders_and_times_and_discounts_are_ours(client):
    token = client.offers(product="tea", shopper="ann")[0]["token"]
    assert [client.event(token, action) for action in ("cart", "purchase")] == [422, 422]
    for route in ("check", "carts", "orders", "refunds", "products", "erasures"):
        for headers in ({}, {"Authorization": f"Bearer {token}"}):
            assert client.post(f"/v1/shop/{route}", json={"token": token}, headers=headers).status_code == 401
    assert client.event(token, discount=0.9, at="2001-01-01") == 204
    [view] = client.logged()
    assert view["discount"] == 0.1 and view["at"] > "2025"


def test_without_consent_a_bundle_can_be_bought_and_nothing_is_logged(client):
    token = client.offers(product="tea")[0]["token"]
    assert client.event(token) == 403 and client.as_shop("carts", token=token).json()["addon"] == "mug"
    assert client.logged() == []


def test_a_feed_keeps_listed_fields_only_and_takes_no_e_mail_address_for_an_id(client):
    private = ORDER | {"email": "ann@example.com", "lines": [LINE | {"gift_note": "ann@example.com"}]}
    assert client.as_shop("orders", orders=[private]).json() == {"stored": 1}
    refused = client.as_shop("orders", orders=[ORDER | {"shopper": "ann@example.com"}])
    assert refused.status_code == 422 and "orders.0.shopper" in refused.json()["detail"]
    assert "example.com" not in refused.text + str(client.logged(inbox.ORDERS))


def test_keys_are_shared_and_rotated(shop, client, monkeypatch):
    token, old = client.offers(product="tea", shopper="ann")[0]["token"], client.service.keys.signing[0]
    assert (shop.path / "serving-keys.json").stat().st_mode & 0o077 == 0
    assert Client(shop).refusal(token, "ann") is None
    monkeypatch.setenv("BUNDLING_SIGNING_KEYS", f"{'n' * 32},{old}")
    newer = Client(shop).offers(product="tea", shopper="ann")[0]["token"]
    assert Client(shop).refusal(token, "ann") is None
    monkeypatch.setenv("BUNDLING_SIGNING_KEYS", "n" * 32)
    assert [Client(shop).refusal(each, "ann") for each in (token, newer)] == ["invalid", None]
    monkeypatch.setenv("BUNDLING_SIGNING_KEYS", "short")
    with pytest.raises(BundlingError, match=r"BUNDLING_SIGNING_KEYS.*openssl"):
        Client(shop)


def test_origins_and_sizes_are_limited(shop):
    client = Client(shop.add('[serving]\norigins = ["https://shop.example"]'))
    ours, other = (client.get("/healthz", headers={"Origin": f"https://{name}.example"}) for name in ("shop", "other"))
    assert ours.headers["access-control-allow-origin"] == "https://shop.example" and other.status_code == 403
    assert client.event("x" * 9000) == 413
    assert client.get("/v1/offers", params={"product": "x" * 17_000}).status_code == 414


def test_an_address_that_asks_too_often_is_refused_and_the_shop_is_not(shop):
    client = Client(shop.add("[serving]\nrequests_per_minute = 3"))
    with mock.patch("bundling_tasks.serving.limits.time", monotonic=lambda: 0):
        assert [client.get("/healthz").status_code for _ in range(4)] == [200, 200, 200, 429]
        assert client.as_shop("orders", orders=[]).status_code == 200
    assert client.get("/healthz").status_code == 200


def test_views_cannot_fill_the_part_of_the_inbox_that_orders_need(shop):
    publish(shop.add("[serving]\ninbox_gb = 0.00001"))
    client = Client(shop)
    token = client.offers(product="tea", shopper="ann")[0]["token"]
    answers = [client.event(token) for _ in range(50)]
    assert answers[-1] == 503 and answers.count(204) == len(client.logged()) > 30
    assert client.as_shop("orders", orders=[ORDER]).status_code == 200 and client.offers(product="tea")
