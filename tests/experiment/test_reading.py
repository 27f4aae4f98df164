import numpy as np
import pandas as pd
import pytest

from bundling_tasks.aisle_model.features import Scaling
from bundling_tasks.aisle_model.nightly import model_rows
from bundling_tasks.core.tables import TERMS
from bundling_tasks.experiment import unplanned
from bundling_tasks.experiment.plans import Plan
from bundling_tasks.experiment.reading import read
from bundling_tasks.experiment.statistics import sample_ratio
from bundling_tasks.experiment.viewings import Served, attribute, kept

ARMS, START = ["CP", "CC", "DC", "VR"], pd.Timestamp("2026-03-02")
FEATURES = dict.fromkeys(TERMS[:-1], 1.0) | {"aisle": "Tea", "focal_price": 4.0, "addon_price": 2.0}


def arms_of(focals):
    """The first arm has one best seller for every other focal."""
    rows = pd.DataFrame([(f"f{n}", arm, slot, f"{arm}{n}") for n in range(focals) for slot, arm in enumerate(ARMS)])
    rows = rows.set_axis(["focal_id", "arm", "slot", "addon_id"], axis=1)
    rows.loc[::8, "addon_id"] = "milk"
    return rows.assign(slots=4, discount=0.1, **FEATURES)


def logged(rows, **columns):
    usual = {"action": "view", "discount": np.nan, "discount_slot": 0, "ticket": 0, "arm": None, "slot": -1}
    rows = rows.assign(**{name: value for name, value in usual.items() if name not in rows}).assign(**columns)
    return rows.assign(event_time=rows.get("event_time", rows.day))


@pytest.mark.heavy
@pytest.mark.parametrize("focals", [1, 60])
def test_the_sample_ratio_check_excuses_an_add_on_out_of_stock_and_catches_a_short_arm(focals):
    rng = np.random.default_rng(0)
    cells = arms_of(focals).merge(pd.DataFrame({"day": range(14)}), how="cross").assign(share=0.25)
    milk = cells.addon_id == "milk"

    def alarms(reaching, tests):
        seen = [rng.poisson(3000 / focals * reaching + 0 * cells.share) for _ in range(tests)]
        return sum(sample_ratio(cells.assign(seen=counts)) < 0.001 for counts in seen)

    assert alarms(1, 10) == alarms(~(milk & (cells.day == 5)), 25) == 0
    assert alarms(1 - 0.5 * (milk & cells.day.isin([5, 6])), 5) == 0  # from one noon to the next
    assert alarms(1 - 0.05 * (cells.arm == "DC"), 5) == alarms(cells.arm != "DC", 5) == 5
    if focals > 1:
        assert alarms(~milk, 5) == 0 and alarms(1 - 0.5 * ((cells.arm == "DC") & (cells.day > 6)), 5) == 5


def test_a_planned_test_is_kept_through_a_day_out_of_stock_with_the_plans_own_propensities():
    rng, bundles = np.random.default_rng(0), arms_of(20)
    bundles.loc[1, "addon_id"] = "milk"  # two of the first focal's arms share it
    served = Served(Plan("t", "s", "2026-03-01", "2026-03-02", None, [], ""), {"2026-03-01": bundles})
    rows = bundles[["focal_id", "addon_id", "slot"]].sample(30_000, replace=True, random_state=0, ignore_index=True)
    rows = logged(rows.assign(user_id=rows.index, day=START + pd.to_timedelta(rng.integers(7, size=len(rows)), "D")))
    test = read(attribute(rows[(rows.addon_id != "milk") | (rows.day != START)], [served]), served, {})
    assert test.trusted and not test.notes
    first = test.viewings[test.viewings.focal_id == "f0"]
    assert first.groupby("addon_id").share.mean().to_dict() == {"milk": 0.5, "DC0": 0.25, "VR0": 0.25}
    assert not read(attribute(rows[(rows.slot != 2) | (rows.index % 5 > 0)], [served]), served, {}).trusted


def test_a_discount_that_the_shop_changed_on_a_date_is_not_read_as_randomised():
    bundles = arms_of(5)
    rows = bundles[["focal_id", "addon_id", "arm", "slot"]].sample(
        2000, replace=True, random_state=0, ignore_index=True
    )
    later = rows.index % 2
    rows = logged(rows.assign(user_id=rows.index, day=START + pd.to_timedelta(later * 30, "D")))
    scaling = Scaling(dict.fromkeys(TERMS, 0.1), dict.fromkeys(TERMS, 0.1))
    own = read(attribute(rows.assign(discount=0.1 + 0.1 * later), []), None, {}).bundles(bundles)
    assert set(own.discount) == {0.1, 0.2} and not model_rows(own, scaling).discount.any()
    served = Served(Plan("t", "s", "2026-03-01", "2026-03-02", None, [0.1, 0.2], ""), {"2026-03-01": bundles})
    planned = read(attribute(rows.assign(discount_slot=later), [served]), served, {}).bundles(bundles)
    assert set(model_rows(planned, scaling).discount.round(6)) == {0, 1}


def test_a_pair_with_no_plan_is_described_from_a_day_no_later_than_its_first():
    first = START + pd.to_timedelta(np.r_[np.arange(0, 200, 5), 0, 1, 2], "D")
    seen = pd.DataFrame({"focal_id": np.arange(43), "addon_id": "a", "day": first})
    again = pd.concat([seen, seen.assign(day=first + pd.Timedelta(days=90))])
    found = unplanned.features_before(again, lambda pairs, day: pairs.assign(cut=day)).merge(seen)
    assert len(found) == 43 and found.cut.nunique() == 4
    assert (found.day - found.cut).dt.days.between(0, 60).all()


def test_an_adaptive_test_holds_a_shopper_to_the_allocation_of_their_first_day():
    def allocation(*addons):
        slots = [list(range(30)), list(range(30, 40))]
        return pd.DataFrame(
            {"focal_id": "f", "addon_id": addons, "slot": slots, "arm": "BEST", "discount": 0.1} | FEATURES
        )

    plan = Plan("t", "s", "2026-03-01", "2026-03-02", None, [], "", adaptive=True)
    allocations = {
        "2026-03-01": allocation("x", "y"),
        "2026-03-02": allocation("y", "z"),
        "2026-03-03": allocation("z", "x"),
    }
    on_time = {night: pd.Timestamp(night, tz="UTC") + pd.Timedelta(hours=27) for night in allocations}
    rows = [
        ("ann", 0, "x"), ("ann", 2, "x"), ("bob", 2, "z"),
        ("cat", 1, "x"),  # after midnight, before the night was published
        ("dan", 0, "y"),
        ("eve", 5, "x"),
    ]  # fmt: skip
    rows = pd.DataFrame(rows, columns=["user_id", "day", "addon_id"])
    rows = logged(rows, day=START + pd.to_timedelta(rows.day, "D"), focal_id="f", slot=3, ticket=rows.user_id.map(hash))
    found = attribute(rows, [Served(plan, allocations, on_time)])
    assert found.misassigned.tolist() == [False] * 4 + [True] * 2 and (found.share[:4] == 0.75).all()
    assert kept(found)[["user_id", "addon_id"]].values.tolist() == [["ann", "x"], ["cat", "x"], ["bob", "z"]]

    # If publishing failed for a week, the first allocation was still being served when Eve came.
    late = dict.fromkeys(allocations, pd.Timestamp("2026-03-10", tz="UTC"))
    assert not attribute(rows, [Served(plan, allocations, late)]).misassigned.iloc[-1]


def test_flawed_exposures_are_counted_and_left_out():
    rows = [
        (1, "ann", "x", "view", "CP"), (1, "ann", "x", "view", "CP"), (2, "ann", "x", "view", "CP"),
        (3, "ann", "x", "cart", None), (4, "ann", "x", "cart", None),
        (1, "bob", "x", "cart", "CP"),
        (1, "cat", "x", "view", "CP"), (2, "cat", "y", "view", "VR"),
    ]  # fmt: skip
    rows = pd.DataFrame(rows, columns=["event_time", "user_id", "addon_id", "action", "arm"])
    test = read(attribute(logged(rows, focal_id="f", discount=0.1, day=START), []), None, {})
    assert test.viewings[["user_id", "views", "viewers", "carts"]].values.tolist() == [["ann", 2, 1, 1]]
    assert test.flaws == {"repeated_events": 1, "users_in_two_arms": 1, "carts_without_view": 1, "shown_wrong_arm": 0}
