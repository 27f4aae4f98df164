"""Whether a merchandiser would accept a pair, this way round: its fit, its sameness and its season."""

from bundling_tasks.partners.judging.judge import Judge
from bundling_tasks.partners.judging.sense import Sense
from bundling_tasks.partners.judging.traits import learn_traits

__all__ = ["Judge", "Sense", "learn_traits"]
