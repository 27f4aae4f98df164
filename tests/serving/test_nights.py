"""The service on real nights: what publishing gives it, and what the next night makes of its log."""

import re
from datetime import timedelta
from pathlib import Path
from unittest import mock

import pandas as pd
import pytest

from bundling_tasks.catalog import decisions
from bundling_tasks.cli import main
from bundling_tasks.core import inbox, tables
from bundling_tasks.demo.simulated import LAST_DAY
from bundling_tasks.experiment.plans import load_plans
from bundling_tasks.pipeline.runner import run_stages
from bundling_tasks.serving.keys import visitor_tag
from bundling_tasks.warehouse.publish import warehouse
from tests.serving.client import Client
from tests.shops import notes

NEXT_DAY = LAST_DAY + timedelta(days=1)


class Seller(Client):
    def bundling(self, *words):
        assert main([*map(str, words), "--config", str(self.shop.config)]) == 0
        self.service.refresh()

    def decide(self, *rules):
        self.shop.write("rules.csv", "\n".join(["rule,product_id,addon_id", *map(",".join, rules)]))
        self.bundling("apply")

    def reprice(self, product_id, **values):
        catalog = pd.read_csv(self.shop.path / "catalog.csv", dtype=str)
        catalog.loc[catalog.product_id == product_id, list(values)] = list(values.values())
        catalog.to_csv(self.shop.path / "catalog.csv", index=False)
        self.bundling("apply")

    def query(self, sql, *values):
        with warehouse(self.service.config, write=False) as database:
            return database.run(sql, values).fetchall()

    def visitor(self, number):
        return f"{number}.{visitor_tag(self.service.keys.shop[0], str(number))}"

    def see(self, product, shopper):
        answer = self.get("/v1/offers", params={"product": product, "shopper": shopper}).json()
        token = answer.get("token") or answer["offers"][0]["token"]
        assert self.event(token, "holdout" if "token" in answer else "view") == 204
        return answer["offers"] and token


@pytest.fixture
def seller(copied):
    copied.write("rules.csv", "rule,product_id,addon_id\n")
    copied.write("bundling.toml", re.sub(r"(?m)^\[input\]$", '[input]\nrules = "rules.csv"', copied.config.read_text()))
    with mock.patch("bundling_tasks.serving.service.now", return_value=f"{NEXT_DAY}T12:00:00+00:00"):
        yield Seller(copied)


@pytest.fixture
def pairs(finished):
    """Three strong bundles with no product in common."""
    strong = finished.export("product_bundles").query("strength == 'strong' and rank == 1")
    strong = strong[strong.addon_id > strong.focal_id].drop_duplicates("addon_id")
    strong = strong[~strong.focal_id.isin(strong.addon_id)]
    return list(zip(strong.focal_id[:3], strong.addon_id[:3], strict=True))


def test_it_offers_what_is_approved_until_one_setting_opens_every_strong_bundle(seller, pairs):
    assert [seller.pairs(product=focal) for focal, _ in pairs] == [[], [], []]
    seller.decide(("approve", *pairs[0]), ("pin", *pairs[1]))
    assert [seller.pairs(product=focal) for focal, _ in pairs] == [pairs[:1], pairs[1:2], []]
    [(price,)] = seller.query("SELECT bundle_price FROM approved_bundles WHERE focal_id = ?", pairs[0][0])
    assert float(seller.offers(product=pairs[0][0])[0]["bundle_price"]) == pytest.approx(price, abs=0.011)
    seller.shop.add('[serving]\noffer = "strong"')
    seller.decide(("block", *pairs[0]))
    assert pairs[0] not in seller.pairs(product=pairs[0][0]) and seller.pairs(product=pairs[2][0])[0] == pairs[2]
    assert not re.search("cost|margin|tax_rate|scopes", seller.get("/v1/offers", params={"product": pairs[2][0]}).text)


def test_a_block_on_the_page_reaches_shoppers_before_anything_is_scored_again(seller, pairs):
    seller.decide(("approve", *pairs[0]), ("approve", *pairs[1]))
    decisions.record(seller.service.config, "block", *reversed(pairs[0]), "editor")
    with mock.patch("bundling_tasks.pipeline.republishing.run_stages"):
        seller.bundling("apply")
    assert [seller.pairs(product=focal) for focal, _ in pairs[:2]] == [[], pairs[1:2]]


def test_the_services_log_is_read_beside_a_file_of_exposures(seller, pairs, finished):
    seller.decide(("approve", *pairs[0]))
    seller.see(pairs[0][0], seller.visitor(1))
    run_stages(night := seller.shop.night(NEXT_DAY), ["exposures"])
    assert night.rows(tables.EXPOSURES) == finished.night().rows(tables.EXPOSURES) + 1


def test_an_allocation_counts_only_once_it_is_published_and_a_rollback_is_served_with_todays_approvals(
    seller, pairs, truth
):
    seller.bundling("experiment", "start", "t", "--adaptive")
    (seller.shop.path / "exposures/test.csv").unlink()  # which spares the next night a fit
    truth.write_day(seller.shop.path, NEXT_DAY)
    night = seller.shop.run("adapt", NEXT_DAY)
    [plan] = load_plans(night.config)
    assert plan.allocation_nights(night.config) == [str(LAST_DAY)]
    run_stages(night, ["publish"])
    assert plan.allocation_nights(night.config) == [str(LAST_DAY), str(NEXT_DAY)]

    seller.decide(("approve", *pairs[0]))
    assert seller.get("/healthz").json()["night"] == str(NEXT_DAY)
    seller.bundling("rollback")
    assert seller.get("/healthz").json()["night"] == str(LAST_DAY) and seller.pairs(product=pairs[0][0]) == pairs[:1]


def test_a_test_follows_todays_prices_and_checks_and_ends_when_it_is_stopped(seller, pairs, capsys):
    def assigned(shopper):
        in_sql = seller.query("SELECT addon_id, bundle_price FROM assigned_bundle('t', ?, ?)", shopper, focal)
        served = seller.offers(product=focal, shopper=shopper)
        served = [(offer["items"][1]["product_id"], float(offer["bundle_price"])) for offer in served]
        assert [addon for addon, _ in served] == [addon for addon, _ in in_sql]
        assert dict(served) == pytest.approx(dict(in_sql), abs=0.011)
        return served

    focal = pairs[0][0]
    seller.bundling("experiment", "start", "t", "--holdout", "0")
    assert "not approved" in capsys.readouterr().out
    before = {str(shopper): assigned(str(shopper)) for shopper in range(40)}
    [(addon, _)] = before["0"]
    seller.reprice(focal, price="50")
    seller.reprice(addon, price="100", cost="80")
    assert assigned("0") == [(addon, 140)]
    seller.reprice(addon, cost="95")  # it would now sell at a loss
    assert assigned("0") == [] and any(map(assigned, before))
    seller.bundling("experiment", "stop", "t")
    assert not any(map(assigned, before))


def test_a_test_of_the_approved_bundles_shows_nothing_else_and_follows_a_withdrawal(seller, pairs):
    seller.decide(("approve", *pairs[0]), ("approve", *pairs[1]))
    seller.bundling("experiment", "start", "t", "--approved", "--holdout", "0.5")
    assert sorted(seller.query("SELECT focal_id, addon_id FROM experiment_plan")) == sorted(pairs[:2])
    seen = [tuple(seller.pairs(product=pairs[0][0], shopper=str(shopper))) for shopper in range(60)]
    assert set(seen) == {(), (pairs[0],)}
    seller.decide(("approve", *pairs[1]))
    assert not any(seller.pairs(product=pairs[0][0], shopper=str(shopper)) for shopper in range(60))


@pytest.mark.parametrize("levels", [[], ["--discounts", "0.08,0.1"]])
def test_a_cut_reaches_the_shoppers_of_a_test_and_a_rise_does_not(seller, pairs, levels):
    def approve(share):
        seller.shop.write("rules.csv", f"rule,product_id,addon_id,value\napprove,{focal},{addon},{share}\n")
        seller.bundling("apply")

    def discounts():
        return {offer["discount"] for n in range(20) for offer in seller.offers(product=focal, shopper=str(n))}

    focal, addon = pairs[0]
    approve("9%")
    seller.bundling("experiment", "start", "t", "--approved", "--holdout", "0.1", *levels)
    at_start, tokens = discounts(), [token for n in range(20) for token in seller.tokens(focal, shopper=str(n))]
    assert at_start == ({"0.08", "0.1"} if levels else {"0.09"})
    approve("12%")
    assert discounts() == at_start
    approve("5%")
    assert discounts() == {"0.05"} and seller.query("SELECT DISTINCT discount FROM experiment_plan") == [(0.05,)]
    assert seller.priced([(focal, 1, 1000), (addon, 1, 1000)], tokens)["lines"][1]["discount"] == "50.00"


def test_a_repeat_counts_once_a_flood_changes_nothing_and_a_shopper_can_be_forgotten(seller, pairs, truth):
    def next_night():
        night = seller.shop.run("publish", NEXT_DAY)
        views = ("bundle_sales", "experiment_results", "experiment_health", "ranked_bundles")
        return night, {view: seller.query(f"SELECT * FROM {view} ORDER BY ALL") for view in views}

    (seller.shop.path / "exposures/test.csv").unlink()
    truth.write_day(seller.shop.path, NEXT_DAY)
    seller.bundling("experiment", "start", "t")
    tokens = {seller.visitor(n): seller.see(pairs[n % 3][0], seller.visitor(n)) for n in range(120)}
    shown = [shopper for shopper, token in tokens.items() if token]
    for shopper in shown[:10] * 2:
        seller.event(tokens[shopper])
        seller.as_shop("carts", token=tokens[shopper], shopper=shopper)
    _, honest = next_night()
    assert seller.query("SELECT sum(views), sum(carts) FROM bundle_sales") == [(len(shown), 10)]

    config = seller.service.config
    view = next(record for record in seller.logged() if record["action"] == "view")
    for number in range(30):
        seller.see(pairs[0][0], f"bot-{number}")
    bot = seller.logged()[-1]
    flood = [bot | {"id": f"flood-{n}", "shopper": f"bot-{n}", "action": "view"} for n in range(20_000)]
    inbox.append(config, inbox.EXPOSURES, "other-copy", flood + [view] * 5000)
    night, flooded = next_night()
    assert flooded == honest and "ids that the shop did not issue" in notes(night)

    seller.bundling("forget", shown[0])
    stored = b"".join(Path(uri).read_bytes() for uri in inbox.files(config, inbox.EXPOSURES))
    assert shown[0].encode() not in stored and shown[1].encode() in stored
    seller.event(tokens[shown[0]])
    run_stages(night, ["exposures"])
    assert set(shown) - set(night.read(tables.EXPOSURES).user_id) == {shown[0]}
