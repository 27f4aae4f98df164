"""Which pairs become likely, in shops of random baskets to which some truth is added."""

import numpy as np
import pandas as pd
import pytest

from tests.partners.planted import CONFIG, baskets_of, learnt_from

pytestmark = pytest.mark.heavy
PRODUCTS, DAYS = 60, 100
WEAKER, STRONG = CONFIG.bundles.page_bar, CONFIG.bundles.min_confidence


def random_baskets(count, rng, products=PRODUCTS):
    """Of two to six products, which differ in how well they sell."""
    draws = np.log(rng.dirichlet(np.full(products, 4))) + rng.gumbel(size=(count, products))
    return [order[:size] for order, size in zip(np.argsort(-draws), rng.integers(2, 7, count), strict=True)]


def every_pair(lists, shopper, rng, products=PRODUCTS):
    measurer = learnt_from(baskets_of(lists, shopper, rng.integers(DAYS, size=len(lists)), products))
    focal, addon = np.triu_indices(products, 1)
    return measurer.of(pd.DataFrame({"focal": focal, "addon": addon})).set_index(["focal", "addon"])


def among_noise(planted, seed=0, shoppers=None, count=1500, products=PRODUCTS):
    """Each planted basket has a shopper of its own, unless `shoppers` numbers them."""
    rng = np.random.default_rng(seed)
    own = np.arange(len(planted)) if shoppers is None else np.array(shoppers)
    shopper = np.r_[rng.integers(count // 2, size=count), count + own]
    return every_pair(random_baskets(count, rng, products) + planted, shopper, rng, products)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("count", "products"), [(300, 30), (1500, 60), (3000, 300), (20_000, 60)])
def test_pure_noise_makes_no_pair_likely(count, products, seed):
    assert among_noise([], seed, count=count, products=products).confidence.max() < WEAKER


@pytest.mark.parametrize("seed", range(8))
def test_five_true_pairs_among_random_baskets_are_all_that_is_strong(seed):
    """They are 6% of all pairs at most. At 10%, the others truly sell at the margin times what chance then predicts."""
    true = [(0, 20), (7, 33), (12, 51), (26, 44), (38, 58)]
    rows = among_noise(true * 30 * (1 + seed % 4), seed)
    assert sorted(rows.index[rows.confidence >= STRONG]) == true
    assert (rows.confidence.drop(true) >= WEAKER).mean() < 0.005  # a page's bar admits pairs that are probably luck
    assert set(rows.evidence[true]) == {"pair"}


@pytest.mark.parametrize("households", [1, 4])
@pytest.mark.parametrize("others", [0, 60])
def test_a_few_households_habit_is_no_evidence(households, others):
    """Nor in a shop that has true pairs, where the fit has less doubt of any pair."""
    true = [(7, 33), (12, 51), (26, 44), (38, 58)] * others
    shoppers = [n % households for n in range(200)] + list(range(households, households + len(true)))
    habit = among_noise([(0, 20)] * 200 + true, shoppers=shoppers).loc[0, 20]
    assert habit.co_purchases >= 200 and habit.confidence < WEAKER


@pytest.mark.parametrize("seed", range(3))
def test_a_staple_with_a_small_lift_and_many_shoppers_is_strong(seed):
    """Rice is in a fifth of all baskets, and in a little more of those with the curry."""
    rng, count, rice, curry = np.random.default_rng(seed), 40_000, 0, 20
    chances = np.tile(rng.uniform(0.03, 0.15, PRODUCTS), (count, 1))
    chances[:, curry] = 0.12
    is_bought = rng.random(chances.shape) < chances
    is_bought[:, rice] = rng.random(count) < np.where(is_bought[:, curry], 0.275, 0.19)
    lift = is_bought[is_bought[:, curry], rice].mean() / is_bought[:, rice].mean()
    assert lift == pytest.approx(1.38, abs=0.05)
    lists = [np.flatnonzero(basket) for basket in is_bought if basket.sum() > 1]
    rows = every_pair(lists, np.arange(len(lists)), rng)
    assert rows.index[rows.confidence >= WEAKER].tolist() == [(rice, curry)]
    assert rows.confidence[rice, curry] >= STRONG


def test_a_pair_that_few_have_bought_rests_on_its_categories():
    rng = np.random.default_rng(1)
    planted = [(rng.integers(5), 20 + rng.integers(5)) for _ in range(110)]
    rows = among_noise(planted, count=3000, products=300)
    likely = rows[rows.confidence >= WEAKER]
    assert set(likely.index) == {(a, b) for a in range(5) for b in range(20, 25)}
    assert set(likely.evidence[likely.shoppers >= 5]) == {"pair"}
    assert set(likely.evidence[likely.shoppers < 5]) == {"categories"}
