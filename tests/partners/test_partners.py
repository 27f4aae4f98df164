"""Each product's partners, in simulated shops whose truth is known."""

import numpy as np
import pandas as pd
import pytest

from bundling_tasks.catalog import load_products, with_ids
from bundling_tasks.demo.simulated import FAMILY
from bundling_tasks.partners import Measurer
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
    everything = pd.DataFrame({"focal": np.repeat(rows, size), "addon": np.tile(np.arange(size), len(rows))})
    everything = with_ids(products.product_id, measurer.of(everything)).astype({"focal_id": object, "addon_id": object})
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


@pytest.fixture
def twinned(copied, truth):
    """The first product has a new twin. With the shop come the categories that go with the twin's."""
    catalog = truth.catalog
    pd.concat([catalog, catalog.iloc[[0]].assign(product_id="new")]).to_csv(copied.path / "catalog.csv", index=False)
    run_stages(copied.night(), ["catalog", "neighbours"])
    own = catalog.index[catalog.category == catalog.category[0]].to_numpy()
    return copied, set(catalog.category[truth.partner(own)])


def test_a_product_that_nobody_has_seen_has_partners_on_its_first_night(twinned, truth):
    shop, complements = twinned
    lists = shop.export("neighbours").query("product_id == 'new' and rank <= 3")
    category = lists.neighbour_id.map(truth.catalog.set_index("product_id").category).groupby(lists.kind)
    assert len(lists) == 6 and set(category.get_group("complement")) <= complements
    assert set(category.get_group("substitute")) == {truth.catalog.category[0]}


def test_a_product_that_nobody_has_seen_has_bundles_on_its_first_night(twinned, truth):
    shop, complements = twinned
    run_stages(shop.night(), ["score"])
    page = shop.export("product_bundles").query("focal_id == 'new'")
    assert set(page.evidence) == {"categories"} and not page.co_purchases.any()
    assert set(page.addon_id.map(truth.catalog.set_index("product_id").category)) <= complements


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
