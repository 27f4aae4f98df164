from itertools import combinations

import numpy as np
import pytest

from bundling_tasks.partners import triples
from bundling_tasks.partners.triples import NONE, Company, triple_chance
from tests.partners.planted import baskets_of

PRODUCTS, SLOTS = 12, 4


@pytest.mark.parametrize("cells", [1, 50, 10**6])
def test_the_counts_of_sets_equal_brute_force(cells, monkeypatch):
    monkeypatch.setattr(triples, "CELLS", cells)
    rng = np.random.default_rng(0)
    lists = [np.sort(rng.choice(PRODUCTS, size, replace=False)) for size in rng.integers(2, 9, 300)]
    shopper, age = rng.integers(40, size=len(lists)), rng.integers(50, size=len(lists))
    addons = np.array([rng.choice(np.delete(np.arange(PRODUCTS), n), SLOTS, replace=False) for n in range(PRODUCTS)])
    addons[0, 2:] = addons[1] = NONE
    asked = [
        (focal, slots) for focal in range(PRODUCTS) for size in (2, 3) for slots in combinations(range(SLOTS), size)
    ]
    bits = np.array([sum(1 << slot for slot in slots) for _, slots in asked])

    company = Company.of(baskets_of(lists, shopper, age, PRODUCTS), addons, 0.9**age)
    counted = company.count(np.array([focal for focal, _ in asked]), bits)

    for (focal, slots), found in zip(asked, counted.itertuples(), strict=True):
        holding = [n for n, basket in enumerate(lists) if {focal, *addons[focal, slots]} <= set(basket)]
        newest = [min(age[n] for n in holding if shopper[n] == who) for who in set(shopper[holding])]
        assert (found.co_purchases, found.shoppers) == (len(holding), len(newest))
        assert found.seen == pytest.approx(sum(0.9**days for days in newest))


def test_chance_predicts_the_triples_of_random_baskets():
    rng, width = np.random.default_rng(0), 100
    lists = [rng.choice(width, size, replace=False) for size in rng.integers(2, 12, 3000)]
    chance = triple_chance(baskets_of(lists, np.arange(3000), np.zeros(3000), width))
    predicted = chance[np.array(list(combinations(range(width), 3)))].prod(axis=1).sum()
    assert predicted == pytest.approx(sum(len(list(combinations(each, 3))) for each in lists), rel=0.04)
