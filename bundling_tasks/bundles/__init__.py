"""From partners to ranked bundles: terms, profit, ranking and reasons."""

from bundling_tasks.bundles.arms import allowed_arms
from bundling_tasks.bundles.profit.baseline import Baseline
from bundling_tasks.bundles.profit.margin import Profit
from bundling_tasks.bundles.scoring import Scorer, pairs_to_score
from bundling_tasks.bundles.terms import load_terms

__all__ = ["Baseline", "Profit", "Scorer", "allowed_arms", "load_terms", "pairs_to_score"]
