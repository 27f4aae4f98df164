from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from bundling_tasks.core.tuned import current_settings, tuning_uri
from bundling_tasks.partners.metadata import fill_untrained

from bundling_tasks.catalog.products import load_products, with_codes
from bundling_tasks.core import storage
from bundling_tasks.demo.simulated import FAMILY, LAST_DAY
from bundling_tasks.embeddings.space import Space
from bundling_tasks.partners import tuning
from bundling_tasks.partners.measuring import Measurer
from bundling_tasks.pipeline.runner import run_stages
from tests.shops import notes


def first_partners(shop, truth, kind):
    rows = shop.export("neighbours").query("kind == @kind and rank == 1")
    ids = pd.Index(truth.catalog.product_id)
    return ids.get_indexer(rows.product_id), ids.get_indexer(rows.neighbour_id)


def test_planted_complements_and_substitutes_are_recovered(finished, truth):
    product, complement = first_partners(finished, truth, "complement")
    assert np.mean(complement == truth.partner(product)) > 0.9
    product, substitute = first_partners(finished, truth, "substitute")
    category = truth.family_category
    assert np.mean(category[substitute // FAMILY] == category[product // FAMILY]) > 0.95
    by_chance = np.mean((FAMILY - 1) / (np.bincount(category)[category] * FAMILY - 1))  # within the right category
    assert np.mean(substitute // FAMILY == product // FAMILY) > 1.5 * by_chance


def test_the_shortlist_holds_the_best_partners_of_all(finished):
    measurer = Measurer.load(finished.night(), products := load_products(finished.night()))
    rows, size = np.arange(0, len(products), 11), len(products)
    everything = measurer.of_rows(np.repeat(rows, size), np.tile(np.arange(size), len(rows)))
    category = products.set_index("product_id").category_code
    pairs = {
        "complement": everything[everything.focal_id.map(category) != everything.addon_id.map(category)],
        "substitute": everything.query("focal_id != addon_id").assign(affinity=everything.substitutability),
    }
    for kind, least in (("complement", 0.97), ("substitute", 1)):
        wanted = pairs[kind].sort_values("affinity", ascending=False).groupby("focal_id").head(5)
        found = finished.export("neighbours").query("kind == @kind and rank <= 5")
        both = wanted.merge(found, left_on=["focal_id", "addon_id"], right_on=["product_id", "neighbour_id"])
        assert len(both) >= least * len(wanted)
        np.testing.assert_allclose(both.score, both.affinity, rtol=1e-3, atol=1e-4)


def test_a_product_that_nobody_has_seen_has_partners_on_its_first_night(copied, truth):
    twin = truth.catalog.iloc[[0]].assign(product_id="new")
    pd.concat([truth.catalog, twin]).to_csv(copied.path / "catalog.csv", index=False)
    run_stages(copied.night(), ["catalog", "find_aisles", "evaluate", "neighbours"])
    lists = copied.export("neighbours").query("product_id == 'new' and rank <= 3")
    category = lists.neighbour_id.map(truth.catalog.set_index("product_id").category).groupby(lists.kind)
    own = truth.catalog.index[truth.catalog.category == twin.category.iloc[0]].to_numpy()
    assert len(lists) == 6 and set(category.get_group("complement")) <= set(truth.catalog.category[truth.partner(own)])
    assert set(category.get_group("substitute")) == set(twin.category)


def test_a_seldom_seen_product_leans_on_its_lookalikes():
    shelf = dict.fromkeys(["department", "aisle", "category", "name"], "x") | {"brand": None}
    own = np.array([[1], [2], [6]], np.float32)
    space = fill_untrained(
        with_codes(pd.DataFrame([shelf] * 4)), Space(own, own, np.ones(3, bool)), np.r_[1, 1, 0.25, 1]
    )
    assert space.u.ravel().tolist() == pytest.approx([1, 2, 0.25 * 6 + 0.75 * 3, 3])


def test_without_views_substitutes_are_estimated_and_labelled(two_nights):
    night = two_nights.night()
    assert night.facts("neighbours")["substitutes_from"] == "purchases (estimated)"
    assert "vocabulary is chosen by purchases" in notes(night) and "substitutes are estimated" in notes(night)
    category = load_products(night).set_index("product_id").category_code
    best = two_nights.export("neighbours").query("kind == 'substitute' and rank == 1")
    assert (best.product_id.map(category) == best.neighbour_id.map(category)).mean() > 0.9


def test_the_night_measures_its_lists_and_their_confidence_on_days_kept_aside(finished):
    fresh = finished.export("quality").query("task == 'top'").set_index("method").fresh
    assert fresh["affinity"] > fresh["z-score"] > 5 * abs(fresh["popularity"])
    surest = finished.export("confidence_check").iloc[-1]
    assert surest.confidence > 0.9 and surest.lift_seen == pytest.approx(surest.lift_foretold, rel=0.15)
    assert surest.foretold - 0.04 < surest.seen < surest.foretold + 0.12, "it may err on the modest side"


def test_tuning_replaces_poor_settings_and_only_later_nights_use_them(copied, monkeypatch):
    monkeypatch.setattr(tuning, "MOST_TRIALS", 5)
    monkeypatch.setattr(tuning, "RETRAIN_EVERY", 99)
    monkeypatch.setattr(tuning, "LIFT_KEPT", 0.5)
    night = copied.add("[affinity]\nhalf_life_days = 50").night()
    poor = {"affinity": {"min_lift": 3000.0, "half_life_days": 20}}
    storage.write_json(tuning_uri(replace(night, day=LAST_DAY - timedelta(days=7))), {"adopted": True, "winner": poor})
    run_stages(night, ["tune"])
    found = night.facts("tune")
    assert found["adopted"] and found["confirmation"]["winner"][0] > 1.1 * found["confirmation"]["current"][0], found
    assert current_settings(night)["affinity"]["min_lift"] == 3000, "a night never uses a later tuning"
    later = current_settings(replace(night, day=LAST_DAY + timedelta(days=1)))
    assert later["source"] == f"tuned on {LAST_DAY}"
    assert later["affinity"]["min_lift"] <= 3 and later["affinity"]["half_life_days"] == 50


def test_a_winner_must_gain_enough_and_keep_its_lift():
    assert tuning.beats((110, 3), (100, 3), 0.01)
    assert not tuning.beats((100.5, 3), (100, 3), 0.01)
    assert not tuning.beats((150, 2), (100, 3), 0.01)
