"""Counts of pairs against brute force."""

from collections import Counter
from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from bundling_tasks.catalog import listed_products, rows_of
from bundling_tasks.core import blocks
from bundling_tasks.core.config.ranking import BASKET_SIZE_POWER
from bundling_tasks.core.engines.duckdb import DuckDB
from bundling_tasks.demo.simulated import LAST_DAY
from bundling_tasks.embeddings import Space
from bundling_tasks.partners import PairCounts
from bundling_tasks.partners.quality import Later
from bundling_tasks.partners.signals import Signals
from tests.partners.planted import CONFIG, baskets_of, products_of, shoppers_of_pairs
from tests.shops import HEADER

PRODUCTS = 12
PAIRS = pd.DataFrame(permutations(range(PRODUCTS), 2), columns=["focal", "addon"])


def random_baskets(seed, shoppers=15):
    rng = np.random.default_rng(seed)
    lists = [np.sort(rng.choice(PRODUCTS, rng.integers(2, 6), replace=False)) for _ in range(120)]
    return baskets_of(lists, rng.integers(shoppers, size=120), rng.integers(30, size=120), PRODUCTS)


def of_each_pair(count):
    return np.array([count(tuple(sorted(pair))) for pair in PAIRS.to_numpy()])


def by_chance(counts):
    """Of each of the PAIRS, if the two products kept their totals and were independent."""
    totals = np.bincount(PAIRS.focal, counts)
    return totals[PAIRS.focal] * totals[PAIRS.addon] / totals.sum()


def test_the_stored_counts_equal_brute_force_however_they_are_cut_into_slices(shop, monkeypatch):
    monkeypatch.setattr(DuckDB, "plan_for", lambda *_: 3)
    baskets, ids = random_baskets(0), [f"p{n}" for n in range(PRODUCTS)]
    times = pd.date_range(end=LAST_DAY, periods=len(baskets), freq="3h")
    lines = [f"{times[n]},u{baskets.shopper[n]},purchase,p{p},o{n},,1,2\n" for n, p in np.argwhere(baskets.matrix)]
    shop.write("events/orders.csv", HEADER + "".join(lines))
    shop.write("catalog.csv", "product_id,category\n" + "".join(f"p{n},Kind {n // 3}\n" for n in range(PRODUCTS)))
    products = listed_products(night := shop.run("pairs", checks=False))
    row = rows_of(products, ids)
    found = PairCounts.load(night, products).of(row[PAIRS.focal], row[PAIRS.addon])

    shoppers = shoppers_of_pairs(baskets)
    together = pd.Series(of_each_pair(lambda pair: len(shoppers[pair])))
    assert found.co_purchases.tolist() == together.tolist()
    assert found.category_lines.tolist() == together.groupby([PAIRS.focal, PAIRS.addon // 3]).transform("sum").tolist()
    assert found.shoppers.tolist() == of_each_pair(lambda pair: len(set(shoppers[pair]))).tolist()
    np.testing.assert_allclose(found.shoppers_by_chance, by_chance(found.shoppers), rtol=1e-5)


def test_the_weighted_counts_of_pairs_and_categories_equal_a_sum_over_baskets():
    baskets = random_baskets(1)
    lists = baskets.matrix.tolil().rows
    times = Counter((shopper, each) for shopper, basket in zip(baskets.shopper, lists, strict=True) for each in basket)
    wanted = Counter()
    for basket, shopper, age in zip(lists, baskets.shopper, baskets.age, strict=True):
        weight = 0.5 ** (age / CONFIG.affinity.half_life_days) / len(basket) ** BASKET_SIZE_POWER
        for a, b in permutations(basket, 2):
            wanted[a, b] += weight / np.sqrt(times[shopper, a] * times[shopper, b])
    seen = pd.Series(of_each_pair(wanted.get))

    v, u = np.random.default_rng(0).normal(size=(2, PRODUCTS, 4)).astype(np.float32)
    signals = Signals(products_of(baskets), Space(v, u, np.ones(PRODUCTS, bool)), baskets, CONFIG)
    found = signals.of(PAIRS.focal.to_numpy(), PAIRS.addon.to_numpy())
    np.testing.assert_allclose(found.seen, seen, rtol=1e-4)
    np.testing.assert_allclose(found.expected, by_chance(seen), rtol=1e-4)
    np.testing.assert_allclose(
        found.category_seen, seen.groupby([PAIRS.focal // 5, PAIRS.addon // 5]).transform("sum"), rtol=1e-4
    )
    np.testing.assert_allclose(found.vectors, (v @ u.T)[PAIRS.focal, PAIRS.addon], atol=1e-5)


@pytest.mark.parametrize(("seed", "shoppers"), [(0, 6), (1, 15), (2, 100)])
def test_later_baskets_and_new_buyers_equal_brute_force(seed, shoppers):
    baskets = random_baskets(seed, shoppers)
    earlier, later = baskets.where(baskets.age >= 10), baskets.where(baskets.age < 10)
    before, after = shoppers_of_pairs(earlier), shoppers_of_pairs(later)
    hits = of_each_pair(lambda pair: len(after[pair]))
    new = of_each_pair(lambda pair: len(set(after[pair]) - set(before[pair])))
    wanted = pd.DataFrame({"hits": hits, "chance": by_chance(hits), "new": new, "new_chance": by_chance(new)})
    pd.testing.assert_frame_equal(Later(earlier, later).of(PAIRS), wanted, check_dtype=False, rtol=1e-5)


def test_the_quality_measure_on_a_case_worked_out_on_paper():
    """Later, shopper 0 repeats the pair (0, 1), shopper 1 buys it twice, and shopper 2 buys (1, 2)."""
    whole = baskets_of([[0, 1]] * 4 + [[1, 2]], [0, 0, 1, 1, 2], [9, 0, 0, 0, 0], 4)
    later = Later(whole.where(whole.age > 0), whole.where(whole.age == 0))
    assert later.measure(pd.DataFrame({"focal": [0], "addon": [1]})) == pytest.approx(
        {"hits": 3, "excess": 3 - 3 * 4 / 8, "lift": 2, "fresh": 1 - 1 * 2 / 4, "fresh_lift": 2}
    )


def test_the_highest_scores_equal_a_full_sort():
    scores = np.random.default_rng(0).normal(size=(7, 3001)).astype(np.float32)
    scores[0, 3:], scores[1, -1] = -np.inf, 9
    row, _, column, _ = blocks.best(scores, 5)
    assert column[row > 0].tolist() == np.argsort(-scores)[1:, :5].ravel().tolist() and (row == 0).sum() == 3
