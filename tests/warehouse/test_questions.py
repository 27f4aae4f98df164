"""The manual's queries, as a reader runs them, against answers that are worked out from the shop's own files."""

import re
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import duckdb
import numpy as np
import pandas as pd
import psycopg
import pytest

from bundling_tasks.core import tables
from bundling_tasks.demo.simulated import LAST_DAY, Shop, Size
from bundling_tasks.warehouse import publish
from tests.warehouse.publishing import at, put

WORTH, TOTALS, NO_BUNDLE, CHANGES, FRESH = re.findall(
    r"```sql\n(.*?)```", (Path(__file__).parents[2] / "docs/merchandiser.md").read_text(), re.DOTALL
)
SIZE = Size(products=120, aisles=4, categories=8, sessions=9000, days=12, viewers=0, longest_search=15)
NIGHTS = WEEK_AGO, BETWEEN, TONIGHT = [LAST_DAY - timedelta(days=back) for back in (7, 3, 0)]
FAR_EAST, FAR_WEST = "Pacific/Kiritimati", "Pacific/Pago_Pago"  # 25 hours apart, so never on the same date


def listed(shop, day):
    rows = shop.night(day).read(tables.BUNDLES)
    return {(row.aisle, frozenset((row.focal_name, row.addon_name))) for row in rows.itertuples()}


def commonest_addons(shop, day):
    return shop.night(day).read(tables.BUNDLES).addon_id.value_counts().index


@pytest.fixture(scope="module")
def week(built_once):
    """One add-on is out of stock on the second night alone, and another on the third."""

    def build(folder):
        simulated = Shop(SIZE)
        catalog = simulated.catalog.assign(in_stock=True)
        for back in range(SIZE.days):
            events = simulated.events(day := LAST_DAY - timedelta(days=back)).to_pandas()
            folder.write(f"events/{day}.csv", events[events.event_type == "purchase"].to_csv(index=False))
        folder.configure().write("catalog.csv", catalog.to_csv(index=False))
        folder.run("publish", WEEK_AGO)
        for day, sold_out in zip(NIGHTS[1:], commonest_addons(folder, WEEK_AGO), strict=False):
            folder.write("catalog.csv", catalog.assign(in_stock=catalog.product_id != sold_out).to_csv(index=False))
            folder.run("publish", day)

    return built_once("week", build)


@pytest.fixture
def ask(week, new_warehouse, tmp_path):
    """It runs a query with no more rights than a BI tool has. The lake fills the warehouse with the earlier nights."""
    url = new_warehouse()
    put(week, url, TONIGHT)

    def run(sql):
        if "://" not in url:
            with duckdb.connect(url, read_only=True) as connection:
                return connection.execute(sql).df(date_as_object=True)
        with psycopg.connect(url) as connection:
            connection.execute("SET ROLE bundling_reader")
            cursor = connection.execute(sql)
            return pd.DataFrame(cursor.fetchall(), columns=[column.name for column in cursor.description])

    run.url = url
    return run


def order_lines(shop):
    return pd.concat(map(pd.read_csv, sorted(shop.path.glob("events/*.csv"))), ignore_index=True).drop_duplicates()


def test_a_bundles_worth_follows_its_main_products_orders_and_adds_up_once(week, ask):
    best, rows = ask(WORTH), ask("SELECT * FROM ranked_bundles")
    assert len(best) > 10 and set(best.basis) == {"prior"} and best.extra_revenue_month.is_monotonic_decreasing
    assert best.extra_margin_month.between(best.extra_margin_month_low, best.extra_margin_month_high).all()

    # A month of the main product's orders, and the viewers that the paper's shop had for so many.
    orders = order_lines(week).groupby("product_id").order_id.nunique()
    viewers = rows.focal_id.map(orders) * 30 / SIZE.days / 0.039
    assert np.allclose(rows.extra_margin_month, rows.extra_margin * viewers / 1000, rtol=0.05, atol=0.01)

    counted, firsts = set(), rows.sort_values("rank").drop_duplicates("focal_id")
    expected = dict.fromkeys(rows.aisle, 0.0)
    for row in sorted(firsts.itertuples(), key=lambda row: -orders[row.focal_id]):
        if (pair := frozenset((row.focal_id, row.addon_id))) not in counted:
            counted.add(pair)
            expected[row.aisle] += row.extra_margin_month
    assert len(counted) < len(rows)
    assert ask(TOTALS).set_index("aisle").margin.to_dict() == pytest.approx(expected)

    pages = ask("SELECT * FROM product_bundles WHERE rank = 1")
    both_ways = pages.groupby([*np.sort(pages[["focal_id", "addon_id"]].to_numpy(), axis=1).T]).extra_revenue_to_sum
    assert both_ways.size().max() == 2 and set(both_ways.count()) == {1}
    assert ask("SELECT extra_revenue_to_sum FROM product_bundles WHERE rank > 1").isna().all(axis=None)


def test_each_product_has_its_sales_and_its_bundles_or_a_cause(week, ask):
    status, catalog = (
        ask("SELECT * FROM product_status").set_index("product_id"),
        pd.read_csv(week.path / "catalog.csv"),
    )
    assert sorted(status.index) == sorted(catalog.product_id)
    lines = order_lines(week)
    lines["paid"] = lines.get("quantity", 1) * lines.get(
        "price", lines.product_id.map(catalog.set_index("product_id").price)
    )
    sold = lines.groupby("product_id").agg(orders=("order_id", "nunique"), revenue=("paid", "sum"))
    assert np.allclose(status.revenue[sold.index], sold.revenue, atol=0.011)
    assert np.allclose(status.orders[sold.index], sold.orders, rtol=0.02, atol=1)  # two in one visit count as one
    pages = ask("SELECT focal_id FROM product_bundles").focal_id.value_counts()
    assert status.bundles.to_dict() == pages.reindex(status.index, fill_value=0).to_dict()
    assert (status.cause.notna() == (status.bundles == 0)).all()

    [sold_out] = catalog.name[~catalog.in_stock]
    assert ask(NO_BUNDLE).set_index("name").cause[sold_out] == "It is out of stock."


def test_changes_since_last_week_are_the_difference_of_the_two_lists_with_their_causes(week, ask):
    def as_set(rows, change):
        rows = rows[rows.change == change]
        return {(row.aisle, frozenset((row.focal_name, row.addon_name))) for row in rows.itertuples()}

    changes, (first, second, third) = ask(CHANGES), (listed(week, day) for day in NIGHTS)
    assert as_set(changes, "gone") == first - third != set() and as_set(changes, "new") == third - first != set()
    assert changes.cause.str.startswith("It went").eq(changes.change == "gone").all()
    names = pd.read_csv(week.path / "catalog.csv").set_index("product_id").name
    briefly_out, sold_out = names[commonest_addons(week, WEEK_AGO)[:2]]

    last_night = ask("SELECT * FROM bundle_changes")
    assert set(last_night.as_of_date) == {TONIGHT} and as_set(last_night, "gone") == second - third
    assert "It went because the add-on is out of stock." in set(last_night.cause[last_night.addon_name == sold_out])
    assert last_night.cause[last_night.addon_name == sold_out].str.contains("out of stock").all()

    history = ask("SELECT * FROM bundle_changes_history")
    for day, before, after in ((BETWEEN, first, second), (TONIGHT, second, third)):
        of_night = history[history.as_of_date == day]
        assert (as_set(of_night, "gone"), as_set(of_night, "new")) == (before - after, after - before)
    back = history[(history.addon_name == briefly_out) & (history.change == "new") & history.last_listed.notna()]
    assert set(back.last_listed) == {WEEK_AGO} and back.cause.str.contains("has ended: .*out of stock").all()
    assert history.cause.notna().all()


def test_freshness_goes_by_the_shops_clock(week, ask):
    for zone in (FAR_EAST, FAR_WEST):
        night = at(week, ask.url)
        config = night.config.model_copy(update={"input": night.config.input.model_copy(update={"timezone": zone})})
        before = datetime.now(UTC)
        publish.publish_attempts(config)
        [(day, days_old)] = ask(FRESH).to_numpy()
        todays = {moment.astimezone(ZoneInfo(zone)).date() for moment in (before, datetime.now(UTC))}
        assert day == TONIGHT and TONIGHT + timedelta(days=days_old) in todays
