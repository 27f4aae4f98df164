"""TensorFlow: baskets into product vectors."""

from bundling_tasks.embeddings.embed import Lessons

__all__ = ["Lessons"]
