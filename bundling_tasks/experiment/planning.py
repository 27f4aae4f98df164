"""`bundling experiment`: size, start and stop a test."""

import re
import secrets
from collections.abc import Callable
from dataclasses import replace
from datetime import date, timedelta
from typing import Any

import pandas as pd

from bundling_tasks.catalog import load_rules
from bundling_tasks.core.config import Config
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.core.lake import Night, new_token, write_table
from bundling_tasks.core.locks import held
from bundling_tasks.experiment.defaults import USUAL_HOLDOUT
from bundling_tasks.experiment.earnings import LONGEST_DAYS, Reach, daily
from bundling_tasks.experiment.plans import UNPLANNED, Plan, load_plans
from bundling_tasks.experiment.spending import load_spending
from bundling_tasks.experiment.statistics import tuned_for, viewers_needed


def size_text(rate: float, lift: float, arms: int) -> str:
    if not (lift > 0 and 0 < rate * (1 + lift) < 1 and arms > 1):
        raise BundlingError("Give a --lift above 0 (0.2 for 20%), a --rate between 0 and 1, and two or more arms.")
    each = viewers_needed(rate, lift, arms)
    return (
        f"To see a {lift:.0%} lift on an add-to-cart rate of {rate:.2%}, each of {arms} arms needs {each:,} views by "
        f"different shoppers: {each * arms:,} in all (80% power, 5% false alarms over all pairs of arms)."
    )


def reach_of(night: Night) -> Reach | None:
    return Reach.of(daily(load_spending(night)))


def running_holdout(night: Night) -> float:
    """That of the test which is running, or is about to; with none, the usual one."""
    running = [plan for plan in load_plans(night.config) if plan.goes_on_after(night.day)]
    return running[-1].holdout if running else USUAL_HOLDOUT


def least_holdout(reach: Reach | None, change: float) -> float:
    """The usual one; or half, in a shop for which only that gives an answer within a year."""
    needs_half = reach and not reach.days_needed(change, USUAL_HOLDOUT) and reach.days_needed(change, 0.5)
    return 0.5 if needs_half else USUAL_HOLDOUT


def tunings(
    reach: Reach | None, change: float, holdout: float, rate: float, lift: float, arms: int
) -> dict[str, float]:
    """A plan's two, and its length, for the sizes that `size_text` and `reach_text` give."""
    variance_of_difference = viewers_needed(rate, lift, arms) * rate * (1 - rate) / 2
    found = {"cart_tuning": tuned_for(variance_of_difference)}
    if reach and holdout:
        days = reach.days_needed(change, holdout) or LONGEST_DAYS
        found["earnings_tuning"] = tuned_for(reach.information(days, holdout))
        found["planned_days"] = reach.days_needed(change, holdout) or 0
    return found


def duration_text(reach: Reach | None, change: float, holdout: float) -> str:
    _check_holdout(holdout)
    if change <= 0:
        raise BundlingError("Give a --gain above 0, such as 0.02 for 2% more margin from each shopper.")
    if not holdout:
        return "With no shoppers held out, the test cannot tell whether bundles earn more than none."
    return reach_text(reach, change, holdout)


def reach_text(reach: Reach | None, change: float, holdout: float) -> str:
    if reach is None:
        return "How long a test takes to measure money cannot be said: that needs more days of priced orders with shoppers' ids."
    wanted = f"a {change * 100:g}% change in {reach.measure} per shopper"
    month = f"Four weeks can show a change of {reach.smallest_change(28, holdout):.1%}"
    if days := reach.days_needed(change, holdout):
        guess = f" That carries on the trend of this shop's last {2 * reach.days} days." * (days > reach.days)
        weeks = f"{days // 7} week{'s' * (days > 7)}"
        return f"With {holdout * 100:g}% of shoppers held out, seeing {wanted} takes about {weeks}.{guess} {month}."
    if days := reach.days_needed(change, 0.5):
        return (
            f"With {holdout * 100:g}% of shoppers held out, a year is too short to see {wanted}. {month}. "
            f"With --holdout 0.5 it takes about {days // 7} weeks."
        )
    return (
        f"This shop is too small ever to tell {wanted} from luck: a year with half of its shoppers held out can show "
        f"only {reach.smallest_change(LONGEST_DAYS, 0.5):.1%}. Go by the sales at which each bundle breaks even."
    )


def _check_holdout(holdout: float) -> None:
    if not 0 <= holdout <= 0.9 or abs(holdout * 100 - round(holdout * 100)) > 1e-9:
        raise BundlingError("Give a --holdout from 0 to 0.9 in whole hundredths, such as 0.1 for a tenth of shoppers.")


def start(
    night: Night,
    name: str,
    discounts: list[float],
    holdout: float,
    choose: Callable[[], pd.DataFrame],
    adaptive: bool = False,
    approved: bool = False,
    not_before: date = date.min,
    **tuned: Any,
) -> tuple[Plan, pd.DataFrame]:
    _check_holdout(holdout)
    if approved and not (holdout or discounts):
        raise BundlingError("A test of the approved bundles compares them with a holdout. Give a --holdout above 0.")
    if not re.fullmatch(r"[A-Za-z0-9][\w.-]{0,63}", name, re.ASCII) or name == UNPLANNED:
        raise BundlingError(f"{name!r} cannot name a test. Use letters, digits, - and _, such as spring-2026.")
    if len(set(discounts)) == 1 or not all(0 <= level < 1 for level in discounts):
        raise BundlingError("Give two or more different --discounts between 0 and 1, such as 0.05,0.1,0.2.")
    first_day = str(max(night.day + timedelta(days=1), not_before))
    with held(night.config, "plans"):
        for plan in load_plans(night.config):
            if plan.name == name:
                raise BundlingError(
                    f"A test called {name} was frozen on {plan.night} and cannot change. Choose another name."
                )
            if plan.end is None or plan.end >= first_day:
                raise BundlingError(
                    f"The test {plan.name} is still running on {first_day}, and two would spoil each other. "
                    f"End it first: bundling experiment stop {plan.name} --date {night.day}"
                )
        bundles = choose()
        if bundles.empty and not approved:
            raise BundlingError(
                f"No product has {'a bundle' if adaptive else 'two arms'} on {night.day}, so there is nothing to test. Check stock and rules."
            )
        plan = Plan(name, secrets.token_hex(8), str(night.day), first_day, None, sorted(set(discounts)), new_token())
        plan = replace(plan, holdout=holdout, adaptive=adaptive, approved=approved, **tuned)
        write_table(plan.bundles_uri(night.config), bundles)
        write_table(plan.rules_uri(night.config), load_rules(night))
        plan.save(night.config)
    return plan, bundles


def stop(config: Config, name: str, last_day: date) -> None:
    plans = {plan.name: plan for plan in load_plans(config)}
    if name not in plans:
        raise BundlingError(f"There is no test called {name}. The tests are: {', '.join(plans) or 'none'}.")
    if plans[name].end is not None and str(plans[name].end) < str(last_day):
        raise BundlingError(f"The test {name} already ended on {plans[name].end}.")
    replace(plans[name], end=str(last_day)).save(config)
