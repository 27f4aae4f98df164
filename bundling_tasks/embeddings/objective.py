"""The skip-gram loss of a block of packed rows, and its gradient, in a few matrix products.

For each ordered pair (i, j) of a basket the paper's loss is softplus(-v_i·u_j) plus softplus(v_i·u_k)
for n negatives k drawn from the unigram distribution p without j. In expectation that is

    softplus(-v_i·u_j) + n / (1 - p_j) * (E_k~p[softplus(v_i·u_k)] - p_j * softplus(v_i·u_j)),

so one set of draws from p serves every pair of a row, and leaving j out is a term on the positive.
"""

from typing import NamedTuple

import tensorflow as tf


class Terms(NamedTuple):
    """Weights of the loss, each of shape (rows, width, columns): a row's own slots, then its negatives."""

    attract: tf.Tensor  # on softplus(-logit)
    repel: tf.Tensor  # on softplus(logit)


def terms(basket: tf.Tensor, weight: tf.Tensor, odds: tf.Tensor, noise: tf.Tensor, negatives: int) -> Terms:
    """`odds` is p / (1 - p) of each slot's product; `noise` weighs a row's negatives and sums to one."""
    together = tf.cast(tf.equal(basket[:, :, None], basket[:, None, :]), tf.float32)
    pairs = together * (1 - tf.eye(basket.shape[1])) * weight[:, :, None]
    draws = negatives * tf.reduce_sum(pairs * (1 + odds[:, None, :]), axis=2)
    repel = draws[:, :, None] * noise[:, None, :]
    return Terms(
        tf.concat([pairs, tf.zeros_like(repel)], axis=2),
        tf.concat([-negatives * pairs * odds[:, None, :], repel], axis=2),
    )


def loss(v: tf.Tensor, u: tf.Tensor, weights: Terms) -> tf.Tensor:
    logits = tf.matmul(v, u, transpose_b=True)
    return tf.reduce_sum(weights.attract * tf.nn.softplus(-logits) + weights.repel * tf.nn.softplus(logits))


def gradients(v: tf.Tensor, u: tf.Tensor, weights: Terms) -> tuple[tf.Tensor, tf.Tensor]:
    """The gradient of `loss` in v and u, written out because that needs one sigmoid and no softplus."""
    slope = (weights.attract + weights.repel) * tf.sigmoid(tf.matmul(v, u, transpose_b=True)) - weights.attract
    return tf.matmul(slope, u), tf.matmul(slope, v, transpose_a=True)
