"""Baskets with a planted truth, and what learning makes of them, with no lake."""

from collections import defaultdict
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse

from bundling_tasks.catalog.products import with_codes
from bundling_tasks.core import tables
from bundling_tasks.core.baskets import Baskets, product_keys
from bundling_tasks.core.config import Affinity, Bundles, Config, Embeddings, Evaluation
from bundling_tasks.embeddings import Holdout, Weighted
from bundling_tasks.embeddings.lift_data import parts_of_vectors
from bundling_tasks.embeddings.space import space_table
from bundling_tasks.partners import Measurer, PairCounts
from bundling_tasks.partners.backtest import Backtest

CONFIG = Config.model_construct(
    affinity=Affinity(), bundles=Bundles(), embeddings=Embeddings(), evaluation=Evaluation()
)


def baskets_of(lists, shopper, age, width):
    rows = np.repeat(np.arange(len(lists)), list(map(len, lists)))
    matrix = sparse.csr_matrix((np.ones(len(rows), np.float32), (rows, np.concatenate(lists))), (len(lists), width))
    return Baskets(matrix, np.arange(len(lists)), np.asarray(shopper), np.asarray(age))


def products_of(baskets):
    """Five make a category, and three categories an aisle."""
    number = np.arange(baskets.matrix.shape[1])
    shelves = {
        "department": "all",
        "aisle": [f"aisle {n // 15}" for n in number],
        "category": (number // 5).astype(str),
    }
    sales = {
        "number": number,
        "purchases": baskets.matrix.getnnz(axis=0),
        "in_vocabulary": True,
        "usual_price": 1.0,
        "fits": None,
        "returns": 0,
    }
    return with_codes(pd.DataFrame(shelves | sales | {"product_id": number.astype(str), "name": "", "brand": None}))


def shoppers_of_pairs(baskets):
    """For each pair that shares a basket, lowest first, the shopper of each such basket."""
    found = defaultdict(list)
    for basket, shopper in zip(baskets.matrix.tolil().rows, baskets.shopper, strict=True):
        for pair in combinations(basket, 2):
            found[pair].append(shopper)
    return found


def pair_counts(products, baskets):
    rows = [(a, b, len(each), len(set(each)), 0, 0) for (a, b), each in shoppers_of_pairs(baskets).items()]
    columns = ["a", "b", "baskets", "shoppers", "a_viewed", "b_viewed"]
    return PairCounts(products, pa.Table.from_pandas(pd.DataFrame(rows, columns=columns)))


def purchase_space(products, baskets):
    from bundling_tasks.embeddings.lift_model import train

    weighted = Weighted.of(baskets, CONFIG).with_tastes()
    return train(weighted, parts_of_vectors(products), product_keys(products.product_id), CONFIG.embeddings)[0]


def learnt_from(baskets):
    """As a night does: fit the lift model to the latest days, and then learn from all of them."""
    products, days = products_of(baskets), CONFIG.evaluation.days
    earlier, later = baskets.where(baskets.age >= days), baskets.where(baskets.age < days)
    holdout = Holdout(products.number.to_numpy(), replace(earlier, age=earlier.age - days), later, days)
    model = Backtest(products, purchase_space(products, holdout.earlier), holdout, CONFIG).model
    vectors = space_table(products.product_id, purchase_space(products, baskets)), None
    counts, no_kinds = pair_counts(products, baskets), np.full(len(products), -1)
    return Measurer(products, baskets, counts, vectors, tables.LAST_YEAR.empty(), model, no_kinds, CONFIG)
