import pytest

from bundling_tasks.core import tables
from tests.shops import HEADER, SPARK

ORDERS = [  # the shopper, and each line's product and quantity
    ("ann", [("tea", 2), ("mug", 1)]),
    ("ann", [("tea", 2)]),
    ("ann", [("tea", 3), ("jam", 1)]),
    ("bob", [("tea", 2), ("tea", -1)]),  # a return is no part of what was chosen
    ("cat", [("cap-s", 1), ("cap-l", 1), ("bun", 1)]),  # variants count together
    ("dan", [("jam", 1.5), ("bun", 2.5)]),
    ("eve", [("tea", 6), ("mug", 6), ("jam", 6), ("bun", 6)]),  # wholesale
    ("fay", [("mug", "")]),
]


@pytest.mark.parametrize("engine", ["", pytest.param(SPARK, marks=pytest.mark.heavy)], ids=["duckdb", "spark"])
def test_orders_are_counted_by_whole_units_and_a_shopper_at_their_largest(shop, engine):
    lines = [
        f"2026-03-0{number + 1}T09:00:00Z,{shopper},purchase,{product},o{number},,{quantity},\n"
        for number, (shopper, order) in enumerate(ORDERS)
        for product, quantity in order
    ]
    shop.write("events/orders.csv", HEADER + "".join(lines))
    night = shop.add(f"[sessions]\nmax_bought = 3\n{engine}").run("pairs", checks=False)
    assert night.read(tables.QUANTITIES).to_numpy().tolist() == [
        ["bun", 2, 1, 1],
        ["cap", 2, 1, 1],
        ["tea", 2, 3, 1],
        ["tea", 3, 1, 1],
    ]
