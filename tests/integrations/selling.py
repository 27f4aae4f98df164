"""What the tests of real shops share: the bundling side of a shop, and a shopper's browser."""

import io
from contextlib import redirect_stdout
from datetime import UTC, datetime

import pandas as pd

from bundling_tasks.cli import main
from bundling_tasks.warehouse.publish import warehouse
from tests.offers.known_carts import PROMOTIONS
from tests.shops import Folder


class Seller(Folder):
    def bundling(self, *words):
        with redirect_stdout(io.StringIO()) as printed:
            assert main([*map(str, words), "--config", str(self.config)]) == 0
        return printed.getvalue()

    def run_tonight(self):
        """The day is not over, so it has fewer orders than usual."""
        self.bundling("run", "--date", datetime.now(UTC).date(), "--accept-volume")

    def query(self, sql):
        with warehouse(self.night().config, write=False) as database:
            return database.frame(sql)


def known_promotions(id_of=str):
    """The rules file that approves them, under the shop's own ids."""

    def cell(column, value):
        return (
            ";".join(str(id_of(name)) for name in value.split(";")) if column.endswith(("_id", "_choices")) else value
        )

    rows = [{"rule": "approve"} | {column: cell(column, value) for column, value in row.items()} for row in PROMOTIONS]
    return pd.DataFrame(rows, dtype=object).to_csv(index=False)


def new_page(browser, url, **options):
    """A new shopper, whose browser reaches only this machine."""
    page = browser.new_context(base_url=url, viewport={"width": 1200, "height": 1600}, **options).new_page()
    page.route(lambda address: not address.startswith("http://127.0.0.1:"), lambda route: route.abort())
    return page


def open_offer(page, path):
    page.goto(path)
    page.wait_for_selector("bundling-offer[data-loaded]", state="attached")
    return page.locator("bundling-offer")
