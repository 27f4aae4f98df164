"""`apply` scores and publishes only what a change touches, and must give what doing everything again gives."""

import shutil

import numpy as np
import pandas as pd

from bundling_tasks.catalog import decisions
from bundling_tasks.core import tables
from bundling_tasks.pipeline.runner import run_stages
from tests.warehouse.publishing import contents

LISTS = ("ranked_bundles", "product_bundles", "untried_bundles", "approved_bundles", "aisle_status", "held_back")
APPLY = ["catalog", "rules", "score", "publish"]


def change_something(shop, step, rng):
    catalog, listed = pd.read_csv(shop.path / "catalog.csv"), shop.export("product_bundles")
    some = rng.choice(len(catalog), 5, replace=False)
    pair = listed.iloc[rng.integers(len(listed))]
    match step:
        case "stock":
            catalog["in_stock"] = ~catalog.index.isin(some)
        case "price" | "cost":
            catalog.loc[some[:2], step] = (catalog.loc[some[:2], step] * 1.3).round(2)
        case "stranger":
            decisions.record(shop.night().config, "pin", pair.focal_id, catalog.product_id[some[0]], "someone")
        case _:
            decisions.record(shop.night().config, step, pair.focal_id, pair.addon_id, "someone", value=0.2)
    catalog.to_csv(shop.path / "catalog.csv", index=False)


def test_a_run_of_changes_publishes_what_scoring_everything_would(copied, new_warehouse, tmp_path):
    rng, url, afresh = np.random.default_rng(0), new_warehouse(), str(tmp_path / "afresh.duckdb")
    copied.add(f'[warehouse]\nurl = "{url}"')
    run_stages(copied.night(), ["publish"])
    for step in ("stock", "price", "approve", "stock", "cost", "block", "stranger", "stock"):
        change_something(copied, step, rng)
        run_stages(night := copied.night(), APPLY)
        assert 0 < night.rows(tables.RELISTED) < copied.export("product_bundles").focal_id.nunique()

    whole = copied.copy(tmp_path / "whole")
    whole.config.write_text(whole.config.read_text().replace(url, afresh))
    shutil.rmtree(whole.path / f"lake/nights/{night.day}/score")
    run_stages(whole.night(), APPLY)
    assert not whole.night().has(tables.RELISTED)
    pd.testing.assert_frame_equal(copied.export("product_bundles"), whole.export("product_bundles"))
    ours, theirs = contents(copied, url), contents(whole, afresh)
    assert all(ours[view] == theirs[view] for view in LISTS)


def test_pages_are_all_replaced_if_readers_never_got_the_output_that_was_taken_over(copied):
    rng = np.random.default_rng(1)
    for stages in (APPLY[:-1], APPLY):
        change_something(copied, "stock", rng)
        run_stages(night := copied.night(), stages)
    published = contents(copied, night.config.warehouse.url)["product_bundles"]
    (copied.path / "warehouse.duckdb").unlink()
    run_stages(night, ["publish"])
    assert published == contents(copied, night.config.warehouse.url)["product_bundles"]
