"""Evidence from last year's season, for products whose season is coming and that have hardly sold since."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bundling_tasks.catalog import DUE, rows_of
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night
from bundling_tasks.partners.evidence import Level, significant
from bundling_tasks.partners.weights import TOGETHER

PRIOR_SHOPPERS = 2  # at a lift of one; tastes drift in a year


@dataclass(frozen=True)
class LastYear:
    pairs: pd.DataFrame  # `row` and `column`, both ways round, with their evidence and `lift`

    @classmethod
    def load(cls, night: Night, products: pd.DataFrame) -> "LastYear | None":
        if not night.has(tables.LAST_YEAR) or not night.rows(tables.LAST_YEAR):
            return None
        counted = night.read(tables.LAST_YEAR)
        shoppers, lift = counted.shoppers.to_numpy(float), counted.times_chance.to_numpy()
        tests = (products.season == DUE).sum() * products.in_vocabulary.sum()
        passed = significant(shoppers, lift, tests, night.config.bundles.min_shoppers)

        shape, rate = shoppers + PRIOR_SHOPPERS, shoppers / lift + PRIOR_SHOPPERS  # of the lift's gamma posterior
        pairs = pd.DataFrame(
            {
                "row": rows_of(products, counted.product_id),
                "column": rows_of(products, counted.other_id),
                "level": Level.LAST_YEAR,
                "times_chance": lift,
                "evidence_shoppers": shoppers,
                "confidence": special.gammaincc(shape, TOGETHER * rate),
                "lift": shape / rate,
            }
        )[passed].query("row >= 0 and column >= 0")
        return cls(pd.concat([pairs, pairs.rename(columns={"row": "column", "column": "row"})], ignore_index=True))

    def of(self, focal: np.ndarray, addon: np.ndarray) -> pd.DataFrame:
        """For the pairs that have any, indexed by the pair's place."""
        asked = pd.DataFrame({"row": focal, "column": addon}).reset_index(names="place")
        return asked.merge(self.pairs).set_index("place").drop(columns=["row", "column"])
