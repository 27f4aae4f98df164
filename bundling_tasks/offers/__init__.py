"""Whether a pair may be offered, and at what price. It reads and writes nothing."""

from bundling_tasks.offers.objections import SENTENCES, Objection, first_objection
from bundling_tasks.offers.prices import LEAST_SAVING
from bundling_tasks.offers.rulebook import APART, Rulebook, in_scope, names_a_pair
from bundling_tasks.offers.terms import Terms

__all__ = [
    "APART",
    "LEAST_SAVING",
    "SENTENCES",
    "Objection",
    "Rulebook",
    "Terms",
    "first_objection",
    "in_scope",
    "names_a_pair",
]
