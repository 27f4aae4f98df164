"""The `tune` stage: search the settings on held-out days, within a time budget.

Trials are compared on one stretch of days. The best must then beat the current settings again on the
latest days, which the search never saw, so that a lucky trial is not adopted.
"""

import logging
import time
from functools import lru_cache
from typing import Any

import numpy as np

from bundling_tasks.clickstream import Counted
from bundling_tasks.core import config, storage
from bundling_tasks.core.baskets import held_out_days, load_baskets
from bundling_tasks.core.lake import Night, Output
from bundling_tasks.core.tuned import SECTIONS, current_settings, tuning_uri
from bundling_tasks.partners.backtest import can_split
from bundling_tasks.partners.evaluate import look_back

log = logging.getLogger(__name__)

RANGES = {
    ("embeddings", "weight_decay"): (0.005, 0.1),
    ("affinity", "half_life_days"): (14, 365),
    ("affinity", "prior_strength"): (0.2, 30),
    ("affinity", "min_lift"): (1.1, 3),
}
TRAINED_WITH = ("weight_decay", "half_life_days")
RETRAIN_EVERY = 2  # trials; the others change only settings that need no training
MOST_TRIALS = 200
LIFT_KEPT = 0.98  # of the current lift; a gain that costs more lift is only bestsellers

Figures = tuple[float, float]  # fresh, and its lift


def beats(challenger: Figures, holder: Figures, min_gain: float) -> bool:
    return challenger[0] > holder[0] + min_gain * abs(holder[0]) and challenger[1] >= LIFT_KEPT * holder[1]


def run(night: Night, out: Output) -> None:
    deadline = time.monotonic() + 60 * night.config.tuning.minutes
    source = night.latest_with("check_baskets")
    baskets = load_baskets(source, "purchase")
    days = held_out_days(baskets.age, night.config.evaluation.days) // 2 or 1
    earlier, latest = baskets.split_latest(days)
    if not (can_split(earlier, latest) and can_split(*earlier.split_latest(days))):
        out.note("There are too few baskets to tune on. The settings stay as they are.")
        return

    @lru_cache(maxsize=2)  # the winner's half-life, and the latest trial's
    def counted(ago: int, half_life: float) -> Counted:
        return Counted.recount(source, ago, days, half_life)

    def figures(ago: int, settings: dict[str, Any]) -> Figures:
        chosen = config.Embeddings(**settings["embeddings"]), config.Affinity(**settings["affinity"])
        backtest = look_back(source, baskets, counted(ago, chosen[1].half_life_days), ago, days, *chosen)
        found = backtest.measure(backtest.published(), np.concatenate(backtest.focals))
        return float(found["fresh"]), float(np.nan_to_num(found["fresh_lift"]))

    search, confirm = days, 0
    current = current_settings(night)
    free = [key for key in RANGES if key[1] not in getattr(night.config, key[0]).model_fields_set]
    rng = np.random.default_rng(night.day.toordinal())
    started = time.monotonic()
    holder = figures(search, current)
    # One more trial and the two confirming runs may each need to train, as this first run did.
    reserve = 3.5 * (time.monotonic() - started)
    winner, best, trials = current, holder, 0
    while free and trials < MOST_TRIALS and time.monotonic() + reserve < deadline:
        trials += 1
        trial = {name: dict(winner[name]) for name in SECTIONS}
        for section, name in free:
            if rng.random() < 0.5 and (name not in TRAINED_WITH or trials % RETRAIN_EVERY == 0):
                moved = max(trial[section][name], 1e-3) * rng.lognormal(0, 0.15 if name == "min_lift" else 0.5)
                trial[section][name] = round(float(np.clip(moved, *RANGES[section, name])), 3)
        started = time.monotonic()
        found = figures(search, trial)
        reserve = max(reserve, 3.5 * (time.monotonic() - started))
        log.info(
            "Trial %d: %.0f new buyers beyond chance at lift %.2f; the best so far is %.0f", trials, *found, best[0]
        )
        if beats(found, (best[0], holder[1]), 0):
            winner, best = trial, found
    out.facts = {"trials": trials, "adopted": False, "search": {"current": holder, "winner": best}}
    if winner is not current:
        confirmed = {"current": figures(confirm, current), "winner": figures(confirm, winner)}
        adopted = beats(confirmed["winner"], confirmed["current"], night.config.tuning.min_gain)
        tuned = {section: {name: winner[section][name] for s, name in free if s == section} for section in SECTIONS}
        out.facts |= {"confirmation": confirmed, "adopted": adopted, "winner": tuned}
    storage.write_json(tuning_uri(night), out.facts)
    out.note(
        f"After {trials} trials, new settings were adopted for the nights after {night.day}."
        if out.facts["adopted"]
        else f"None of {trials} trials beat the current settings, which stay."
    )
