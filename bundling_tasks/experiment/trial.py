"""The bundles that a test would show, and what the night's model expects of them."""

import numpy as np
import pandas as pd
import pyarrow as pa

from bundling_tasks.aisle_model import Features, Posterior
from bundling_tasks.bundles import Baseline, allowed_arms, load_terms
from bundling_tasks.catalog import load_products, pair_rows, with_ids, with_rows
from bundling_tasks.core import tables
from bundling_tasks.core.config.ranking import PAGE_ACCEPTANCE
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.core.lake import Night
from bundling_tasks.core.tables import PAIR, RATES, TERMS
from bundling_tasks.core.tables.declaring import FLOAT, INT, TEXT, of_type
from bundling_tasks.partners import ARMS, look_up_or_measure, stacked

OUR_ARM, APPROVED_ARM = "TOP", "APPROVED"


def usual_rate(night: Night) -> float:
    """The add-to-cart rate that the night's model expects of the four arms."""
    products = load_products(night)
    arms = with_rows(products, night.read(tables.CANDIDATES))
    return float(Posterior.load(night).predict(Features(products).of(arms)).p_add_to_cart.mean())


def plan_bundles(night: Night, top_arm: bool, discounts: list[float]) -> pd.DataFrame:
    """Each focal's arms in their slots, with their features as they are tonight."""
    products = load_products(night)
    terms, deepest = load_terms(night, products), max(discounts, default=None)
    bundles = with_ids(products.product_id, allowed_arms(night, products, terms, deepest)).astype(
        dict.fromkeys(PAIR, object)
    )
    if top_arm:
        ours = night.read(tables.PRODUCT_BUNDLES, PAIR)
        allowed = terms.allowed(*pair_rows(products, ours), deepest)
        ours = ours[allowed & ours.focal_id.isin(bundles.focal_id)].drop_duplicates("focal_id")
        bundles = stacked([bundles, look_up_or_measure(night, products, ours).assign(arm=OUR_ARM)])
    bundles = bundles[bundles.duplicated("focal_id", keep=False)]  # one arm alone tests nothing
    bundles = bundles.assign(order=bundles.arm.map([*ARMS, OUR_ARM].index))
    bundles = bundles.sort_values(["focal_id", "order"], ignore_index=True)
    slots = {"slot": bundles.groupby("focal_id").cumcount(), "slots": bundles.groupby("focal_id").arm.transform("size")}
    discount = np.nan if discounts else terms.prices(bundles.focal.to_numpy(), bundles.addon.to_numpy())["discount"]
    return frozen(bundles.assign(**slots, discount=discount), products, Baseline.load(night, products))


def approved_plan_bundles(night: Night, discounts: list[float]) -> pd.DataFrame:
    """Each focal's first approved bundle, as the one arm of a test against a holdout.

    The approved promotions are on test too, but each shopper gets all of those, so the plan need not list them.
    """
    products = load_products(night)
    approved = night.read(tables.APPROVED).query("problem.isna()").drop_duplicates("focal_id")
    if approved.empty and night.read(tables.PROMOTIONS).problem.isna().any():
        columns = of_type(TEXT, *PAIR, "arm", "aisle") | of_type(INT, "slot", "slots") | of_type(FLOAT, *TERMS, *RATES)
        return pa.schema(columns).empty_table().to_pandas()
    if approved.empty:
        raise BundlingError(
            f"No approved bundle can be offered on {night.day}, so there is nothing to test. Approve some on the "
            "Bundles page or in the rules file, and run `bundling apply`."
        )
    bundles = look_up_or_measure(night, products, approved[[*PAIR, "discount"]])
    bundles = bundles.assign(arm=APPROVED_ARM, slot=0, slots=1, discount=np.nan if discounts else bundles.discount)
    return frozen(bundles, products, Baseline.load(night, products))


def unvetted_text(night: Night, bundles: pd.DataFrame) -> str:
    """What a test will show that the shop's lists would not."""
    pairs = pd.MultiIndex.from_frame(bundles[PAIR]).unique()
    unapproved = (~pairs.isin(pd.MultiIndex.from_frame(night.read(tables.APPROVED, PAIR)))).sum()
    measured = look_up_or_measure(night, load_products(night), pairs.to_frame(index=False))
    unsure = ((measured.confidence < night.config.bundles.page_bar) | (measured.acceptance < PAGE_ACCEPTANCE)).sum()
    return (
        f"This test shows {len(pairs):,} pairs, of which {unapproved:,} are not approved and {unsure:,} "
        "lack evidence that they go together, or may make no sense. Blocks, stock, margins, restrictions and fit are obeyed. To show only "
        "approved bundles, stop it and start one with --approved."
    )


def frozen(bundles: pd.DataFrame, products: pd.DataFrame, baseline: Baseline) -> pd.DataFrame:
    """Measured bundles as a plan stores them: with their slots and discounts, and their features as they are now."""
    kept = bundles.filter([*PAIR, "arm", "slot", "slots", "propensity"])
    described = Features(products).of(bundles, baseline.rates(bundles))
    return kept.join(described[["aisle", *TERMS, *RATES]]).astype(dict.fromkeys([*PAIR, "aisle"], object))
