"""Train the purchase space with TensorFlow, as a Poisson factorisation of the pairs that share a basket.

    expected pairs of i and j = chance(i) × chance(j) × exp(v(i) · u(j))

So v·u is the logarithm of the pair's lift. This is what skip-gram with negative sampling tends to as its negatives
grow. The input vector v is u with some signs turned, which keeps a product from being its own best partner.
"""

import logging
from dataclasses import dataclass

import numpy as np
import tensorflow as tf
from scipy import sparse

from bundling_tasks.core.config import Embeddings
from bundling_tasks.core.config.ranking import MOST_DIMENSIONS, NEGATIVE_DIMENSIONS, SAMPLED_PRODUCTS, TRAINING_STEPS
from bundling_tasks.embeddings.devices import Device, available
from bundling_tasks.embeddings.lift_data import TINY, chance_of
from bundling_tasks.embeddings.space import Space
from bundling_tasks.embeddings.starting import keyed_normal

log = logging.getLogger(__name__)

NOISE_POWER = 0.75  # of a product's popularity, for its chance of being sampled, as in word2vec
MOMENTUM, SQUARES_MOMENTUM = 0.8, 0.95  # Adam's betas; the usual ones remember further back than a whole training
GOLDEN_RATIO = (
    5**0.5 - 1
) / 2  # its multiples spread evenly between 0 and 1, and so do each product's turns in the sample
RATE_SHARE = 2 / 3  # of embeddings.learning_rate, which is made for the search space's Adagrad
BLOCK = 4096  # products at a time; the lifts of 20,000 at once take twice as long, since their memory is not reused
HIGHEST_LOG_LIFT = 10.0  # a higher one would swamp a step, or overflow


@dataclass(frozen=True)
class Objective:
    """The negative log likelihood of all pairs of products. It is worked out from baskets, and lists no pair."""

    baskets: tf.Tensor
    by_product: tf.Tensor  # the same, transposed
    with_itself: tf.Tensor  # the count of each product with itself, which is no pair
    chance: np.ndarray
    signs: np.ndarray
    pairs: float  # all of them, each counted from both sides

    @classmethod
    def of(cls, baskets: sparse.csr_matrix, dimensions: int) -> "Objective":
        with_itself = baskets.power(2).sum(axis=0).A1
        chance = chance_of(baskets)
        signs = np.where(np.arange(dimensions) < dimensions - round(NEGATIVE_DIMENSIONS * dimensions), 1, -1)
        return cls(
            baskets=_as_csr(baskets),
            by_product=_as_csr(baskets.T),
            with_itself=tf.constant(with_itself[:, None], tf.float32),
            chance=chance,
            signs=signs.astype(np.float32),
            pairs=max(float(chance.sum()) ** 2, TINY),
        )

    def sample(self, tickets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Some products, by a ticket from 0 to 1 for each, and the chance that each stands for. A small shop takes them all."""
        size = self.chance**NOISE_POWER
        is_large = len(size) > 2 * SAMPLED_PRODUCTS
        inclusion = np.minimum(size * SAMPLED_PRODUCTS / max(size.sum(), TINY), 1) if is_large else np.ones(len(size))
        drawn = np.flatnonzero(tickets < inclusion)
        stands_for = self.chance[drawn] / inclusion[drawn]
        return drawn, (stands_for * self.chance.sum() / max(stands_for.sum(), TINY)).astype(np.float32)

    def _seen(self, u: tf.Tensor) -> tf.Tensor:
        """For each product, the sum of its partners' vectors over all its pairs."""
        of_baskets = _times(self.baskets, u)
        return _times(self.by_product, of_baskets) - self.with_itself * u

    def _by_lifts(self, u: tf.Tensor, drawn: np.ndarray, values: tf.Tensor) -> tf.Tensor:
        """For each product, the sum of the drawn products' `values`, each times its lift with them."""
        drawn_v, sums = tf.gather(u, drawn) * self.signs, []
        for start in range(0, len(self.chance), BLOCK):
            log_lifts = tf.matmul(u[start : start + BLOCK], drawn_v, transpose_b=True)
            lifts = tf.exp(tf.minimum(log_lifts, HIGHEST_LOG_LIFT))
            places = np.flatnonzero((drawn >= start) & (drawn < start + BLOCK))
            own_cells = np.c_[drawn[places] - start, places]  # a product is no partner of its own
            lifts = tf.tensor_scatter_nd_update(lifts, own_cells, tf.zeros(len(places)))
            sums.append(tf.matmul(lifts, values))
        return tf.concat(sums, axis=0)

    def gradient(self, u: tf.Tensor, drawn: np.ndarray, stands_for: np.ndarray) -> tf.Tensor:
        partners = tf.gather(u, drawn) * stands_for[:, None]
        expected = self.chance[:, None] * self._by_lifts(u, drawn, partners)
        return (expected - self._seen(u)) * self.signs

    def loss(self, u: tf.Tensor, drawn: np.ndarray, stands_for: np.ndarray) -> tf.Tensor:
        """For each pair: 1 for vectors that predict chance. The `gradient` is that of this times half the `pairs`."""
        expected = tf.reduce_sum(self.chance[:, None] * self._by_lifts(u, drawn, stands_for[:, None]))
        return (expected - tf.reduce_sum(u * self.signs * self._seen(u))) / self.pairs


def train(
    baskets: sparse.csr_matrix,
    parts: sparse.csr_matrix,
    product_keys: np.ndarray,
    settings: Embeddings,
    device: Device | None = None,
) -> tuple[Space, float]:
    """The vectors, and their loss. `lift_data` makes the first two arguments, and the keys seed the start."""
    device = device or available()[0]
    log.info("Training the vectors of %s products on %s", f"{len(product_keys):,}", device.name)
    dimensions = min(settings.dimensions, MOST_DIMENSIONS)
    start = np.zeros((parts.shape[1], dimensions), np.float32)
    start[: len(product_keys)] = settings.start_scale * keyed_normal(product_keys, dimensions, settings.seed)

    def tickets(step: int) -> np.ndarray:
        """A product's come from its id, so that tomorrow's training draws nearly the same samples."""
        return (product_keys / 2.0**64 + (settings.seed + step) * GOLDEN_RATIO) % 1

    with tf.device(device.name):
        objective = Objective.of(baskets, dimensions)
        of_parts, to_parts = _as_csr(parts), _as_csr(parts.T)
        # Luck in the counts grows as the root of their total, so one setting suits a shop of any size.
        decay = settings.weight_decay * objective.pairs**0.5
        weights, mean, squares = tf.Variable(start), tf.Variable(0 * start), tf.Variable(0 * start)

        for step in range(TRAINING_STEPS):
            u = _times(of_parts, weights)
            gradient = _times(to_parts, objective.gradient(u, *objective.sample(tickets(step))))
            tf.raw_ops.ResourceApplyAdam(
                var=weights.handle,
                m=mean.handle,
                v=squares.handle,
                beta1_power=MOMENTUM ** (step + 1),
                beta2_power=SQUARES_MOMENTUM ** (step + 1),
                lr=RATE_SHARE * settings.learning_rate * min(1.0, 2 - 2 * step / TRAINING_STEPS),  # falls from halfway
                beta1=MOMENTUM,
                beta2=SQUARES_MOMENTUM,
                epsilon=1e-8,
                grad=gradient + decay * weights,
            )
        u = _times(of_parts, weights)
        penalty = decay * tf.reduce_sum(weights**2) / objective.pairs
        loss = float(objective.loss(u, *objective.sample(tickets(TRAINING_STEPS))) + penalty)
    is_trained = (parts[:, parts.T @ objective.chance > 0]).getnnz(axis=1) > 0
    return Space(u.numpy() * objective.signs, u.numpy(), is_trained), loss


def _as_csr(matrix: sparse.spmatrix) -> tf.Tensor:
    """TensorFlow multiplies this form some twenty times as fast as it does a `SparseTensor`."""
    cells = matrix.tocsr().sorted_indices().tocoo()
    places = np.c_[cells.row, cells.col].astype(np.int64)
    return tf.raw_ops.SparseTensorToCSRSparseMatrix(
        indices=places, values=cells.data.astype(np.float32), dense_shape=cells.shape
    )


def _times(csr: tf.Tensor, dense: tf.Tensor) -> tf.Tensor:
    return tf.raw_ops.SparseMatrixMatMul(a=csr, b=dense)
