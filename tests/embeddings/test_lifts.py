"""The purchase space: its gradient against automatic differentiation of the likelihood, and planted lifts."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from bundling_tasks.core.baskets import Baskets
from bundling_tasks.core.config import Affinity, Bundles, Config, Embeddings
from bundling_tasks.embeddings.lift_data import Weighted, parts_of_vectors


def matrix(baskets, products):
    rows = np.repeat(np.arange(len(baskets)), list(map(len, baskets)))
    cells = np.ones(len(rows), np.float32), (rows, np.concatenate(baskets))
    return sparse.csr_matrix(cells, (len(baskets), products))


@pytest.mark.heavy
def test_the_gradient_is_that_of_a_poisson_likelihood_written_pair_by_pair(monkeypatch):
    import tensorflow as tf

    from bundling_tasks.embeddings.lift_model import Objective

    monkeypatch.setattr("bundling_tasks.embeddings.lift_model.BLOCK", 3)
    rng, lists = np.random.default_rng(0), [[0, 3, 5], [3, 6], [1, 2, 3, 4], [0, 5]]
    counts = np.zeros((7, 7), np.float32)
    for basket in lists:
        for pair in permutations(basket, 2):
            counts[pair] += 1
    by_chance = np.outer(counts.sum(axis=1), counts.sum(axis=1)) / counts.sum() * (1 - np.eye(7, dtype=np.float32))
    objective, u = Objective.of(matrix(lists, 7), 6), tf.Variable(rng.normal(0, 0.4, (7, 6)).astype(np.float32))
    with tf.GradientTape() as tape:
        log_lifts = tf.matmul(u * objective.signs, u, transpose_b=True)
        plain = tf.reduce_sum(by_chance * tf.exp(log_lifts) - counts * log_lifts)
    drawn = objective.sample(rng.random(len(objective.chance)))
    assert float(objective.loss(u, *drawn)) == pytest.approx(float(plain) / counts.sum(), rel=1e-5)
    np.testing.assert_allclose(2 * objective.gradient(u, *drawn), tape.gradient(plain, u), atol=1e-4)


@pytest.mark.heavy
def test_a_product_that_nobody_has_bought_gets_the_partners_of_its_category():
    from bundling_tasks.embeddings.lift_model import train

    rng = np.random.default_rng(0)
    category = rng.integers(4, size=3000) * 2  # each even category is bought with the next
    lists = np.c_[category, category + 1] * 5 + rng.integers(1, 5, (3000, 2))  # and never its first product
    products = pd.DataFrame({"category_code": np.arange(40) // 5, "aisle_code": 0, "name": ""})
    space, _ = train(matrix(lists, 40), parts_of_vectors(products), np.arange(40, dtype=np.uint64), Embeddings())
    for unsold in (0, 10, 20, 30):
        assert (space.u @ space.v[unsold]).argmax() // 5 == unsold // 5 + 1


def test_a_shoppers_habit_counts_as_one_basket():
    config = Config.model_construct(affinity=Affinity(), bundles=Bundles(min_shoppers=1))

    def pairs(repeats):
        shoppers = np.r_[np.zeros(repeats, int), 1]
        baskets = Baskets(matrix([[0, 1]] * repeats + [[2, 3]], 4), np.arange(repeats + 1), shoppers, 0 * shoppers)
        weighted = Weighted.of(baskets, config).baskets
        return (weighted.T @ weighted).toarray()

    assert pairs(25)[0, 1] == pytest.approx(pairs(25)[2, 3]) == pytest.approx(pairs(1)[0, 1])
