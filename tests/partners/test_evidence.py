"""Counting, proving and weighing pairs, on baskets with planted truth and no lake."""

from collections import defaultdict
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from bundling_tasks.catalog.groups import Groups, group_products
from bundling_tasks.partners.evidence import LEVEL_NAMES, benjamini_hochberg, significant
from bundling_tasks.partners.weights import TOGETHER, Weights
from scipy import sparse, stats

from benchmarks.counting import count_baskets
from bundling_tasks.catalog.products import with_codes
from bundling_tasks.core import blocks, config
from bundling_tasks.core.baskets import Baskets
from bundling_tasks.core.engines.duckdb import DuckDB
from bundling_tasks.embeddings.space import Space
from bundling_tasks.partners.backtest import Backtest
from bundling_tasks.partners.counts import EARLIER, Counts, GroupCounts
from bundling_tasks.partners.quality import Later
from bundling_tasks.partners.signals import Signals

PRODUCTS = 60


def baskets_of(lists, shopper, age, width=PRODUCTS + 1):
    rows = np.repeat(np.arange(len(lists)), list(map(len, lists)))
    matrix = sparse.csr_matrix((np.ones(len(rows), np.float32), (rows, np.concatenate(lists))), (len(lists), width))
    return Baskets(matrix, np.arange(len(lists)), np.asarray(shopper), np.asarray(age))


def counted(baskets):
    return Counts.of(count_baskets(baskets, 10))


def judged(planted, seed=0, shoppers=None):
    """Every pair of a shop of random baskets and the planted ones, in which five products make a category."""
    rng = np.random.default_rng(seed)
    sales = rng.dirichlet(np.full(PRODUCTS, 4))
    lists = [rng.choice(PRODUCTS, rng.integers(2, 7), replace=False, p=sales) for _ in range(1500)] + planted
    shopper = np.r_[rng.integers(700, size=1500), shoppers or 700 + np.arange(len(planted))].astype(int)
    baskets, number = baskets_of(lists, shopper, rng.integers(100, size=len(lists))), np.arange(PRODUCTS)
    shelves = {"department": "all", "aisle": (number // 15).astype(str), "category": (number // 5).astype(str)}
    products = with_codes(pd.DataFrame(shelves | {"name": "", "brand": None, "price": np.nan, "number": number}))
    vectors = rng.normal(0, 0.5, (2, PRODUCTS, 8)).astype(np.float32)  # nothing but noise
    earlier, later = baskets.split_latest(28)
    products = products.assign(
        product_id=number.astype(str), in_vocabulary=True, purchases=baskets.matrix.getnnz(axis=0)[:-1]
    )
    grouped = group_products(products)
    both = count_baskets(baskets, config.Affinity().half_life_days, 28, grouped)
    groups, space = Groups.of(grouped, products, PRODUCTS + 1), Space(*vectors, number >= 0)
    signals = Signals(earlier, Counts.of(both, EARLIER), groups, products, space, config.Affinity())
    backtest = Backtest(signals, Counts.of(both), later, config.Bundles())
    affinity = type(backtest.unfitted)(signals, backtest.weights, 5, backtest.similar)
    rows = affinity.judge(affinity.observe(*np.triu_indices(PRODUCTS, 1)))
    return rows.assign(evidence=LEVEL_NAMES[rows.level]).set_index(["row", "column"])


def test_counts_equal_brute_force_however_they_are_cut_into_slices(monkeypatch):
    monkeypatch.setattr(DuckDB, "plan_for", lambda *_: 3)
    rng = np.random.default_rng(0)
    lists = [np.sort(rng.choice(9, rng.integers(2, 6), replace=False)) for _ in range(120)]
    baskets = baskets_of(lists, rng.integers(15, size=120), rng.integers(30, size=120), 11)
    group, ages, by_group = np.arange(11) // 3, defaultdict(lambda: defaultdict(list)), np.zeros((15, 4, 4))
    for products, shopper, age in zip(lists, baskets.shopper, baskets.age, strict=True):
        for a, b in combinations(products, 2):
            ages[a, b][shopper].append(age)
            np.add.at(by_group[shopper], ([group[a], group[b]], [group[b], group[a]]), 1)
    found = counted(baskets)
    assert list(zip(found.first, found.second, strict=True)) == sorted(ages)
    for n, pair in enumerate(sorted(ages)):
        faded = np.array([0.5 ** (np.mean(each) / 10) for each in ages[pair].values()])
        wanted = sum(map(len, ages[pair].values())), len(faded), faded.sum()
        assert (found.baskets[n], found.shoppers[n], found.faded[n]) == pytest.approx(wanted, rel=1e-4)
    groups = pd.DataFrame({"number": range(10), "category_group": group[:10], "aisle_group": 0})
    in_groups = GroupCounts.of(count_baskets(baskets, 10, groups=groups).category_pairs, 4)
    seen, shoppers = in_groups.pairs, in_groups.shoppers
    np.testing.assert_allclose(seen, by_group.sum(axis=0))
    np.testing.assert_allclose(shoppers, seen**2 / np.maximum((by_group**2).sum(axis=0), 1), rtol=1e-5)


def test_the_highest_scores_equal_a_full_sort():
    scores = np.random.default_rng(0).normal(size=(7, 3001)).astype(np.float32)
    scores[0, 3:], scores[1, -1] = -np.inf, 9
    row, _, column, _ = blocks.best(scores, 5)
    assert column[row > 0].tolist() == np.argsort(-scores)[1:, :5].ravel().tolist() and (row == 0).sum() == 3


@pytest.mark.parametrize("seed", range(8))
def test_five_true_pairs_among_random_baskets_are_all_that_has_any_confidence(seed):
    true = [(0, 20), (7, 33), (12, 51), (26, 44), (38, 58)]
    rows = judged([np.array(pair) for pair in true] * 30 * (1 + seed), seed)
    assert sorted(rows.index[rows.confidence >= config.Bundles().page_bar]) == true
    assert (rows.confidence[true] > 0.75).all() and set(rows.evidence[true]) == {"pair"}


def test_a_few_households_habit_is_no_evidence_at_any_level():
    rows = judged([np.array([0, 20])] * 200, shoppers=[700, 701, 702, 703] * 50)
    assert rows.confidence.max() == 0 and rows.baskets[0, 20] > 100


def test_a_pair_that_few_have_bought_rests_on_its_categories():
    rng = np.random.default_rng(1)
    planted = [np.array([rng.integers(5), 20 + rng.integers(5)]) for _ in range(260)]
    rows = judged(planted).query("confidence > 0 and evidence != 'similar pairs'")
    assert set(rows.index) == {(a, b) for a in range(5) for b in range(20, 25)}
    assert (rows.evidence == "categories").mean() > 0.5 and (rows.evidence_shoppers >= 5).all()


def test_a_lift_that_passes_alone_fails_as_the_best_of_thousands():
    shoppers, lift = np.array([9.0, 4.0]), np.array([4.5, 1000.0])
    assert 1e-4 < stats.poisson.sf(8, 1.15 * 2) < 0.01
    assert significant(shoppers, lift, 1, 5).tolist() == [True, False]
    assert not significant(shoppers, lift, 5000, 5).any()


def test_the_fit_recovers_planted_weights_and_its_confidence_is_a_true_probability():
    rng, start = np.random.default_rng(0), Weights.starting(config.Affinity(shopper_weight=0))
    signals = pd.DataFrame(rng.normal(0, 0.5, (30_000, len(start.of))), columns=list(start.of)).assign(
        same_aisle=0, faded=0
    )
    lift = np.exp(0.3 + 0.9 * signals.embeddings - 0.2 * signals.names + 0.1 * signals.taste) * rng.gamma(
        8, 1 / 8, 30_000
    )
    chance = rng.uniform(0.1, 0.7, 30_000)
    fitted = start.fitted(signals, rng.poisson(chance * lift), chance)
    assert fitted.of["embeddings"] == pytest.approx(0.9, abs=0.05) and fitted.of["categories"] < 0.05
    assert fitted.of["names"] == fitted.of["taste"] == 0, "none counts against a pair, and one set to zero stays off"
    bands = pd.DataFrame({"confidence": fitted.confidence(signals), "true": lift > TOGETHER})
    bands = bands.groupby(pd.cut(bands.confidence, 5), observed=True).mean()
    np.testing.assert_allclose(bands.confidence, bands.true, atol=0.07)


def test_the_quality_measure_on_a_case_worked_out_on_paper():
    """Later, shopper 0 repeats the pair (0, 1), shopper 1 buys it twice, and shopper 2 buys (1, 2)."""
    whole = baskets_of([[0, 1]] * 4 + [[1, 2]], [0, 0, 1, 1, 2], [9, 0, 0, 0, 0], 4)
    found = Later(counted(whole.split_latest(1)[0]), counted(whole)).measure(pd.DataFrame({"row": [0], "column": [1]}))
    assert found == pytest.approx(
        {"hits": 3, "excess": 3 - 3 * 4 / 8, "lift": 2, "fresh": 1 - 1 * 2 / 4, "fresh_lift": 2}
    )


def test_the_earlier_counts_are_those_of_the_earlier_baskets_alone():
    rng = np.random.default_rng(0)
    lists = [np.sort(rng.choice(9, rng.integers(2, 6), replace=False)) for _ in range(120)]
    baskets = baskets_of(lists, rng.integers(15, size=120), rng.integers(30, size=120), 10)
    found, wanted = Counts.of(count_baskets(baskets, 10, 12), EARLIER), counted(baskets.split_latest(12)[0])
    for name in ("first", "second", "baskets", "shoppers", "faded"):
        np.testing.assert_array_equal(getattr(found, name), getattr(wanted, name))


def test_benjamini_hochberg_on_a_case_worked_out_on_paper():
    # Among 10 tests at 5%, the bars are 0.005, 0.010, 0.015 and 0.020. The third p-value carries the second with it.
    assert benjamini_hochberg(np.array([0.014, 0.001, 0.021, 0.012]), 10, 0.05).tolist() == [True, True, False, True]
