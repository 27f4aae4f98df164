"""Random starting vectors that follow a product from night to night, whatever its place in the vocabulary."""

import numpy as np
from scipy import special


def keyed_normal(keys: np.ndarray, columns: int, seed: int) -> np.ndarray:
    """Standard normal draws that depend only on each row's key (the SplitMix64 mixing function)."""
    x = keys[:, None] + np.random.default_rng(seed).integers(2**63, size=columns, dtype=np.uint64)
    x = (x ^ (x >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> 27)) * np.uint64(0x94D049BB133111EB)
    return special.ndtri(((x >> 40) + 0.5) / 2**24).astype(np.float32)
