"""What a shop could use instead of us: counting, EASE and item2vec, each at several settings."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg, sparse

from bundling_tasks.core.baskets import Baskets
from bundling_tasks.core.blocks import CORES, Block, unit
from bundling_tasks.core.config import Config
from bundling_tasks.embeddings import Weighted
from bundling_tasks.partners import quality
from bundling_tasks.partners.signals import CoCounts

ITEM2VEC_LINES = 8_000_000  # that it sees in all, within 5 to 60 epochs


def peers(earlier: Baskets, config: Config, focals: int) -> Iterator[tuple[str, np.ndarray]]:
    """Each peer's name, once for each setting, with its scores of the first `focals` products with all."""
    rows, weighted = np.arange(focals), CoCounts(Weighted.of(earlier, config).baskets)
    for name, scorer in quality.peers(earlier, weighted).items():
        yield name, scorer(rows)
    for half_life in (90, 30, 14):
        yield "z-score of recent orders", _recent_z_score(earlier, half_life)(rows)
    for fading, ridge in ((np.inf, 500), (60, 200)):
        yield "EASE", _ease(earlier, fading, ridge, focals)
    for scores in _item2vec(earlier, focals):
        yield "item2vec", scores


def _recent_z_score(baskets: Baskets, half_life: float) -> Block:
    weighted = sparse.diags(0.5 ** (baskets.age / half_life), dtype=np.float32) @ baskets.matrix
    pairs = weighted.T @ (baskets.matrix.getnnz(axis=1) - 1).astype(np.float32)

    def scores(rows: np.ndarray) -> np.ndarray:
        expected = np.outer(pairs[rows], pairs / pairs.sum())
        return ((weighted[:, rows].T @ baskets.matrix).toarray() - expected) / np.sqrt(expected + 1)

    return scores


def _ease(baskets: Baskets, half_life: float, ridge: float, focals: int) -> np.ndarray:
    weights = sparse.diags(0.5 ** (baskets.age / half_life), dtype=np.float32)
    gram = (baskets.matrix.T @ weights @ baskets.matrix).toarray()
    gram[np.diag_indices_from(gram)] += ridge
    inverse = linalg.inv(gram, overwrite_a=True, assume_a="pos")
    return -inverse[:focals] / np.diag(inverse)


def _item2vec(baskets: Baskets, focals: int) -> Iterator[np.ndarray]:
    """gensim's skip-gram on shuffled baskets, at two learning rates. Each is read in five ways."""
    from gensim.models import Word2Vec

    matrix, rng = baskets.matrix, np.random.default_rng(0)
    sentences = [rng.permutation(products).tolist() for products in np.split(matrix.indices, matrix.indptr[1:-1])]
    epochs, lines = int(np.clip(ITEM2VEC_LINES // matrix.nnz, 5, 60)), matrix.getnnz(axis=0)
    popularity = (lines / lines.mean()).astype(np.float32)
    for rate in (0.01, 0.04):
        model = Word2Vec(
            sentences,
            vector_size=32,
            sg=1,
            ns_exponent=1,
            min_count=1,
            sample=0,
            alpha=rate,
            epochs=epochs,
            workers=CORES,
        )
        v, u = np.zeros((2, matrix.shape[1], 32), np.float32)
        v[model.wv.index_to_key], u[model.wv.index_to_key] = model.wv.vectors, model.syn1neg
        yield unit(v[:focals]) @ unit(v).T
        lift = model.negative * np.exp((v[:focals] @ u.T + u[:focals] @ v.T) / 2)
        for least, power in ((1, 0.5), (1, 1), (1.5, 0.85), (2.5, 0.85)):
            yield (lift - least) * popularity**power
