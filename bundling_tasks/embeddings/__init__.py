"""TensorFlow: baskets into product vectors."""

from bundling_tasks.embeddings.embed import Training
from bundling_tasks.embeddings.space import Space, load_space, paired_dot, unit

__all__ = ["Space", "Training", "load_space", "paired_dot", "unit"]
