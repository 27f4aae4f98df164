"""TensorFlow: baskets into product vectors."""

from bundling_tasks.embeddings.embed import descriptions
from bundling_tasks.embeddings.lift_data import TINY, Weighted, chance_of
from bundling_tasks.embeddings.space import Space, as_space, load_space, mean_of_groups, paired_dot
from bundling_tasks.embeddings.weekly import Holdout, monthly_ages, settled_ages

__all__ = [
    "TINY",
    "Holdout",
    "Space",
    "Weighted",
    "as_space",
    "chance_of",
    "descriptions",
    "load_space",
    "mean_of_groups",
    "paired_dot",
    "monthly_ages",
    "settled_ages",
]
