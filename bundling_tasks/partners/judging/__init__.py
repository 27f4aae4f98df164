"""Whether a merchandiser would accept a pair, this way round: a few facts that settle it, and a model of the rest."""

from bundling_tasks.partners.judging.acceptance import Acceptance
from bundling_tasks.partners.judging.judge import Judge
from bundling_tasks.partners.judging.names import NameChecks
from bundling_tasks.partners.judging.traits import kind_numbers, learn_traits

__all__ = ["Acceptance", "Judge", "NameChecks", "kind_numbers", "learn_traits"]
