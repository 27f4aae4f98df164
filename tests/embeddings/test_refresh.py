from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from bundling_tasks.core import tables
from bundling_tasks.demo.simulated import LAST_DAY, Shop
from tests.shops import TINY, Folder


@pytest.mark.heavy
def test_the_search_space_is_trained_once_a_week_unless_it_is_refreshed_nightly(tmp_path):
    Shop(replace(TINY, sessions=3000, days=75)).write(tmp_path)
    shop, monday = Folder(tmp_path).configure(), LAST_DAY - timedelta(days=LAST_DAY.weekday() + 7)

    def vectors(days_later):
        night = shop.run("embed_search", monday + timedelta(days=days_later), checks=False)
        return np.stack(night.read(tables.VECTORS["search"]).query("trained").sort_values("product_id").v)

    first = vectors(0)
    assert len(first) > 50 and np.array_equal(vectors(6), first)
    shop.add('[embeddings]\nrefresh = "nightly"')
    assert not np.array_equal(vectors(6), first)
