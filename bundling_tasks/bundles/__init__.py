"""From pairs of products to ranked bundles: candidates, prices, profit, rules and ranking."""

from bundling_tasks.bundles.candidates import allowed_arms
from bundling_tasks.bundles.decisions import clicks
from bundling_tasks.bundles.offer import Offer
from bundling_tasks.bundles.profit.baseline import Baseline
from bundling_tasks.bundles.profit.margin import Profit
from bundling_tasks.bundles.rulebook import Rulebook, load_rules
from bundling_tasks.bundles.rules import todays_rules
from bundling_tasks.bundles.scoring import Scorer

__all__ = ["Baseline", "Offer", "Profit", "Rulebook", "Scorer", "allowed_arms", "clicks", "load_rules", "todays_rules"]
