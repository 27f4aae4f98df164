"""What the page says of a test: how long one would take, how far it has come, and that it has ended."""

from datetime import date, timedelta

from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night
from bundling_tasks.experiment import planning
from bundling_tasks.experiment.defaults import USUAL_GAIN
from bundling_tasks.experiment.plans import Plan

WEEK = 7  # days between looks, at a test that has no planned length or has outrun it


def outlook(night: Night) -> str:
    reach = planning.reach_of(night)
    holdout = planning.least_holdout(reach, USUAL_GAIN)
    return (
        f"{holdout:.0%} of shoppers will see no offer of any kind, so that we can measure what the approved offers earn. "
        f"{planning.reach_text(reach, USUAL_GAIN, holdout)} Your decisions are published first."
    )


def progress(night: Night, plan: Plan, today: date) -> str:
    if plan.end is not None and plan.end < str(today):
        return (
            f"The last test ended on {plan.end}."
            if plan.start <= plan.end
            else "The last test was stopped on its first day."
        )
    rows = night.read(tables.EARNINGS) if night.has(tables.EARNINGS) else tables.EARNINGS.empty()
    shown, held_out = rows.loc[rows.experiment == plan.name, ["shoppers", "held_out"]].head(1).sum().astype(int)
    planned = date.fromisoformat(plan.start) + timedelta(days=plan.planned_days or WEEK)
    look_again = planned if planned > today else today + timedelta(days=WEEK - (today - planned).days % WEEK)
    return (
        f"A test has been running since {plan.start}. Up to {night.day} it has had {shown + held_out:,} shoppers, of whom "
        f"{held_out:,} saw no offer. Look again on {look_again}."
    )
