"""Start and stop a test on shoppers, for the command line and the Bundles page."""

from collections.abc import Sequence
from datetime import date
from functools import partial
from typing import Any, Literal

from bundling_tasks.core.config import Config
from bundling_tasks.core.lake import Night
from bundling_tasks.experiment import adaptive, planning, trial
from bundling_tasks.experiment.defaults import USUAL_GAIN, USUAL_HOLDOUT, USUAL_LIFT
from bundling_tasks.pipeline.republishing import republish_tests

Kind = Literal["four arms", "five arms", "adaptive", "approved"]


def start_test(
    night: Night,
    name: str,
    kind: Kind,
    discounts: Sequence[float] = (),
    holdout: float = USUAL_HOLDOUT,
    lift: float = USUAL_LIFT,
    gain: float = USUAL_GAIN,
    not_before: date = date.min,
) -> list[str]:
    """It returns what the person should be told."""
    levels, arms = sorted(set(discounts)), {"four arms": 4, "five arms": 5}.get(kind, 2)
    if kind == "adaptive":
        choose = partial(adaptive.tonights_allocation, night, levels, name)
    elif kind == "approved":
        choose = partial(trial.approved_plan_bundles, night, levels)
    else:
        choose = partial(trial.plan_bundles, night, kind == "five arms", levels)
    rate, reach = trial.usual_rate(night), planning.reach_of(night)
    size = planning.size_text(rate, lift, arms)
    told = [*[size] * kind.endswith("arms"), planning.duration_text(reach, gain, holdout)]
    tuned: dict[str, Any] = planning.tunings(reach, gain, holdout, rate, lift, arms)

    plan, bundles = planning.start(
        night, name, list(discounts), holdout, choose, kind == "adaptive", kind == "approved", not_before, **tuned
    )
    republish_tests(night.config, night)
    told.append(
        f"Froze {plan.name}: {len(bundles):,} bundles for {bundles.focal_id.nunique():,} focal products, starting "
        f"{plan.start}. `bundling serve` runs it by itself. A storefront of your own reads the view experiment_plan, "
        "and logs what shoppers do to input.exposures."
    )
    return told if kind == "approved" else [*told, trial.unvetted_text(night, bundles)]


def stop_test(config: Config, name: str, last_day: date) -> None:
    planning.stop(config, name, last_day)
    republish_tests(config)
