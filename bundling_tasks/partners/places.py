"""Where each product stands in what was learnt. One that is too new or rare to have vectors stands with its category."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from bundling_tasks.catalog import rows_of
from bundling_tasks.embeddings import Space, as_space, mean_of_groups


@dataclass(frozen=True)
class Places:
    """There is a place for each product that has its own vectors, and after those one for each category.

    Where a catalogue has no categories, the found aisles serve.
    """

    products: pd.DataFrame
    own: np.ndarray  # the row of each product that has a place of its own
    shelf: np.ndarray  # of each row: the number of its category

    @classmethod
    def of(cls, products: pd.DataFrame, purchase_vectors: pa.Table) -> "Places":
        own = rows_of(products, purchase_vectors["product_id"].to_pandas())
        aisle = pd.factorize(products.aisle)[0]
        shelf = pd.factorize(products.category_code.to_numpy(np.int64) * (aisle.max() + 1) + aisle)[0]
        return cls(products, own[own >= 0], shelf)

    @property
    def of_row(self) -> np.ndarray:
        places = len(self.own) + self.shelf
        places[self.own] = np.arange(len(self.own))
        return places

    @property
    def described(self) -> pd.DataFrame:
        """A product for each place. A category's has no name, and has never been sold."""
        first_of_shelf = np.unique(self.shelf, return_index=True)[1]
        described = self.products.iloc[np.r_[self.own, first_of_shelf]].reset_index(drop=True)
        described.loc[len(self.own) :, ["name", "number"]] = "", -1
        return described

    def space(self, vectors: pa.Table) -> Space:
        """By place. What has no trained vectors takes the mean of its category's, or zeros if there are none."""
        stored, row = as_space(vectors), rows_of(self.products, vectors["product_id"].to_pandas())
        is_usable = stored.trained & (row >= 0)
        stored, row = stored.take(np.flatnonzero(is_usable)), row[is_usable]
        shelves, place = self.shelf.max() + 1, self.of_row[row]
        has_place = place < len(self.own)

        def by_place(values: np.ndarray) -> np.ndarray:
            of_shelf = mean_of_groups(values, self.shelf[row], shelves)
            filled = of_shelf[np.r_[self.shelf[self.own], np.arange(shelves)]]
            filled[place[has_place]] = values[has_place]
            return filled

        trained = np.zeros(len(self.own) + shelves, bool)
        trained[place[has_place]] = True
        return Space(by_place(stored.v), by_place(stored.u), trained)
