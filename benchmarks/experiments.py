"""Our readout on three public randomised trials. It is given the folder that holds their three .csv.gz files."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measuring import finish
from bundling_tasks.core.tables import Verdict
from bundling_tasks.experiment import earnings
from bundling_tasks.experiment.plans import EARNINGS_TUNING
from bundling_tasks.experiment.statistics import SAMPLE_RATIO_ALARM, any_time_z, sample_ratio, tuned_for

SPLITS = 400
LOOKS, NULL_TESTS = 60, 20_000
HELD_OUT = "No E-Mail"


def hillstrom(folder: Path) -> dict[str, float]:
    """Each e-mail's effect on spending, and the false alarms in random halves of those who got none."""
    customers = pd.read_csv(folder / "hillstrom.csv.gz")

    def compare(rows: pd.DataFrame, held: np.ndarray) -> dict[str, object]:
        known = np.c_[np.ones(len(rows)), rows[["history", "recency"]]]
        return earnings.compare(rows.spend.to_numpy(), held, known, tuned_for(held.sum() * (~held).mean()))

    figures: dict[str, float] = {}
    for name, arm in (("mens", "Mens E-Mail"), ("womens", "Womens E-Mail")):
        rows = customers[customers.segment.isin([arm, HELD_OUT])]
        found = compare(rows, (rows.segment == HELD_OUT).to_numpy())
        figures |= {f"hillstrom_{name}_{end}": float(str(found[end])) for end in ("gain", "gain_low", "gain_high")}
    holdout, rng = customers[customers.segment == HELD_OUT], np.random.default_rng(0)
    verdicts = [compare(holdout, rng.random(len(holdout)) < 0.5)["verdict"] for _ in range(SPLITS)]
    return figures | {"hillstrom_false_alarms": SPLITS - verdicts.count(Verdict.UNSURE)}


def asos(folder: Path) -> dict[str, float]:
    """The treatments whose interval ever leaves out zero. A test's planned size is taken to be its final one."""
    looks = pd.read_csv(folder / "asos.csv.gz").dropna()
    test = [looks.experiment_id, looks.variant_id, looks.metric_id]
    z = (looks.mean_t - looks.mean_c).abs() / np.sqrt(
        looks.variance_t / looks.count_t + looks.variance_c / looks.count_c
    )
    information = looks.count_c * looks.count_t / (looks.count_c + looks.count_t)
    tunings = {"found": information.groupby(test).transform("max").map(tuned_for), "untuned": EARNINGS_TUNING}
    figures = {}
    for name, tuning in tunings.items():
        passed = z > np.vectorize(any_time_z)(information, tuning)
        for metric, count in passed.groupby(test).any().groupby("metric_id").sum().items():
            figures[f"asos_{name}_{metric}"] = int(count)

    # With no effect, and read on to three times the planned size.
    sizes = np.arange(1, 3 * LOOKS + 1)
    walks = np.random.default_rng(0).standard_normal((NULL_TESTS, len(sizes))).cumsum(axis=1) / np.sqrt(sizes)
    bounds = np.array([any_time_z(float(size), tuned_for(LOOKS)) for size in sizes])
    return figures | {"simulated_false_alarm_rate": float((np.abs(walks) > bounds).any(axis=1).mean())}


def upworthy(folder: Path) -> dict[str, float]:
    """The share of tests that fail the sample-ratio check, in the period when randomisation was broken and outside."""
    arms = pd.read_csv(folder / "upworthy.csv.gz")
    arms = arms.assign(focal_id="", day=0, arm=arms.index, addon_id=arms.index, seen=arms.impressions)
    arms["share"] = 1 / arms.groupby("test").arm.transform("size")
    flagged = pd.Series({test: sample_ratio(cells) < SAMPLE_RATIO_ALARM for test, cells in arms.groupby("test")})
    shares = flagged.groupby(arms.groupby("test").bad_period.max()).mean()
    return {"upworthy_flagged_when_broken": float(shares[1]), "upworthy_flagged_otherwise": float(shares[0])}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    finish(**hillstrom(folder), **asos(folder), **upworthy(folder))


if __name__ == "__main__":
    main()
