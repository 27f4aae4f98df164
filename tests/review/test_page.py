"""The Bundles page in a real browser, beside what the service then gives a shopper."""

import time
from datetime import UTC, datetime, timedelta
from unittest import mock

import pandas as pd
import pytest
from playwright.sync_api import expect

from bundling_tasks.catalog import records_of, todays_rules
from bundling_tasks.cli import main
from bundling_tasks.demo.simulated import LAST_DAY
from bundling_tasks.experiment.assignment import is_held_out
from bundling_tasks.experiment.plans import load_plans
from bundling_tasks.review.shop_products import matching
from bundling_tasks.warehouse.publish import warehouse
from tests.review.desk import desk
from tests.serving.client import Client

TODAY, NEXT_DAY = datetime.now(UTC).date(), LAST_DAY + timedelta(days=1)
ALL = "pair,set,multi_buy"
expect.set_options(timeout=20_000)


@pytest.fixture
def shop(costed_trade, tmp_path):
    return costed_trade.copy(tmp_path / "shop")


@pytest.fixture
def page(shop, browser):
    with desk(shop) as address, browser.new_context(locale="en-GB") as context:
        tab, faults = context.new_page(), []
        tab.on("pageerror", faults.append)
        tab.goto(address)
        tab.locator("#bundles li").first.wait_for()
        yield tab
        assert not faults


def press(within, name):
    within.get_by_role("button", name=name, exact=True).click()


def publish(page):
    press(page, "Publish")
    expect(page.locator("#job")).to_contain_text("Published at")


def with_rules(shop, page, *rows):
    shop.write("rules.csv", pd.DataFrame([{"rule": "approve"} | row for row in rows]).to_csv(index=False))
    assert main(["apply", "--config", str(shop.config)]) == 0
    press(page, "Campaigns")
    expect(page.locator("#count")).to_contain_text("Approved offers")


def row_of(page, focal, addon):
    return page.locator(f"li[data-focal='{focal}'][data-addon='{addon}']")


def rules(shop, *columns):
    return sorted(tuple(rule[name] for name in columns) for rule in records_of(todays_rules(shop.night().config)))


def pick(page, place, query, name):
    page.get_by_label(f"{place}: name or id").fill(query)
    page.locator("#editor").get_by_role("button", name=name).click()


def test_a_campaign_is_made_starts_by_itself_is_bought_and_is_counted(shop, page):
    first, last = TODAY + timedelta(days=7), TODAY + timedelta(days=13)
    press(page, "New offer")
    pick(page, "Main product", "tea no. 1", "Tea no. 1 id p0")
    page.get_by_label("Add-on 1: category").select_option("Mugs")
    press(page, "One more add-on")
    pick(page, "Add-on 2", "biscuits", "Any of these 6")
    page.get_by_label("Kind of price").select_option("price")
    for label, text in (("Price", "40"), ("Campaign", "Tea <b>time</b>"), ("First day", first), ("Last day", last)):
        page.locator("#editor").get_by_label(label, exact=True).fill(str(text))
    expect(page.locator("#preview b")).to_have_text("40.00")
    press(page, "Save the offer")
    expect(page.locator("#bundles")).to_contain_text("Coming")
    publish(page)
    expect(page.locator("#bundles li")).to_contain_text("Starts by itself on")

    client, noon = Client(shop), f"{NEXT_DAY}T12:00:00+00:00"
    assert client.offers(product="p0", kinds=ALL) == []
    with (
        mock.patch("time.time", return_value=time.time() + 7 * 86400),
        mock.patch("bundling_tasks.serving.service.now", lambda: noon),
    ):
        [offer] = client.offers(product="p0", kinds=ALL, shopper="bo")
        assert [len(item["options"]) for item in offer["items"]] == [1, 6, 6] and offer["bundle_price"] == "40.00"
        bundles = client.priced([("p0", 2, 5), ("p13", 2, 18), ("p20", 2, 25)], [offer["token"]], currency="XXX")[
            "bundles"
        ]
    order = {"order_id": "x", "placed_at": noon, "currency": "XXX", "bundles": bundles}
    assert client.as_shop(
        "orders", orders=[order | {"lines": [{"product_id": "p0", "quantity": 2, "total": 9}]}]
    ).is_success
    shop.run("publish", NEXT_DAY, accept_volume=True)

    # Twice 48.00 for 40.00, at a cost of two fifths of 48.00.
    with warehouse(shop.night().config) as database:
        sold = database.run("SELECT campaign, orders, revenue, discount_given, margin FROM campaign_sales").fetchall()
        assert sold == [("Tea <b>time</b>", 1, 80, 16, pytest.approx(41.6))]
        assert database.run("SELECT kind, bundle_price, first_day FROM approved_offers").fetchall() == [
            ("set", 40, first)
        ]
    press(page, "Sales")
    expect(page.locator("tbody tr").first).to_have_text("Tea <b>time</b>0180.0016.0041.60")
    expect(page.locator(".bars span")).to_have_count(28)
    page.get_by_label("To", exact=True).fill(str(LAST_DAY))
    expect(page.locator("#sales")).to_contain_text("No offer was seen or sold")


def test_the_price_is_shown_as_it_is_typed_and_a_loss_is_asked_about(shop, page):
    capped = {"rule": "max_discount", "product_id": "p1", "value": "3%"}
    with_rules(shop, page, capped, *({"product_id": f"p{n}", "addon_id": f"p{n + 12}", "value": "0%"} for n in (0, 1)))
    row = row_of(page, "p1", "p13")
    row.get_by_role("spinbutton").fill("25")
    expect(row.locator(".price")).to_contain_text("23.46")  # 6.00 and 18.00 less 3%
    expect(row).to_contain_text("Shoppers get 3% off and not 25%, because a max_discount rule")

    row = row_of(page, "p0", "p12")
    for share, question in (("100", "would make no margin"), ("55", "very deep"), ("70", "below its cost")):
        row.get_by_role("spinbutton").fill(share)
        press(row, "Save discount")
        expect(page.locator("#question")).to_contain_text(question)
        press(page, "Save it all the same" if share == "70" else "Cancel")
    expect(page.locator("#pending")).to_have_text("1 not live yet")
    publish(page)
    expect(row).to_contain_text("Live.")
    assert Client(shop).offers(product="p0")[0]["bundle_price"] == "10.10"


def test_live_is_what_a_shopper_gets(shop, page):
    over = {"product_id": "p1", "quantity": 2, "value": "10%", "end": "2020-01-01", "campaign": "Old"}
    with_rules(shop, page, over, *({"product_id": "p0", "addon_id": f"p{n}"} for n in range(12, 16)))
    served = [addon for _, addon in Client(shop).pairs(product="p0")]
    [left_out] = {f"p{n}" for n in range(12, 16)} - set(served)
    expect(row_of(page, "p0", served[0])).to_contain_text("Live.")
    expect(row_of(page, "p0", served[2])).to_contain_text("In reserve")
    expect(row_of(page, "p0", left_out)).to_contain_text("Not on sale, because a product has 3 offers at most")
    expect(page.locator("#bundles h2")).to_have_text(["Running", "Over"])


def test_nothing_typed_or_pressed_is_lost_and_undo_takes_back_one_step(shop, page):
    rows = page.locator("#bundles li")
    count, typed_in = rows.count(), rows.nth(5).get_attribute("data-focal")
    rows.nth(5).get_by_role("spinbutton").fill("17")
    rows.first.focus()
    page.keyboard.type("aaaa")
    expect(page.locator("#pending")).to_have_text("4 not live yet")
    assert rules(shop, "rule") == [("approve",)] * 4
    page.locator("#approve-all").click()
    expect(page.locator("#pending")).to_have_text(f"{count} not live yet")
    assert dict(rules(shop, "product_id", "value"))[typed_in] == 0.17
    press(page, "Undo that")
    expect(page.locator("#pending")).to_have_text("4 not live yet")

    press(page, "Decisions")
    [(focal, addon, before), *_] = [rule[1:] for rule in rules(shop, "rule", "product_id", "addon_id", "value")]
    row = row_of(page, focal, addon)
    row.get_by_role("spinbutton").fill("22")
    press(row, "Save discount")
    expect(row.get_by_role("button", name="Save discount")).to_be_hidden()
    press(row, "Undo")
    expect(row.get_by_role("spinbutton")).to_have_value(f"{100 * before:g}")
    expect(row).to_contain_text("Approved by ann")

    press(row, "Another add-on")
    pick(page, "Add-on 1", "p23", "Biscuits no. 6")
    press(page, "Save the offer")
    expect(row).to_have_count(0)
    press(row_of(page, focal, "p23"), "Undo")
    expect(row).to_have_count(1)
    expect(row_of(page, focal, "p23")).to_have_count(0)


def test_an_approval_of_the_rules_file_keeps_its_end_when_it_is_edited(shop, page):
    end = str(TODAY + timedelta(days=30))
    with_rules(shop, page, {"product_id": "p0", "addon_id": "p12", "value": "10%", "end": end})
    page.get_by_role("spinbutton").fill("20")
    press(page, "Save discount")
    expect(page.locator("#pending")).to_have_text("1 not live yet")
    publish(page)
    press(page, "Decisions")
    expect(page.locator("#count")).to_have_text("Decisions: 1.")
    expect(page.locator("#pending")).to_have_text("")
    assert rules(shop, "value", "end") == [(0.2, end)]
    press(page.locator("#bundles"), "Undo")
    expect(page.locator("#bundles")).to_contain_text("Approved in the rules file.")
    assert rules(shop, "value", "end") == [(0.1, end)]


def test_a_test_says_how_long_it_takes_covers_a_multi_buy_and_starts_again_once_it_is_stopped(shop, page):
    press(page, "New offer")
    page.get_by_label("A multi-buy").check()
    pick(page, "Product", "p0", "Tea no. 1")
    press(page, "One more tier")
    page.get_by_label("Discount", exact=True).last.fill("20")
    expect(page.locator("#preview b")).to_have_text(["9.00", "12.00"])
    press(page, "Save the offer")
    steps = [
        ("Start a test", "too small ever", "Look again on"),
        ("Stop the test", "result so far is kept", "was stopped"),
        ("Start a test", "too small ever", "it has had 0 shoppers"),
    ]
    for name, asked, said in steps:
        page.locator("#test", has_text=name).click()
        expect(page.locator("#question")).to_contain_text(asked)
        press(page.locator("#question"), name)
        expect(page.locator("#answer")).to_contain_text(said)

    plan, client = load_plans(shop.night().config)[-1], Client(shop)
    for shopper in map(str, range(40)):
        offers = client.offers(product="p0", kinds=ALL, shopper=shopper)
        assert len(offers) == (0 if is_held_out(plan.salt, shopper, plan.holdout) else 2)


def test_back_stays_on_the_page_and_a_phone_has_room(page):
    page.set_viewport_size({"width": 375, "height": 667})
    for tab in ("Aisles", "Sales"):
        press(page, tab)
    page.go_back()
    expect(page.locator("nav [aria-current=true]")).to_have_text("Aisles")
    press(page.locator("#bundles li").first, "Approve")
    expect(page.locator("#pending")).to_have_text("1 not live yet")
    assert page.locator("header").bounding_box()["height"] < 60
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_a_search_puts_whole_words_first():
    names = pd.Series(["battery for iphone 5 (max)", "x-doria case, iphone 7", "iphone xs", "iphone x 64gb", "ipad"])
    assert matching(names, "iPhone X").tolist() == [3, 1, 0, 2]
