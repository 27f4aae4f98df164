from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from scipy import special

from bundling_tasks.aisle_model.posterior import OwnEffects, Posterior
from bundling_tasks.cli import main
from bundling_tasks.core import tables
from bundling_tasks.demo.simulated import FAMILY, LAST_DAY, write_csv
from bundling_tasks.experiment.assignment import assign, is_held_out
from bundling_tasks.experiment.plans import load_plans
from bundling_tasks.pipeline.runner import run_stages
from bundling_tasks.warehouse.publish import warehouse
from tests.shops import QUICK_FIT, notes

NEXT_DAY = LAST_DAY + timedelta(days=1)


def test_the_funnel_equals_a_count_of_the_raw_file(finished):
    raw = pd.read_csv(finished.path / "exposures/test.csv")
    funnel = finished.export("experiment_results").query("scope == 'all'").set_index("arm")
    counted = pd.crosstab(raw.arm, raw.action)[["view", "click", "cart", "purchase"]]
    assert funnel[["viewers", "clicks", "carts", "purchases"]].values.tolist() == counted.values.tolist()
    assert (finished.night().read(tables.BALANCE).p_value > 0.001).all()


def test_planted_aisle_slopes_are_recovered_from_raw_files(finished, truth):
    tested, ids = finished.night().read(tables.TESTED), pd.Index(truth.catalog.product_id)
    focal, addon = ids.get_indexer(tested.focal_id), ids.get_indexer(tested.addon_id)
    posterior, planted = Posterior.load(finished.night()), truth.cart_probability(focal, addon)
    assert np.corrcoef(posterior.predict(tested).p_add_to_cart, planted)[0, 1] > 0.9
    # The learnt scores are mixtures of the planted ties, so compare what the slopes say of each tie in each aisle.
    from_terms = replace(posterior, own=OwnEffects(0, 0)).predict(tested).p_add_to_cart
    tie = np.select([addon // FAMILY == other // FAMILY for other in (focal, truth.partner(focal))], [1, 2])
    odds = special.logit(pd.DataFrame({"ours": from_terms, "planted": planted})).groupby([tie, tested.aisle]).mean()
    for kind in (1, 2):
        assert (odds.loc[kind] - odds.loc[0]).corr().ours.planted > 0.8
    effects = finished.night().read(tables.EFFECTS).pivot(index="aisle", columns="term", values="estimate")
    assert effects.affinity.corr(truth.slopes.complementarity) > 0.8
    assert set(finished.export("bundles").basis) == {"experiment"}


def test_an_unchanged_test_keeps_its_fit_and_a_changed_one_is_fitted_again(copied, finished):
    night = copied.add("[experiment]\narm_shares = { CP = 1, CC = 1, DC = 1, VR = 1 }").night()
    with mock.patch("bundling_tasks.aisle_model.nightly.learn", side_effect=LookupError):
        run_stages(night, ["readout", "fit_aisle_model"])
        assert night.committed("fit_aisle_model")["token"] != finished.night().committed("fit_aisle_model")["token"]
        assert night.read(tables.DRAWS).equals(finished.night().read(tables.DRAWS))
        raw = pd.read_csv(copied.path / "exposures/test.csv")
        raw.drop(raw.index[raw.action == "cart"][0]).to_csv(copied.path / "exposures/test.csv", index=False)
        with pytest.raises(LookupError):
            run_stages(night, ["exposures", "readout", "fit_aisle_model"])


def test_a_test_with_a_short_arm_does_not_train_the_model(copied):
    raw = pd.read_csv(copied.path / "exposures/test.csv")
    raw[(raw.arm != "DC") | (raw.user_id % 4 > 0)].to_csv(copied.path / "exposures/test.csv", index=False)
    run_stages(night := copied.night(), ["exposures", "readout", "fit_aisle_model"])
    assert night.facts("fit_aisle_model")["basis"] == "prior"
    assert "failed the sample-ratio check" in notes(night)


def test_a_test_with_no_plan_is_described_without_the_orders_that_came_after_it_began(finished):
    events = pd.concat(map(pd.read_csv, (finished.path / "events").iterdir())).query("event_type == 'purchase'")
    began = pd.read_csv(finished.path / "exposures/test.csv").event_time.min()[:10]
    lines = events[events.event_time < began][["order_id", "product_id"]].drop_duplicates()
    both = lines.merge(lines, on="order_id").groupby(["product_id_x", "product_id_y"]).size()
    tested = finished.night().read(tables.TESTED)
    together = both.reindex(pd.MultiIndex.from_frame(tested[["focal_id", "addon_id"]]), fill_value=0).to_numpy()
    counted = together / (tested.focal_id.map(lines.product_id.value_counts()) + 10)
    assert np.isclose(tested.co_purchase_rate, counted).mean() > 0.9  # two orders close together make one visit


def start(shop, name, *options):
    with mock.patch("secrets.token_hex", return_value="6ad948d3fb5f127a"):
        assert main(["experiment", "start", name, "--config", str(shop.config), "--date", str(LAST_DAY), *options]) == 0
    with warehouse(shop.night().config) as database:
        return database.frame("SELECT * FROM experiment_plan ORDER BY experiment, focal_id, slot, discount_slot")


def storefront(plan, truth, shoppers):
    """As one that caches `experiment_plan` would. Each shopper comes to one product."""
    rng, rules = np.random.default_rng(0), plan.drop_duplicates("focal_id").set_index("focal_id")
    met = pd.DataFrame(
        {"user_id": np.arange(shoppers).astype(str), "focal_id": rng.choice(rules.index[:120], shoppers)}
    )
    salt, slots, discounts = plan.salt[0], rules.slots.to_dict(), plan.discount_slots[0]
    met[["slot", "discount_slot"]] = [assign(salt, user, focal, slots[focal], discounts) for user, focal in met.values]
    met, ids = met.merge(plan), pd.Index(truth.catalog.product_id)
    held = [is_held_out(salt, user, plan.holdout[0]) for user in met.user_id]
    return met.assign(focal=ids.get_indexer(met.focal_id), addon=ids.get_indexer(met.addon_id), held_out=held)


def assert_assigned(database, met):
    for row in met.itertuples():
        asked, due = [row.experiment, row.user_id, row.focal_id], (row.arm, row.addon_id, row.discount)
        planned = database.run(
            "SELECT arm, addon_id, discount, held_out FROM planned_bundle(?, ?, ?)", asked
        ).fetchall()
        assigned = database.run("SELECT arm, addon_id, discount FROM assigned_bundle(?, ?, ?)", asked).fetchall()
        assert (planned, assigned) == ([(*due, row.held_out)], [] if row.held_out else [due])


@pytest.fixture(scope="module")
def tested(finished, truth, tmp_path_factory):
    """The shop freezes a plan, a storefront shows it for a day, and the next night reads it."""
    shop = finished.copy(tmp_path_factory.mktemp("loop") / "shop")
    (shop.path / "exposures/test.csv").unlink()
    plan = start(shop, "spring", "--top-arm", "--discounts", "0.05,0.2")
    met = storefront(plan, truth, 200_000)
    exposures = truth.exposures(met[~met.held_out], NEXT_DAY, 1)
    write_csv(exposures.drop_columns(["arm", "discount"]), shop.path / "exposures/spring.csv")
    held = met[met.held_out][["user_id", "focal_id", "addon_id"]].assign(
        action="holdout", event_time=f"{NEXT_DAY} 12:00"
    )
    held.to_csv(shop.path / "exposures/held.csv", index=False)
    truth.write_day(shop.path, NEXT_DAY, exposures)
    shop.run("exhibits", NEXT_DAY)
    return shop, plan, met


def test_a_plan_stays_frozen_and_the_next_night_learns_from_it(tested, truth, capsys):
    shop, plan, met = tested
    night, shown = shop.night(NEXT_DAY), met[~met.held_out]
    with warehouse(night.config) as database:
        assert database.frame("SELECT * FROM experiment_plan ORDER BY focal_id, slot, discount_slot").equals(plan)
        assert_assigned(database, met.groupby("held_out").head(10))
        progress = database.frame("SELECT * FROM experiment_progress").set_index("arm")
        advice = database.frame("SELECT * FROM aisle_discounts").set_index(["aisle", "discount"])
    assert progress.viewers.to_dict() == shown.arm.value_counts().to_dict() and len(progress) == 5
    assert progress.verdict["CC"].startswith("Clearly behind")
    listed, ids = night.read(tables.BUNDLES), pd.Index(truth.catalog.product_id)
    focal, addon = ids.get_indexer(listed.focal_id), ids.get_indexer(listed.addon_id)
    true = [truth.cart_probability(focal, addon, level).mean() for level in (0.05, 0.2)]
    told = advice.p_add_to_cart.groupby(level=1).mean()
    assert told[0.2] / told[0.05] == pytest.approx(true[1] / true[0], rel=0.1)
    # So few more carts cannot pay for 15 points of margins that are 15% to 50%.
    assert (advice.per_1000_viewers.unstack().idxmax(axis=1) == 0.05).all()
    assert set(advice[advice.recommended].index) == set(advice[advice.per_1000_viewers > 0].index) - {
        (aisle, 0.2) for aisle in listed.aisle
    }
    frozen = load_plans(night.config)[0].bundles(night.config).drop_duplicates(["focal_id", "addon_id"])
    trained = night.read(tables.TESTED).merge(frozen, on=["focal_id", "addon_id"])
    assert trained.complementarity_x.equals(trained.complementarity_y)
    odds = [
        special.logit(truth.cart_probability(shown.focal.values, shown.addon.values, d).mean()) for d in (0.05, 0.2)
    ]
    discount = night.read(tables.EFFECTS).query("term == 'discount'")
    assert discount.estimate.mean() == pytest.approx((odds[1] - odds[0]) / 1.5, abs=0.05)
    for name in ("spring", "summer"):
        assert main(["experiment", "start", name, "--config", str(shop.config)]) == 1
    assert "experiment stop spring" in capsys.readouterr().err


def test_the_earnings_equal_a_count_of_the_raw_orders(tested, truth):
    shop, _, met = tested
    lines = pd.read_csv(shop.path / f"events/{NEXT_DAY}.csv").query("event_type == 'purchase'")
    lines = lines.drop_duplicates(["order_id", "product_id"]).astype({"user_id": str})
    lines = lines.assign(
        revenue=lines.price, margin=lines.price - lines.product_id.map(truth.catalog.set_index("product_id").cost)
    )
    spent = lines.groupby("user_id")[["revenue", "margin"]].sum().reindex(met.user_id, fill_value=0)
    buyers = sorted(spent.revenue[spent.revenue > 0])
    cap = 3 * buyers[int(0.95 * (len(buyers) - 1))]
    spent = spent.mul(cap / spent.revenue.clip(lower=cap), axis=0)
    with warehouse(shop.night().config) as database:
        found = database.frame("SELECT * FROM experiment_earnings").set_index("measure")
    assert found.held_out.tolist() == [met.held_out.sum()] * 2
    assert found.with_bundles.to_dict() == pytest.approx(spent[~met.held_out.to_numpy()].mean().to_dict(), rel=0.002)
    assert found.verdict["revenue"] == "Bundles earn more"


def test_the_published_list_is_valued_as_the_truth_has_it(tested, truth, capsys, monkeypatch):
    from bundling_tasks.aisle_model import model, quick

    monkeypatch.setattr(model, "fit", quick.fit)  # tests/aisle_model has bambi's own four models
    shop, plan, met = tested
    assert main(["experiment", "readout", "--config", str(shop.config)]) == 0
    night = shop.night(NEXT_DAY)
    assert night.read(tables.MODEL_TERMS).groupby("model").converged.all().tolist() == [True] * 4
    page = (shop.path / f"lake/nights/{NEXT_DAY}/report.html").read_text()
    said = capsys.readouterr().out.splitlines()[0]
    assert "more margin" in said and page.index(said) < page.index('id="aisles"') < page.index("4: varying slopes")
    with warehouse(night.config) as database:
        assert database.value("SELECT count(DISTINCT model) FROM test_models_v1") == 4
        first = database.frame("SELECT focal_id, addon_id FROM product_bundles WHERE rank = 1")
        estimate = database.frame("SELECT * FROM ranking_value WHERE outcome = 'carts'").iloc[0]
    ids, on_test = pd.Index(truth.catalog.product_id), first.merge(plan[["focal_id", "addon_id"]].drop_duplicates())
    shown = met[~met.held_out & met.focal_id.isin(on_test.focal_id)]

    def true_rate(choice):
        addon = ids.get_indexer(shown.focal_id.map(choice.drop_duplicates("focal_id").set_index("focal_id").addon_id))
        return truth.cart_probability(shown.focal.to_numpy(), addon, shown.discount.to_numpy()).mean()

    ours, baseline = true_rate(first), true_rate(plan[plan.arm == "CP"])
    assert estimate.viewers == len(shown) and estimate.gain_high - estimate.gain_low < 0.2 * baseline
    # This is one draw, which a 95% interval misses one time in twenty.
    assert abs(estimate.gain - (ours - baseline)) < 3 / 1.96 * (estimate.gain_high - estimate.gain)
    assert [estimate.ours, estimate.always_cp] == pytest.approx([ours, baseline], rel=0.06)


def test_an_adaptive_plan_moves_new_shoppers_to_better_bundles_and_old_ones_keep_theirs(copied, truth, new_database):
    shop = copied.add(f'[warehouse]\nurl = "{new_database()}"')
    (shop.path / "exposures/test.csv").unlink()
    run_stages(shop.night(), ["exposures", "readout", "fit_aisle_model", "score"])
    before = start(shop, "ever", "--adaptive", "--discounts", "0.05,0.1")
    met = storefront(before, truth, 100_000)
    exposures = truth.exposures(met[~met.held_out], NEXT_DAY, 1)
    write_csv(exposures.drop_columns(["arm"]), shop.path / "exposures/ever.csv")
    truth.write_day(shop.path, NEXT_DAY, exposures)
    night = shop.run("publish", NEXT_DAY)
    with warehouse(night.config) as database:
        after = database.frame("SELECT * FROM experiment_plan ORDER BY focal_id, slot")
        assert database.value("SELECT shown_wrong_arm FROM experiment_health WHERE trusted") == 0
        assert_assigned(database, met[~met.held_out].head(20))
        assert_assigned(database, storefront(after, truth, 100_020).astype({"user_id": str}).tail(10))
    ids = pd.Index(truth.catalog.product_id)

    def true_margin(plan):
        plan = plan[plan.focal_id.isin(met.focal_id)]
        focal, addon, discount = (
            ids.get_indexer(plan.focal_id),
            ids.get_indexer(plan.addon_id),
            plan.discount.to_numpy(),
        )
        margin = truth.price[addon] * (1 - discount) - truth.catalog.cost.to_numpy()[addon]
        return np.mean(truth.cart_probability(focal, addon, discount) * margin)

    assert true_margin(after) > 1.1 * true_margin(before)
    (plan,) = load_plans(night.config)
    logged = plan.bundles(night.config, str(NEXT_DAY)).groupby(["focal_id", "addon_id"]).propensity.sum()
    assert logged.to_dict() == pytest.approx((after.groupby(["focal_id", "addon_id"]).size() / 40).to_dict())
    written = Path(plan.bundles_uri(night.config, NEXT_DAY)).stat().st_mtime_ns
    for day in (LAST_DAY, NEXT_DAY):  # a backfill, and a rerun
        run_stages(shop.night(day), ["adapt"])
    assert Path(plan.bundles_uri(night.config, NEXT_DAY)).stat().st_mtime_ns == written


@pytest.mark.release
def test_by_default_bambi_fits_the_posterior_that_scores_the_bundles(copied, finished):
    copied.write("bundling.toml", copied.config.read_text().replace(QUICK_FIT, ""))
    run_stages(night := copied.night(), ["fit_aisle_model", "check_model", "score"])
    assert "quick approximation" in notes(finished.night()) and "quick approximation" not in notes(night)
    both = copied.export("bundles").merge(finished.export("bundles"), on=["focal_id", "addon_id"])
    assert set(both.basis_x) == {"experiment"} and len(both) > 50
    assert 0 < np.log(both.p_add_to_cart_x / both.p_add_to_cart_y).abs().mean() < 0.1
