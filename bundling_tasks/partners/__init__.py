"""From vectors and counts: what goes with what, and how well that holds on later days."""

from bundling_tasks.partners.arms import ARMS, pick_arms
from bundling_tasks.partners.evidence import STRONG_FROM
from bundling_tasks.partners.measuring import Measurer
from bundling_tasks.partners.name_evidence import SEPARATOR
from bundling_tasks.partners.pool import look_up_or_measure
from bundling_tasks.partners.similarity import Similarity

__all__ = ["ARMS", "Measurer", "SEPARATOR", "STRONG_FROM", "Similarity", "look_up_or_measure", "pick_arms"]
