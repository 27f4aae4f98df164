"""What the terms need to know of some products: a night's whole catalogue, or the few that a shopper is looking at."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Goods:
    """Each array has a value for each product. An unknown amount is NaN."""

    price: np.ndarray
    cost: np.ndarray
    tax_rate: np.ndarray  # of the VAT inside the price, as far as anything states it
    highest_tax_rate: np.ndarray  # that it could be
    in_stock: np.ndarray
    in_bulk: np.ndarray  # it has a minimum order of several
    by_weight: np.ndarray
    restricted: np.ndarray
    variants: np.ndarray  # for each one in stock: its product's row, its price and its cost
