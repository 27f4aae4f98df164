"""Lay baskets side by side in fixed-width rows, so that one matrix product gives all of a row's pairs."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse


@dataclass(frozen=True)
class Rows:
    """Three arrays of shape (rows, width). Two slots of a row are a pair when they share `basket`."""

    product: np.ndarray
    basket: np.ndarray  # -1 in an empty slot
    weight: np.ndarray  # how many of the basket's pairs each pair of this slot stands for; 0 when empty


def pack(baskets: sparse.csr_matrix, width: int, rng: np.random.Generator) -> Rows:
    """Shuffle the baskets, deal each one's products in random order, and cut the stream every `width` slots.

    A basket of n products that is cut keeps, for a product in a piece of m, a random m - 1 of its
    n - 1 partners. Weighting those by (n - 1) / (m - 1) keeps every pair's expected weight at one.
    A piece of one product would have no partner, so a cut that would leave one is moved.
    """
    sizes = np.diff(baskets.indptr)
    order = rng.permutation(np.flatnonzero(sizes > 1))
    shuffled = baskets[order]
    sizes = sizes[order]
    basket = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
    # One sort of whole numbers deals them all: the basket in the high bits, then chance, then the product.
    low, high = baskets.shape[1].bit_length(), 63 - len(sizes).bit_length()
    keys = basket.astype(np.int64) << high | rng.integers(1 << high - low, size=len(basket)) << low | shuffled.indices
    product = (np.sort(keys) & (1 << low) - 1).astype(np.int32)

    starts = _row_starts(basket, width)
    lengths = np.diff(starts)
    filled = np.arange(width) < lengths[:, None]
    new_piece = np.r_[True, basket[1:] != basket[:-1]]
    new_piece[starts[:-1]] = True
    firsts = np.flatnonzero(new_piece)
    pieces = np.diff(firsts, append=len(basket))
    weight = np.repeat(((sizes[basket[firsts]] - 1) / (pieces - 1)).astype(np.float32), pieces)

    # A long basket fills many rows in a run; shuffling the rows keeps it from dominating one step.
    mixed = rng.permutation(len(lengths))

    def spread(values: np.ndarray, empty: int, dtype: type) -> np.ndarray:
        slots: np.ndarray = np.full(filled.shape, empty, dtype)
        slots[filled] = values
        return slots.take(mixed, axis=0)

    return Rows(spread(product, 0, np.int32), spread(basket, -1, np.int32), spread(weight, 0, np.float32))


def _row_starts(basket: np.ndarray, width: int) -> np.ndarray:
    """Where each row starts in the stream, and the stream's end."""
    joined = np.r_[False, basket[1:] == basket[:-1], False]  # joined[i]: slots i - 1 and i share a basket
    strands_one = joined[1:-1] & ~(joined[:-2] & joined[2:])
    bad_cut = np.r_[False, strands_one, False].tobytes()
    starts, end = [0], len(basket)
    while starts[-1] < end:
        cut = min(starts[-1] + width, end)
        while bad_cut[cut]:
            cut -= 1
        starts.append(cut)
    return np.array(starts)
