"""Whether an offer may be made, and at what price. It reads and writes nothing. `cart.py` prices a whole cart."""

from bundling_tasks.offers.goods import Goods
from bundling_tasks.offers.objections import SENTENCES, Objection, first_objection
from bundling_tasks.offers.prices import DEEPEST, LEAST_SAVING
from bundling_tasks.offers.rulebook import APART, PairRule, Rulebook, ScopedRule
from bundling_tasks.offers.terms import Terms

__all__ = [
    "APART",
    "DEEPEST",
    "LEAST_SAVING",
    "SENTENCES",
    "Goods",
    "Objection",
    "PairRule",
    "Rulebook",
    "ScopedRule",
    "Terms",
    "first_objection",
]
