"""The widget alone, in a plain page that talks straight to the service."""

import socket
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import pytest
from playwright.sync_api import expect

from bundling_tasks.core import inbox
from bundling_tasks.experiment.assignment import is_held_out
from bundling_tasks.serving.public_routes import WIDGET
from tests import servers
from tests.serving.snapshots import HOLDOUT, SALT, publish, serving

pytestmark = pytest.mark.heavy
LONGER_THAN_A_VIEW_MS = 1600


@pytest.fixture
def visit(shop, browser):
    def open_page(attributes, above="", language="en"):
        shop.write(
            "site/index.html",
            f'<!doctype html><html lang="{language}"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
            f'<body style="font-family: Georgia; color: rgb(1, 2, 3)">{above}<bundling-offer {attributes}></bundling-offer>'
            f'<p style="height: 500px">The rest</p><script async src="{url}/widget.js"></script>',
        )
        page = browser.new_page(viewport={"width": 320, "height": 640})
        page.goto(f"http://127.0.0.1:{site.server_port}/")
        page.wait_for_selector("bundling-offer[data-loaded]", state="attached")
        return page

    hostile = {"name": "<img src=x onerror=alert(1)>" + "W" * 60, "url": "javascript:alert(1)"}
    publish(shop, arms=["jam"], shown={"bun": hostile})
    handler = partial(SimpleHTTPRequestHandler, directory=shop.path / "site")
    with serving(shop) as (url, _), ThreadingHTTPServer(("127.0.0.1", 0), handler) as site:
        Thread(target=site.serve_forever, daemon=True).start()
        yield open_page
        site.shutdown()


def logged(shop):
    return [(record["shopper"], record["action"]) for record in inbox.read(shop.night().config, inbox.EXPOSURES)]


def test_it_works_by_keyboard_in_the_pages_font_colour_and_language(visit):
    page = visit('product="mug" text-add="Beide kaufen" text-saving="{price} gespart"', language="de")
    page.evaluate("addEventListener('bundling-add', event => window.chosen = event.detail.variants)")
    expect(page.locator("[part=price]")).to_have_text("Together: 12,80 € instead of 15,05 €. 2,25 € gespart.")
    expect(page.get_by_role("option", name="S (sold out)")).to_be_disabled()
    for key in ("Tab", "Tab", "Tab", "ArrowDown", "Tab", "Enter"):
        page.keyboard.press(key)
    button = page.get_by_role("button", name="Beide kaufen")
    expect(page.locator("[part=price]")).to_contain_text("14,30 €")
    expect(button).to_have_css("outline-style", "solid")
    expect(page.locator("[part=item]").last).to_contain_text("11,00 € 8,25 € 25 % off")
    expect(button).to_have_css("font-family", "Georgia")
    expect(button).to_have_css("color", "rgb(1, 2, 3)")
    assert page.evaluate("window.chosen") == ["", "cap-l"] and len(WIDGET) < 18_000


def test_a_variants_page_offers_that_variant_and_a_cart_only_what_it_lacks(visit):
    page = visit('product="cap-l"')
    expect(page.get_by_role("combobox")).to_have_value("cap-l")
    page.evaluate("document.querySelector('bundling-offer').setAttribute('variant', 'cap-m')")
    expect(page.locator("[part=price]")).to_contain_text("€9.72")
    page = visit("cart='[\"tea\"]'")
    expect(page.locator("[part=item]")).to_have_text(["Mug€6.05 €5.44 10% off"])
    expect(page.locator("[part=price]")).to_have_text("With your Tea. You save €0.61.")


def test_a_catalogues_text_stays_text_and_fits_a_phone(visit):
    page = visit('product="cap"')
    expect(page.get_by_text("<img src=x onerror=alert(1)>")).to_be_visible()
    assert page.locator("img").count() == 0 and page.get_by_role("link").all_inner_texts() == ["Cap"]
    assert page.evaluate("document.documentElement.scrollWidth") <= 320


@pytest.mark.parametrize("action", ["view", "holdout"])
def test_a_shopper_is_logged_only_once_the_place_has_been_seen(shop, visit, action):
    shopper = next(str(n) for n in range(99) if is_held_out(SALT, str(n), HOLDOUT) == (action == "holdout"))
    page = visit(f'product="tea" shopper="{shopper}"', above='<p style="height: 3000px"></p>')
    assert page.get_by_role("button").count() == (action == "view")
    page.evaluate("scrollTo(0, 2800); setTimeout(() => scrollTo(0, 0), 100)")  # only a glimpse
    page.wait_for_timeout(LONGER_THAN_A_VIEW_MS)
    assert logged(shop) == []
    page.evaluate("scrollTo(0, 2800)")
    assert servers.wait_for(lambda: logged(shop), 20, "the event") == [(shopper, action)]


def test_a_service_that_never_answers_leaves_the_page_as_it_was(visit):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        page = visit(f'product="tea" src="http://127.0.0.1:{silent.getsockname()[1]}/"')
    assert page.locator("bundling-offer").bounding_box()["height"] == 0
