"""Train the search space with TensorFlow: skip-gram, by row-wise Adagrad over packed baskets, compiled by XLA."""

import logging
import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import islice
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from scipy import sparse

from bundling_tasks.core.baskets import Baskets
from bundling_tasks.core.config import Embeddings
from bundling_tasks.embeddings import objective
from bundling_tasks.embeddings.devices import Device, available
from bundling_tasks.embeddings.heldout import HeldOutPairs
from bundling_tasks.embeddings.packing import Rows, pack
from bundling_tasks.embeddings.space import Space
from bundling_tasks.embeddings.starting import keyed_normal

log = logging.getLogger(__name__)

WIDTH = 16  # slots in a row
FEWEST_ROWS, FEWEST_STEPS = 8, 100  # rows in a step, and steps in a pass
ROWS_PER_CALL = 65_536
LANE_ROWS = 64  # a smaller part of a step is not worth handing to another core
DAMPED_FROM = 64  # repeats of a product in one step
AVERAGE_FROM = 4  # from this epoch on, the result is a running average of the epochs' ends, which is steadier
SHARED_SIZE = 0.25  # of the first coordinate of u, beside the length of the rest
MIN_GAIN = 1e-3  # in held-out loss, from an epoch of a million lines or more; less is no progress
# One pass over a small shop gains less than its held-out loss can show, so its epoch is several passes.
LEAST_LINES, MOST_PASSES = 160_000, 4


class State(NamedTuple):
    v: tf.Tensor
    u: tf.Tensor
    v_squares: tf.Tensor
    u_squares: tf.Tensor


def train(
    baskets: Baskets,
    product_keys: np.ndarray,
    settings: Embeddings,
    spare_self: bool = False,
    device: Device | None = None,
) -> tuple[Space, list[float]]:
    """The vectors of the epoch with the lowest held-out loss, and every epoch's loss.

    `product_keys` are hashes of the ids. They seed the starting vectors, so that a product starts from
    the same point on every night, whatever its place in the vocabulary. With `spare_self` a product
    is never its own negative, which would push it away from its closest substitutes.
    """
    device = device or available()[0]
    log.info("Training on %s", device.name)
    training, held_out = baskets.hold_out()
    probe = HeldOutPairs.draw(held_out.matrix, unigram(training.matrix), settings.negatives, spare_self=spare_self)
    losses: list[float] = []
    passes = int(np.clip(LEAST_LINES // baskets.matrix.nnz, 1, MOST_PASSES))
    lines = passes * baskets.matrix.nnz
    min_gain = MIN_GAIN * min(1, lines / 1e6)
    best, best_loss, waited = None, np.inf, 0
    spaces = epochs(training.matrix, product_keys, settings, device, spare_self)
    for space in islice(spaces, passes - 1, passes * settings.max_epochs, passes):
        losses.append(probe.loss(space))
        log.info("Epoch %d: held-out loss %.4f", len(losses), losses[-1])
        if not np.isfinite(losses[-1]):
            return space, losses  # diverged: the checkpoint reports it
        waited = 0 if losses[-1] < best_loss - min_gain else waited + 1
        if losses[-1] < best_loss:
            best, best_loss = space, losses[-1]
        spent = len(losses) * lines >= settings.max_lines
        if (spent or waited >= settings.patience) and len(losses) >= settings.min_epochs:
            break
    assert best is not None
    return _balanced(best), losses


def _balanced(space: Space) -> Space:
    """Move the first coordinate's size from u to v, which changes no logit.

    That coordinate holds the base rate and is nearly the same for all products. Left large in u, it
    would put every cosine near one, and highest for the rare products that have learnt little else.
    """
    own = np.median(np.linalg.norm(space.u[space.trained, 1:], axis=1))
    scale = np.ones(space.u.shape[1], np.float32)
    scale[0] = SHARED_SIZE * own / np.abs(space.u[space.trained, 0]).mean()
    return Space(space.v / scale, space.u * scale, space.trained)


def unigram(baskets: sparse.csr_matrix) -> np.ndarray:
    counts = np.bincount(baskets.indices, minlength=baskets.shape[1])
    return counts / counts.sum()


def _rounded(size: int, towards: Callable[[float], int]) -> int:
    """To three binary digits, so that one week's training mostly has the shape of the last's."""
    unit = 1 << max(size.bit_length() - 3, 0)
    return towards(size / unit) * unit


def step_shape(lines: int, commonest: float, device: Device) -> tuple[int, int]:
    """Its lanes, and its rows in all. It sums the updates of a product's repeats, so a small shop takes small steps."""
    slots = min(lines / FEWEST_STEPS, device.most_repeats / commonest, device.most_slots)
    rows = _rounded(max(int(slots / WIDTH), FEWEST_ROWS), math.floor)
    lanes = int(np.clip(rows // LANE_ROWS, 1, device.lanes))
    return lanes, rows // lanes * lanes


def epochs(
    baskets: sparse.csr_matrix, product_keys: np.ndarray, settings: Embeddings, device: Device, spare_self: bool = False
) -> Iterator[Space]:
    """The vectors after each pass over the baskets, without end."""
    share = unigram(baskets)
    lanes, rows = step_shape(baskets.nnz, share.max(), device)
    run, spare = (
        _compiled(lanes, rows, settings.negatives, spare_self),
        (0, _rounded(len(share), math.ceil) - len(share)),
    )
    state, padded = _start(np.pad(product_keys, spare), settings), np.pad(share, spare)
    odds = tf.constant(padded / (1 - padded), tf.float32)
    # The sum of n like updates grows as n and Adagrad's divisor as its root, so a large step would overshoot.
    rate = tf.constant(settings.learning_rate / np.sqrt(np.maximum(padded * rows * WIDTH / DAMPED_FROM, 1)), tf.float32)
    rng = np.random.default_rng(settings.seed)
    done, space = 0, None
    with ThreadPoolExecutor(1) as packer:
        packing = packer.submit(pack, baskets, WIDTH, rng)
        while True:
            packed = packing.result()
            packing = packer.submit(pack, baskets, WIDTH, rng)
            with tf.device(device.name):
                for blocks, steps in _chunks(packed, rows):
                    state = run(state, odds, rate, blocks, steps)
            done += 1
            v, u = state.v.numpy()[: len(share)], state.u.numpy()[: len(share)]
            if space is not None and done >= AVERAGE_FROM:
                v, u = (v + space.v) / 2, (u + space.u) / 2
            space = Space(v, u, share > 0)
            yield space


def other_rows(rows: int, width: int) -> np.ndarray:
    """For each row, the slots of other rows that are its negatives; every slot serves exactly once.

    The products of other baskets are draws from the unigram distribution, and their vectors are
    being updated in this step anyway, so the negatives touch no further memory.
    """
    row, slot = np.arange(rows)[:, None], np.arange(width)
    return ((row + 1 + slot % (rows - 1)) % rows * width + slot).astype(np.int32)


def block_gradients(
    v: tf.Tensor, u: tf.Tensor, odds: tf.Tensor, block: tuple[tf.Tensor, ...], negatives: int, spare_self: bool
) -> tuple[tf.Tensor, tf.Tensor]:
    """The gradients of one step, for each of its slots."""
    product, basket, weight = block
    rows, width = product.shape
    borrowed = other_rows(rows, width)
    lent_to = np.argsort(borrowed.ravel()).astype(np.int32)
    filled = tf.gather(tf.reshape(tf.sign(weight), [-1]), borrowed)
    noise = filled / tf.maximum(tf.reduce_sum(filled, axis=1, keepdims=True), 1)
    columns = tf.concat([product, tf.gather(tf.reshape(product, [-1]), borrowed)], axis=1)
    weights = objective.terms(basket, weight, tf.gather(odds, product), noise, negatives)
    if spare_self:
        other = tf.cast(tf.not_equal(product[:, :, None], columns[:, None, :]), tf.float32)
        weights = weights._replace(repel=weights.repel * other)
    for_v, for_columns = objective.gradients(tf.gather(v, product), tf.gather(u, columns), weights)
    flat = [-1, v.shape[1]]
    as_negative = tf.gather(tf.reshape(for_columns, flat), (lent_to // width * 2 + 1) * width + lent_to % width)
    return tf.reshape(for_v, flat), tf.reshape(for_columns[:, :width], flat) + as_negative


@cache
def _compiled(lanes: int, rows: int, negatives: int, spare_self: bool) -> Callable[..., State]:
    """Nothing of the baskets is compiled in, so one process's trainings share the code if they have one shape."""

    @tf.function(jit_compile=True, autograph=False)
    def run(state: State, odds: tf.Tensor, rate: tf.Tensor, blocks: tuple[tf.Tensor, ...], steps: tf.Tensor) -> State:
        def descend(table: tf.Tensor, squares: tf.Tensor, at: tf.Tensor, gradient: tf.Tensor) -> tuple[tf.Tensor, ...]:
            squares = tf.tensor_scatter_nd_add(squares, at, tf.reduce_mean(gradient * gradient, axis=1))
            step = -tf.gather_nd(rate, at) * tf.math.rsqrt(tf.gather_nd(squares, at))
            return tf.tensor_scatter_nd_add(table, at, gradient * step[:, None]), squares

        def step(i: tf.Tensor, state: State) -> tuple[tf.Tensor, State]:
            block = [each[i] for each in blocks]
            parts = [
                block_gradients(state.v, state.u, odds, lane, negatives, spare_self)
                for lane in zip(*(tf.split(each, lanes) for each in block), strict=True)
            ]
            for_v, for_u = (tf.concat(each, axis=0) for each in zip(*parts, strict=True))
            at = tf.reshape(block[0], [rows * WIDTH, 1])
            v, v_squares = descend(state.v, state.v_squares, at, for_v)
            u, u_squares = descend(state.u, state.u_squares, at, for_u)
            return i + 1, State(v, u, v_squares, u_squares)

        return tf.while_loop(lambda i, _: i < steps, step, (tf.constant(0), state))[1]

    return run


def _chunks(packed: Rows, rows: int) -> Iterator[tuple[tuple[np.ndarray, ...], tf.Tensor]]:
    """The epoch in calls of one shape, so that XLA compiles once. Empty rows fill the last step."""
    most = -(-ROWS_PER_CALL // rows)
    size = most * rows
    for start in range(0, len(packed.product), size):
        parts = [array[start : start + size] for array in (packed.product, packed.basket, packed.weight)]
        padding = ((0, size - len(parts[0])), (0, 0))
        steps = tf.constant(-(-len(parts[0]) // rows))
        yield tuple(np.pad(part, padding).reshape(most, rows, WIDTH) for part in parts), steps


def _start(product_keys: np.ndarray, settings: Embeddings) -> State:
    """Small random vectors, but for one coordinate that makes every logit -log(negatives).

    That is the best guess for a pair of which nothing is known; from zero, an epoch goes on finding it.
    """
    noise = keyed_normal(product_keys, 2 * settings.dimensions, settings.seed) * settings.start_scale
    v, u = np.split(noise, 2, axis=1)
    v[:, 0] = 1.3
    u[:, 0] = -np.log(settings.negatives) / 1.3
    squares = tf.fill([len(v)], 1e-3)
    return State(tf.constant(v), tf.constant(u), squares, squares)
