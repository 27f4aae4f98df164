"""The lift model's formulas against scipy's distributions and against simulation, and its fit against planted weights."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from bundling_tasks.core.config import Affinity
from bundling_tasks.partners.lift import SIGNALS, LiftModel, Prediction

START = LiftModel.starting(Affinity())
MARGIN = 1.1
PREDICTION = Prediction(
    lift=np.array([0.7, 1.2, 3.0, 20.0]),
    shape=np.array([3.0, 45.0, 8.0, 6.0]),
    log_odds=np.array([-1.0, 2.0, 0.0, 5.0]),
)
CHANCE = np.array([2.0, 30.0, 0.5, 0.05])


def true_lifts(prediction, rng, draws=1):
    """Draws by pairs."""
    size = draws, len(prediction.lift)
    is_related = rng.random(size) < special.expit(prediction.log_odds)
    lifts = rng.gamma(prediction.shape, prediction.lift / prediction.shape, size)
    return np.where(is_related, lifts, 1)


def random_signals(rng, pairs):
    signals = pd.DataFrame(rng.normal(0, 0.7, (pairs, len(SIGNALS))), columns=SIGNALS)
    expected = rng.uniform(0.2, 4, pairs)
    return signals.assign(
        category_seen=0, expected=expected, seen=rng.poisson(expected * rng.lognormal(0.3, 0.8, pairs))
    )


def test_the_likelihood_is_a_mixture_of_a_negative_binomial_and_a_poisson():
    buyers, related, shape = np.array([0, 41, 2, 1]), special.expit(PREDICTION.log_odds), PREDICTION.shape
    if_related = stats.nbinom.pmf(buyers, shape, shape / (shape + CHANCE * PREDICTION.lift))
    if_unrelated = stats.poisson.pmf(buyers, CHANCE)
    whole = np.log(related * if_related + (1 - related) * if_unrelated).sum()
    left_out = (buyers * np.log(CHANCE) - special.gammaln(buyers + 1)).sum()
    assert PREDICTION.log_likelihood(buyers, CHANCE) + left_out == pytest.approx(whole)


def test_confidence_and_the_buyers_to_come_equal_a_simulation():
    rng = np.random.default_rng(0)
    lifts = true_lifts(PREDICTION, rng, draws=200_000)
    buyers = rng.poisson(CHANCE * lifts)
    np.testing.assert_allclose(PREDICTION.confidence(MARGIN), (lifts > MARGIN).mean(axis=0), atol=0.004)
    np.testing.assert_allclose(PREDICTION.expected_buyers(CHANCE), buyers.mean(axis=0), rtol=0.01)
    for bar in (MARGIN * CHANCE, np.array([0, 36, 1, 2])):
        np.testing.assert_allclose(PREDICTION.probability_of_more(bar, CHANCE), (buyers > bar).mean(axis=0), atol=0.004)


def test_a_pairs_own_count_updates_a_gamma_prior_whose_mean_the_signals_give():
    signals = pd.DataFrame({"vectors": [1.0], "categories": 0.5, "taste": 0.0, "names": 0.0, "seen": 9, "expected": 2})
    model = replace(START, vectors=0.6, categories=0.2, level=0.1, log_strength=np.log(4), log_drift=-np.inf)
    lifts = np.linspace(0.001, 30, 30_000)
    posterior = stats.gamma.pdf(lifts, 4, scale=np.exp(0.8) / 4) * stats.poisson.pmf(9, 2 * lifts)
    mean = np.average(lifts, weights=posterior)
    prediction = model.predict(signals.assign(category_seen=0))
    assert prediction.lift[0] == pytest.approx(mean)
    assert prediction.shape[0] == pytest.approx(mean**2 / np.average((lifts - mean) ** 2, weights=posterior))


def test_a_lift_that_would_pass_alone_is_doubted_until_more_shoppers_show_it():
    assert stats.poisson.sf(8, MARGIN * 2) < 0.001
    counts = pd.DataFrame(dict.fromkeys(SIGNALS, 0.0) | {"category_seen": 0, "seen": [9, 45], "expected": [2, 10]})
    few, many = START.predict(counts).confidence(MARGIN)
    assert few < 0.5 and many > 0.99


def fitted_to(truth, start, pairs):
    """A fit to the buyers whom the `truth` brings; the pairs' signals; and their true lifts."""
    rng = np.random.default_rng(0)
    signals, chance = random_signals(rng, pairs), rng.uniform(0.5, 3, pairs)
    [lifts] = true_lifts(truth.predict(signals), rng)
    return start.fitted(signals, rng.poisson(chance * lifts), chance), signals, lifts


def test_the_fit_recovers_planted_weights_and_its_confidence_is_a_true_probability():
    truth = replace(START, vectors=0.9, categories=0.1, taste=0.5, names=0.0, level=0.2, doubt=2.0)
    fitted, signals, lifts = fitted_to(truth, START, 15_000)
    for name in (*SIGNALS, "level"):
        assert getattr(fitted, name) == pytest.approx(getattr(truth, name), abs=0.06), name
    pairs = pd.DataFrame({"confidence": fitted.predict(signals).confidence(MARGIN), "true": lifts > MARGIN})
    bands = pairs.groupby(pd.cut(pairs.confidence, 5), observed=True).mean()
    np.testing.assert_allclose(bands.confidence, bands.true, atol=0.06)


def test_no_signal_counts_against_a_pair_and_one_that_is_set_to_zero_stays_off():
    truth = replace(START, names=-0.4, taste=0.5, doubt=0.0)
    fitted, _, _ = fitted_to(truth, LiftModel.starting(Affinity(shopper_weight=0)), 3000)
    assert fitted.names == pytest.approx(0, abs=1e-9) and fitted.taste == 0
