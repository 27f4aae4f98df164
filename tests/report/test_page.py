import io

import openpyxl
import pandas as pd
import pytest

from bundling_tasks.cli import main
from bundling_tasks.pipeline import stages
from bundling_tasks.pipeline.runner import run_stages
from bundling_tasks.report import page

HOSTILE = "=1+1</script><img src=x onerror=\"document.title='hacked'\"><b>&amp;"
SHOWN = HOSTILE.replace("<b>&amp;", "&")  # a shop's own formatting is read as a shopper sees it


@pytest.fixture(scope="module")
def hostile(two_nights, tmp_path_factory):
    """Every product's name, and an aisle's, is markup and a formula."""
    shop = two_nights.copy(tmp_path_factory.mktemp("hostile") / "shop")
    catalog = pd.read_csv(shop.path / "catalog.csv")
    catalog.assign(name=HOSTILE + catalog.name, aisle=catalog.aisle.replace("Coffee", HOSTILE)).to_csv(
        shop.path / "catalog.csv", index=False
    )
    run_stages(shop.night(), [*stages.APPLY[:-1], "exhibits", "report"])
    return shop


def opened(browser, shop, width=1280):
    tab = browser.new_context(offline=True, viewport={"width": width, "height": 800}).new_page()
    problems = []
    tab.on("pageerror", lambda error: problems.append(error))
    tab.on("request", lambda request: request.url.endswith("report.html") or problems.append(request.url))
    tab.goto(f"file://{shop.night().folder}/report.html")
    for chart in tab.locator(".chart, #map").all():
        chart.scroll_into_view_if_needed()
        chart.locator("svg").first.wait_for()
    return tab, problems


@pytest.mark.parametrize("width", [1280, 375])
def test_a_merchandiser_can_pick_an_aisle_and_look_up_a_product_offline(browser, finished, truth, width):
    tab, problems = opened(browser, finished, width)
    tab.select_option("#aisle", "Coffee")
    tab.click("#more")
    bundles = finished.export("bundles").query("aisle == 'Coffee'")
    assert tab.locator("#ranked .pair").all_inner_texts() == list(bundles.focal_name + " + " + bundles.addon_name)
    tab.fill("#search", truth.catalog.product_id[0])
    assert tab.locator("#complement li").first.inner_text() == truth.catalog.name[6]
    assert tab.locator("#substitute li").count() == 5 and tab.locator("#own .pair").count() == 5
    assert tab.locator("article", has_text="How each arm did").locator("tr").count() >= 5
    assert tab.evaluate("document.documentElement.scrollWidth") <= width
    assert problems == []


def test_names_stay_text_and_a_guess_is_not_shown_as_measured(browser, hostile):
    tab, problems = opened(browser, hostile)
    assert tab.locator("#ranked .pair").first.inner_text().startswith(SHOWN)
    assert tab.title() != "hacked" and tab.locator("img").count() == 0 and problems == []
    assert SHOWN in tab.locator(".chart.wide .ytick").all_text_contents()
    assert "%" not in tab.locator("#ranked").inner_text().replace("% off", "")
    assert (
        tab.locator("#test .missing", has_text="needs an experiment").count()
        == tab.locator("#test article").count()
        == 9
    )


def test_names_stay_text_in_spreadsheets(hostile, tmp_path, capsys):
    assert main(["export", "--config", str(hostile.config), "--excel", str(tmp_path / "b.xlsx")]) == 0
    sheet = openpyxl.load_workbook(tmp_path / "b.xlsx")["bundles"]
    assert sheet["E1"].value == "focal_name" and sheet["E2"].value.startswith(SHOWN) and sheet["E2"].data_type == "s"
    assert sheet.max_row == len(hostile.export("bundles")) + 1 and sheet["J2"].data_type == "n"
    assert main(["export", "bundles", "--config", str(hostile.config)]) == 0
    assert pd.read_csv(io.StringIO(capsys.readouterr().out)).focal_name.str.startswith("'=1+1").all()


def test_a_report_that_cannot_be_drawn_does_not_hold_back_publishing(copied, monkeypatch, capsys):
    monkeypatch.setattr(page, "get_plotlyjs", lambda: 1 / 0)
    (copied.path / "warehouse.duckdb").rename(copied.path / "old.duckdb")
    assert main(["apply", "--config", str(copied.config)]) == 0
    assert "Published 2026-03-10" in (log := capsys.readouterr().err) and "report could not be drawn" in log
