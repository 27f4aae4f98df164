"""The tests that read an experiment, on plain counts."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.proportion import confint_proportions_2indep, samplesize_proportions_2indep_onetail

SAMPLE_RATIO_ALARM = 0.001


def two_proportions(first: int, first_trials: int, second: int, second_trials: int) -> float:
    """The p-value of Pearson's chi-square test with Yates's continuity correction, as R's prop.test gives."""
    table = np.array([[first, first_trials - first], [second, second_trials - second]])
    if not (table.sum(axis=0).all() and table.sum(axis=1).all()):
        return 1.0
    return float(stats.chi2_contingency(table, correction=True).pvalue)


def pairwise(successes: pd.Series, trials: pd.Series) -> pd.DataFrame:
    """Every two arms: the difference in rates with Newcombe's 95% interval, and the p-value before and after Holm."""
    rows = []
    for a, b in combinations(trials.index[trials > 0], 2):
        counts = successes[a], trials[a], successes[b], trials[b]
        low, high = confint_proportions_2indep(*counts, method="newcomb")
        rows.append((a, b, counts[0] / counts[1] - counts[2] / counts[3], low, high, two_proportions(*counts)))
    table = pd.DataFrame(rows, columns=["arm", "other_arm", "difference", "low", "high", "p_value"])
    return table.assign(p_holm=holm(table.p_value.astype(float)))


def holm(p_values: pd.Series) -> pd.Series:
    """statsmodels has this too, but runs the garbage collector at each call, which is slow beside TensorFlow."""
    ordered = p_values.sort_values()
    return (ordered * np.arange(len(ordered), 0, -1)).cummax().clip(upper=1)


def sample_ratio(seen: np.ndarray, share: np.ndarray, allow_for_noise: bool) -> float:
    """The p-value of the arms' viewer counts under their intended shares. Both are focals × arms.

    A test that we did not plan may spread viewers unevenly for reasons of its own. `allow_for_noise`
    then measures that unevenness within focals, and asks only whether some arm is short throughout.
    """
    expected = seen.sum(axis=1, keepdims=True) * share
    covariance = np.diag(expected.sum(axis=0)) - expected.T @ share
    gap = (seen - expected).sum(axis=0)
    degrees = np.linalg.matrix_rank(covariance, tol=1e-6)
    if degrees == 0:
        return 1.0
    statistic = gap @ np.linalg.pinv(covariance, rcond=1e-9) @ gap
    spare = (share > 0).sum() - len(seen) - degrees
    if allow_for_noise and spare >= 10:
        fitted = expected * seen.sum(axis=0) / np.maximum(expected.sum(axis=0), 1e-9)
        fitted *= seen.sum(axis=1, keepdims=True) / np.maximum(fitted.sum(axis=1, keepdims=True), 1e-9)
        statistic /= max(1.0, ((seen - fitted) ** 2).sum() / np.trace(covariance))
    return float(stats.chi2.sf(statistic, degrees))


def viewers_needed(rate: float, lift: float, arms: int) -> int:
    """Viewers in each arm to see a relative `lift` over `rate` four times in five, at 5% over all pairs of arms."""
    alpha = 0.05 / max(1, arms * (arms - 1) // 2)
    return int(np.ceil(samplesize_proportions_2indep_onetail(rate * lift, rate, power=0.8, alpha=alpha)))
