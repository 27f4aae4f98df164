"""What sells in each aisle: the binomial model of add-to-carts, its prior and its posterior."""

from bundling_tasks.aisle_model.diagnostics import MAX_DIVERGENT_SHARE, MAX_R_HAT, MIN_EFFECTIVE_DRAWS
from bundling_tasks.aisle_model.features import Features
from bundling_tasks.aisle_model.posterior import Posterior

__all__ = ["Features", "MAX_DIVERGENT_SHARE", "MAX_R_HAT", "MIN_EFFECTIVE_DRAWS", "Posterior"]
