"""Predict what goes with what, and judge whether a merchandiser would accept it."""

from bundling_tasks.partners.arms import ARMS
from bundling_tasks.partners.counts import PairCounts
from bundling_tasks.partners.judging import Judge
from bundling_tasks.partners.measuring import (
    MEASURES,
    Measurer,
    look_up_or_measure,
    read_measured,
    stacked,
    stored_kinds,
    stored_model,
    stored_vectors,
)

__all__ = [
    "ARMS",
    "MEASURES",
    "Judge",
    "Measurer",
    "PairCounts",
    "look_up_or_measure",
    "read_measured",
    "stacked",
    "stored_kinds",
    "stored_model",
    "stored_vectors",
]
