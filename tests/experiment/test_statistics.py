import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

from bundling_tasks.experiment.assignment import assign
from bundling_tasks.experiment.statistics import pairwise, sample_ratio, viewers_needed
from bundling_tasks.experiment.viewings import attribute, viewings

ARMS = ["CP", "CC", "DC", "VR"]
VIEWS = pd.Series([94_458, 88_757, 81_239, 91_914], ARMS)


def test_the_papers_p_values_are_reproduced_with_yates_and_no_adjustment():
    carts = pairwise(pd.Series([1050, 665, 289, 843], ARMS), VIEWS)
    purchases = pairwise(pd.Series([198, 102, 47, 156], ARMS), VIEWS).set_index(["arm", "other_arm"])
    assert (carts.p_value < 0.001).all()
    assert purchases.p_value.round(3)[[("CP", "VR"), ("CC", "VR")]].tolist() == [0.054, 0.003]
    assert (purchases.p_value.drop([("CP", "VR"), ("CC", "VR")]) < 0.001).all()
    assert round(purchases.p_holm["CC", "VR"], 3) == 0.005
    np.testing.assert_allclose(purchases.p_holm, multipletests(purchases.p_value, method="holm")[1])


def test_false_alarms_in_a_a_tests_stay_at_the_nominal_rate():
    rng = np.random.default_rng(0)
    tests = [pairwise(pd.Series(rng.binomial(VIEWS, 0.01), ARMS), VIEWS) for _ in range(400)]
    assert 0.03 < np.mean([test.p_value < 0.05 for test in tests]) < 0.065
    assert np.mean([(test.p_holm < 0.05).any() for test in tests]) < 0.065
    assert 0.93 < np.mean([(test.low < 0) & (test.high > 0) for test in tests]) < 0.97


@pytest.mark.parametrize("uneven", [False, True])
def test_the_sample_ratio_check_allows_for_missing_arms_and_catches_a_short_one(uneven):
    rng = np.random.default_rng(0)
    share = np.repeat([[0.25] * 4, [1 / 3, 1 / 3, 0, 1 / 3]], 150, axis=0)

    def p_value(kept):
        return sample_ratio(
            rng.poisson(200 * share * kept * rng.lognormal(0, 0.5 * uneven, share.shape)), share, uneven
        )

    assert 0.02 < np.mean([p_value(1) < 0.05 for _ in range(500)]) < 0.08
    assert p_value(np.array([1, 1, 1, 0.7])) < 0.001


def test_the_views_needed_give_the_promised_power():
    rng, size = np.random.default_rng(0), viewers_needed(0.02, 0.25, 2)
    trials = pd.Series(size, ["a", "b"])
    found = [
        pairwise(pd.Series(rng.binomial(size, [0.02, 0.025]), trials.index), trials).p_value[0] < 0.05
        for _ in range(500)
    ]
    assert 0.74 < np.mean(found) < 0.85


def published_vectors():
    with (Path(__file__).parents[2] / "docs/assignment-vectors.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_assignment_matches_the_published_vectors_in_python_and_sql(shop, new_warehouse):
    from bundling_tasks.warehouse.publish import warehouse

    assert len(published_vectors()) > 5
    with warehouse(shop.add(f'[warehouse]\nurl = "{new_warehouse()}"').night().config) as database:
        for row in published_vectors():
            key, wanted = (
                [row["salt"], row["user_id"], row["focal_id"]],
                (int(row["slot_of_4"]), int(row["discount_slot_of_3"])),
            )
            assert assign(*key, 4, 3) == wanted
            assert (
                tuple(
                    database.value(f"SELECT bundling_hash(?, ?, ?, {part})", key) % n for part, n in enumerate((4, 3))
                )
                == wanted
            )


def test_flawed_exposures_are_counted_and_left_out():
    rows = [
        (1, "ann", "x", "view", "CP"), (1, "ann", "x", "view", "CP"), (2, "ann", "x", "view", "CP"),
        (3, "ann", "x", "cart", None), (4, "ann", "x", "cart", None),
        (1, "bob", "x", "cart", "CP"),
        (1, "cat", "x", "view", "CP"), (2, "cat", "y", "view", "VR"),
    ]  # fmt: skip
    exposures = pd.DataFrame(rows, columns=["event_time", "user_id", "addon_id", "action", "arm"]).assign(
        focal_id="f", discount=0.1, day=0
    )
    sound, flaws = viewings(attribute(exposures, []))
    assert sound[["user_id", "views", "viewers", "carts"]].values.tolist() == [["ann", 2, 1, 1]]
    assert flaws.loc["unplanned"].to_dict() == {
        "repeated_events": 1,
        "users_in_two_arms": 1,
        "carts_without_view": 1,
        "shown_wrong_arm": 0,
    }
