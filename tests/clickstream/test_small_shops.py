"""Shops with few orders, or with no shopper ids."""

from collections import Counter
from datetime import timedelta

import pandas as pd
import pytest

from bundling_tasks.core import tables
from bundling_tasks.core.baskets import load_baskets
from bundling_tasks.demo.simulated import LAST_DAY
from bundling_tasks.inputs.ingested import window_days
from tests.shops import HEADER, notes
from tests.trades import Trade, pairs_of


def write_orders(shop, orders):
    """Each is how many days ago it was, its shopper and its products."""
    lines = [
        f"{LAST_DAY - timedelta(days=ago)} 09:00:00,{shopper},purchase,{product},o{number},,1,2\n"
        for number, (ago, shopper, products) in enumerate(orders)
        for product in products.split()
    ]
    shop.write("events/orders.csv", HEADER + "".join(lines))
    return shop


@pytest.mark.parametrize(
    ("lines_a_day", "days_of_trade", "days"),
    [(30, 900, 182), (20, 900, 266), (1, 900, 378), (1, 200, 210), (1, 90, 182)],
)
def test_the_default_window_stretches_until_it_has_five_thousand_lines_or_all(shop, lines_a_day, days_of_trade, days):
    lines = Counter({str(LAST_DAY - timedelta(days=ago)): lines_a_day for ago in range(days_of_trade)})
    assert window_days(shop.night().config, LAST_DAY, lines) == days


@pytest.mark.parametrize(("setting", "baskets"), [("", 3), ('[window]\ndays = "auto"', 3), ("[window]\ndays = 182", 1)])
def test_a_small_shop_learns_from_its_whole_year_unless_the_window_is_written(shop, setting, baskets):
    write_orders(shop, [(ago, f"u{ago}", "tea mug") for ago in (0, 200, 360, 500)])
    assert shop.add(setting).run("pairs", checks=False).read(tables.PAIRS).baskets.tolist() == [baskets]


@pytest.mark.parametrize(
    ("shopper", "products", "days_apart", "shoppers"),
    [("", "tea mug jam", 7, 1), ("", "tea mug jam", 1, 8), ("", "tea mug", 7, 8), ("u{}", "tea mug jam", 7, 8)],
)
def test_a_guests_weekly_order_counts_as_one_household(shop, shopper, products, days_apart, shoppers):
    orders = [(n * days_apart, shopper.format(n), products) for n in range(8)]
    night = write_orders(shop, orders).run("pairs", checks=False)
    assert set(night.read(tables.PAIRS).shoppers) == {shoppers} == {len(set(load_baskets(night, "purchase").shopper))}


@pytest.mark.heavy
def test_a_till_with_no_ids_offers_no_households_habit_and_speaks_of_no_shoppers(shop):
    trade = Trade()
    weekly = [trade.stock(name, name, 5) for name in ("Stew", "Pie", "Flan", "Broth")]
    for week in range(8):
        trade.order(weekly, 7 * week)
    trade.lines = pd.DataFrame(trade.lines).assign(user_id="").to_dict("records")
    night = trade.write(shop).run("score", checks=False)
    assert not set(weekly) & {name for pair in pairs_of(shop) for name in pair}
    reasons = shop.export("bundles").reason
    assert reasons.str.contains(r"in \d+ baskets, ").all() and len(reasons) and "no test" in notes(night)
