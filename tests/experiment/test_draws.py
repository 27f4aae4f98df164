import pandas as pd
import pytest

from bundling_tasks.core.lake import write_table
from bundling_tasks.experiment.assignment import assign, is_held_out
from bundling_tasks.experiment.plans import Plan, with_draws


def test_an_exposure_gets_the_draws_of_its_days_plan_under_its_parent_product(shop):
    config = shop.night().config
    plan = Plan("spring", "salt", "2026-03-01", "2026-03-02", "2026-03-03", [0.05, 0.2], "token", holdout=0.2)
    write_table(plan.bundles_uri(config), pd.DataFrame({"focal_id": ["cap"], "slots": [3]}))
    plan.save(config)
    users = [f"shopper{n}@example.com" for n in range(3000)]
    rows = pd.DataFrame({"user_id": users, "focal_id": "cap-s", "day": pd.Timestamp("2026-03-03")})
    rows.loc[0, "day"], rows.loc[1, "focal_id"] = pd.Timestamp("2026-03-04"), "tea"
    drawn = with_draws(rows, config, pd.Series({"cap-s": "cap"}))
    slots = list(zip(drawn.slot, drawn.discount_slot, strict=True))
    assert slots == [(-1, -1)] * 2 + [assign("salt", user, "cap", 3, 2) for user in users[2:]]
    assert drawn.held_out.tolist() == [False] + [is_held_out("salt", user, 0.2) for user in users[1:]]
    assert drawn.groupby("slot").held_out.mean()[[0, 1, 2]].tolist() == pytest.approx([0.2] * 3, abs=0.04)
