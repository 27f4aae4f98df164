"""Users' files, turned into canonical events, catalogue, exposures and rules."""

from bundling_tasks.inputs.canonical import SANE_TIME, SPARK, canonical_sql, with_hashed_ids
from bundling_tasks.inputs.describe import ID_MISMATCH, MISMATCH_BELOW, TIMELESS_LOSS
from bundling_tasks.inputs.formats.table import ITEM, LISTED, PROBLEM, Path, Wanted
from bundling_tasks.inputs.reader import rejected_share
from bundling_tasks.inputs.source import Source, survey, survey_start

__all__ = [
    "ID_MISMATCH",
    "ITEM",
    "LISTED",
    "MISMATCH_BELOW",
    "PROBLEM",
    "Path",
    "SANE_TIME",
    "SPARK",
    "Source",
    "TIMELESS_LOSS",
    "Wanted",
    "canonical_sql",
    "rejected_share",
    "survey",
    "survey_start",
    "with_hashed_ids",
]
