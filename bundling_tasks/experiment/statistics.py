"""The tests that read an experiment, on plain counts."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import special, stats
from statsmodels.stats.proportion import samplesize_proportions_2indep_onetail

from bundling_tasks.experiment.plans import CART_TUNING

SAMPLE_RATIO_ALARM = 0.001
MANY_ADDONS = 5  # with fewer in an arm, only the days can show that a shortfall is widespread
ALPHA = 0.05


def any_time_z(information: float, tuning: float, alpha: float = ALPHA) -> float:
    """How many standard errors an estimate may stray, at all looks together, but for a chance of `alpha`.

    It is Robbins's normal mixture, and takes the place of 1.96 for a test that is read every night.
    """
    return float(np.sqrt((1 + tuning / information) * np.log((1 + information / tuning) / alpha**2)))


def tuned_for(information: float, alpha: float = ALPHA) -> float:
    """The `tuning` that makes `any_time_z` least at that much information (Howard, Ramdas, McAuliffe and Sekhon, 2021)."""
    return float(information / (-special.lambertw(-(alpha**2) / np.e, -1).real - 1))


def any_time_p(z: float, information: float, tuning: float) -> float:
    """The least `alpha` at which `any_time_z` is passed."""
    return float(min(1, np.sqrt(1 + information / tuning) * np.exp(-(z**2) / (1 + tuning / information) / 2)))


def pairwise(successes: pd.DataFrame, trials: pd.DataFrame, tuning: float = CART_TUNING) -> pd.DataFrame:
    """Every two arms, compared only within the rows that have both. Both tables are focals × arms.

    `difference` is Mantel and Haenszel's, and `p_value` their test with Yates's correction, which is for one look.
    `low`, `high` and `p_any_time` hold for every look and every two arms together.
    """
    rows, pairs = [], list(combinations(trials.columns, 2))
    for arm, other in pairs:
        both = (trials[arm] > 0) & (trials[other] > 0)
        if not both.any():
            continue
        (won, other_won), (tried, other_tried) = (
            t.loc[both, [arm, other]].to_numpy(float).T for t in (successes, trials)
        )
        total, weight = tried + other_tried, tried * other_tried / (tried + other_tried)
        rate = (won + other_won) / total
        surplus, variance = (won - tried * rate).sum(), (weight * rate * (1 - rate) * total / (total - 1)).sum()
        variance = max(variance, 0.25)  # one success's worth, so that no successes do not look like certainty
        difference, error = surplus / weight.sum(), np.sqrt(variance) / weight.sum()
        reach = any_time_z(variance, tuning, ALPHA / len(pairs)) * error
        p_value = stats.chi2.sf(max(abs(surplus) - 0.5, 0) ** 2 / variance, 1)
        any_time = min(1, len(pairs) * any_time_p(difference / error, variance, tuning))
        rows.append(
            (arm, other, difference, max(difference - reach, -1), min(difference + reach, 1), p_value, any_time)
        )
    figures = ["difference", "low", "high", "p_value", "p_any_time"]
    table = pd.DataFrame(rows, columns=["arm", "other_arm", *figures]).astype(dict.fromkeys(figures, float))
    return table.assign(p_holm=holm(table.p_value))


def holm(p_values: pd.Series) -> pd.Series:
    """statsmodels has this too, but runs the garbage collector at each call, which is slow beside TensorFlow."""
    ordered = p_values.sort_values()
    return (ordered * np.arange(len(ordered), 0, -1)).cummax().clip(upper=1)


def sample_ratio(cells: pd.DataFrame) -> float:
    """The p-value that no arm is short of viewers. `cells` has a row for each `focal_id`, `day` and `arm`, with its
    `addon_id`, its intended `share` and the viewers `seen`.

    An add-on that is out of stock is shown to nobody, which is no fault in the test. So a shortfall counts only as
    far as it survives leaving out any one add-on, and any one day.
    """
    expected = cells.share * cells.groupby(["focal_id", "day"]).seen.transform("sum")
    cells = cells.assign(expected=expected, variance=expected * (1 - cells.share)).query("variance > 1e-9")
    p_values = []
    for _, arm in cells.groupby("arm"):
        worst_day = (arm.seen - arm.expected).groupby(arm.day).sum().idxmin()
        p_values.append(max(_short(rows) for rows in (arm, arm[arm.day != worst_day]) if len(rows)))
    return float(min(1, len(p_values) * min(p_values))) if p_values else 1.0


def _short(arm: pd.DataFrame) -> float:
    totals = arm[["seen", "expected"]].sum()
    variances = [arm.variance.sum() / totals.expected**2]
    for cause in ["addon_id"] if arm.addon_id.nunique() >= MANY_ADDONS else ["addon_id", "day"]:
        without = totals - arm.groupby(cause)[["seen", "expected"]].sum()
        if len(without) > 1:  # the jackknife
            variances.append((len(without) - 1) * (without.seen / without.expected).var(ddof=0))
    return float(stats.norm.cdf((totals.seen / totals.expected - 1) / np.sqrt(max(variances))))


def viewers_needed(rate: float, lift: float, arms: int) -> int:
    """Viewers in each arm to see a relative `lift` over `rate` four times in five, at 5% over all pairs of arms."""
    alpha = 0.05 / max(1, arms * (arms - 1) // 2)
    return int(np.ceil(samplesize_proportions_2indep_onetail(rate * lift, rate, power=0.8, alpha=alpha)))
