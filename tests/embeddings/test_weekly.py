"""What is learnt once a week: the search space, and the backtest that fits the lift model."""

import shutil
from dataclasses import replace
from datetime import date, timedelta
from types import SimpleNamespace

import numpy as np
import pyarrow as pa
import pytest

from bundling_tasks.core import tables
from bundling_tasks.core.config import Evaluation, Vocabulary
from bundling_tasks.demo.simulated import LAST_DAY, Shop
from bundling_tasks.embeddings import Holdout, settled_ages
from bundling_tasks.partners import backtest
from tests.partners.planted import baskets_of
from tests.shops import TINY, Folder

SUNDAY = date(2026, 3, 8)


def night_of(day, window, ids=()):
    config = SimpleNamespace(vocabulary=Vocabulary(size=300), evaluation=Evaluation())
    return SimpleNamespace(day=day, window_days=window, config=config, arrow=lambda *_: pa.table({"product_id": ids}))


def test_every_night_of_a_week_holds_out_the_same_baskets():
    rng = np.random.default_rng(0)
    ages = rng.integers(-14, 120, 3000)
    history = baskets_of([rng.choice(400, 3, replace=False) for _ in ages], rng.integers(900, size=3000), ages, 400)

    def chosen(nights_later):
        numbering = rng.permutation(400)  # each night numbers its products anew
        tonight = replace(history, matrix=history.matrix[:, numbering], age=ages + nights_later)
        tonight = tonight.where((tonight.age >= 0) & (tonight.age < 100))
        found = Holdout.of(night_of(SUNDAY + timedelta(days=nights_later), 100, numbering.astype(str)), tonight)
        assert ages[found.later.key].max() < ages[found.earlier.key].min()
        return [each.tolist() for each in (numbering[found.columns], *found.earlier.arrays(), *found.later.arrays())]

    monday = chosen(1)
    assert all(chosen(later) == monday for later in range(2, 8)) and chosen(8) != monday
    assert len(monday[0]) == 300


def test_a_young_shop_learns_from_its_latest_days_too():
    baskets = baskets_of([[0, 1]] * 400, np.arange(400), np.arange(400) % 40, 2)
    assert settled_ages(night_of(SUNDAY, 100), baskets) == range(100)


@pytest.mark.heavy
def test_a_week_learns_once_and_the_cache_changes_no_result(tmp_path, monkeypatch):
    simulated, shop = Shop(replace(TINY, sessions=3000, days=75)), Folder(tmp_path).configure()
    shop.write("catalog.csv", simulated.catalog.to_csv(index=False))
    events = pa.concat_tables(simulated.events(LAST_DAY - timedelta(days=back)) for back in range(75))
    shop.write("events/all.csv", events.to_pandas().to_csv(index=False))
    monday = LAST_DAY - timedelta(days=LAST_DAY.weekday() + 7)
    sunday, backtests, make = monday + timedelta(days=6), [], backtest.Backtest
    monkeypatch.setattr(backtest, "Backtest", lambda *given: backtests.append(given) or make(*given))

    def learnt(day):
        night = shop.run("neighbours", day, checks=False)
        stored = tables.QUALITY, tables.CALIBRATION, tables.PARTNERS
        return night.facts("neighbours")["model"], *map(night.arrow, stored)

    def search_vectors(day):
        night = shop.run("embed_search", day, checks=False)
        return np.stack(night.read(tables.VECTORS["search"]).query("trained").sort_values("product_id").v)

    first, cached, weekly = learnt(monday), learnt(sunday), search_vectors(sunday)
    assert len(backtests) == 1 and cached[0] == first[0] and cached[-1] != first[-1]
    assert len(weekly) > 50 and np.array_equal(weekly, search_vectors(monday))

    for folder in ("cache", "nights"):
        shutil.rmtree(shop.path / "lake" / folder)
    afresh = learnt(sunday)
    assert len(backtests) == 2 and afresh[0] == cached[0]
    for table, from_cache in zip(afresh[1:], cached[1:], strict=True):
        assert len(table) and table.to_pandas().equals(from_cache.to_pandas())

    shop.add('[embeddings]\nrefresh = "nightly"')
    assert not np.array_equal(search_vectors(sunday), weekly)
