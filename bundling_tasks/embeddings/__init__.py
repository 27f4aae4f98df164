"""TensorFlow: baskets into product vectors."""

from bundling_tasks.embeddings.embed import learn_purchases
from bundling_tasks.embeddings.space import Space, load_space, paired_dot, unit

__all__ = ["Space", "learn_purchases", "load_space", "paired_dot", "unit"]
