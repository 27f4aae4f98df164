"""The pair counts of `sql/transforms/pairs.sql`, by rows of the products."""

from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse

from bundling_tasks.catalog import complement_groups, rows_of_numbers
from bundling_tasks.core import tables
from bundling_tasks.core.baskets import members
from bundling_tasks.core.blocks import SparseLookup, on_every_core, pieces
from bundling_tasks.core.lake import Night
from bundling_tasks.embeddings import TINY

CHUNK = 100_000  # pairs that are looked up at once


class PairCounts:
    """Its matrices are of focals by add-ons."""

    def __init__(self, products: pd.DataFrame, pairs: pa.Table) -> None:
        """`pairs` is the table PAIRS."""
        size, self.category = len(products), complement_groups(products)
        a, b = (rows_of_numbers(products, pairs[side].to_numpy()) for side in "ab")
        on_sale = (a >= 0) & (b >= 0)

        def a_by_b(counts: pa.ChunkedArray) -> sparse.csr_matrix:
            values = counts.to_numpy()
            kept = on_sale & (values > 0)
            return sparse.csr_matrix((values[kept], (a[kept], b[kept])), (size, size))

        repeats = pc.subtract(pairs["baskets"], pairs["shoppers"])  # far fewer cells than the shoppers have
        columns = pairs["baskets"], repeats, pairs["a_viewed"], pairs["b_viewed"]
        baskets, repeated, a_viewed, b_viewed = on_every_core(a_by_b, columns)
        self.together, self.repeats = baskets + baskets.T, repeated + repeated.T
        self.from_page = a_viewed + b_viewed.T
        self.shoppers_one_way = baskets - repeated  # each pair is in it once
        of_product = self.shoppers_one_way.sum(axis=1).A1 + self.shoppers_one_way.sum(axis=0).A1
        self.chance = (of_product / np.sqrt(max(of_product.sum(), TINY))).astype(np.float32)  # of shoppers

    @classmethod
    def load(cls, night: Night, products: pd.DataFrame) -> "PairCounts":
        return cls(products, night.arrow(tables.PAIRS))

    @cached_property
    def _lookups(self) -> list[SparseLookup]:
        in_category = members(self.category).astype(np.int32)
        of_categories = on_every_core(
            lambda matrix: SparseLookup(matrix @ in_category), [self.together, self.from_page]
        )
        return [*map(SparseLookup, (self.together, self.repeats, self.from_page)), *of_categories]

    def of(self, focal: np.ndarray, addon: np.ndarray) -> pd.DataFrame:
        """The COUNTED columns, with the pair's `shoppers` and those that chance would give."""
        together, repeats, from_page, category_lines, page_category_lines = self._lookups

        def count(part: slice) -> pd.DataFrame:
            first, second = focal[part], addon[part]
            co_purchases = together.at(first, second)
            counts = {
                "co_purchases": co_purchases,
                "category_lines": category_lines.at(first, self.category[second]),
                "page_co_purchases": from_page.at(first, second),
                "page_category_lines": page_category_lines.at(first, self.category[second]),
                "shoppers": co_purchases - repeats.at(first, second),
                "shoppers_by_chance": self.chance[first] * self.chance[second],
            }
            return pd.DataFrame(counts)

        return pd.concat(on_every_core(count, pieces(len(focal), cells=CHUNK)), ignore_index=True)

    def bought_by(self, min_shoppers: int) -> pd.DataFrame:
        """`first`, `second`, `shoppers` and `lift` of each pair that has so many, one way round."""
        cells = self.shoppers_one_way.tocoo()
        kept = cells.data >= min_shoppers
        first, second, shoppers = cells.row[kept], cells.col[kept], cells.data[kept]
        lift = shoppers / (self.chance[first] * self.chance[second])
        return pd.DataFrame({"first": first, "second": second, "shoppers": shoppers, "lift": lift})
