"""The `adapt` stage: what each test offers under today's terms, and an adaptive test's next allocation.

The allocation is only proposed here. Publishing records it, since until then no shopper gets it.
"""

import numpy as np
import pandas as pd

from bundling_tasks.bundles import load_terms
from bundling_tasks.catalog import load_products, pair_rows, rulebook_of
from bundling_tasks.core import storage, tables
from bundling_tasks.core.lake import Night, Output, read_table, write_table
from bundling_tasks.core.locks import held
from bundling_tasks.core.showing import goes_on_show
from bundling_tasks.core.tables import PAIR
from bundling_tasks.experiment.adaptive import tonights_allocation
from bundling_tasks.experiment.plans import Plan, load_plans
from bundling_tasks.offers import Rulebook, Terms

KEPT_ONLY = -1  # the slot of a bundle that is no longer allocated


def run(night: Night, out: Output) -> None:
    plans = load_plans(night.config)
    if not plans or not goes_on_show(night):
        return
    products = load_products(night)
    terms = load_terms(night, products)
    out.facts["deals"], offers = {}, []
    for plan in plans:
        allocations = {day: plan.bundles(night.config, day) for day in _allocations_that_count(plan, night)}
        if _reallocates(plan, night) and max(allocations) < str(night.day):
            allocations[str(night.day)] = tonights_allocation(night, plan.discounts, plan.salt)
            write_table(f"{out.folder}/deal-{plan.name}", allocations[str(night.day)])
        out.facts["deals"][plan.name] = max(allocations)
        offers.append(_offers(plan, list(allocations.values()), products, terms, night))
    out.write(tables.TEST_OFFERS, pd.concat(offers))


def _reallocates(plan: Plan, night: Night) -> bool:
    return plan.adaptive and plan.goes_on_after(night.day)


def _allocations_that_count(plan: Plan, night: Night) -> list[str]:
    """While a test runs, a shopper may have kept a bundle from any of its allocations."""
    nights = plan.allocation_nights(night.config)
    return nights if _reallocates(plan, night) else nights[-1:]


def _offers(
    plan: Plan, allocations: list[pd.DataFrame], products: pd.DataFrame, terms: Terms, night: Night
) -> pd.DataFrame:
    """A plan froze each pair and its discount. Their price, any cut, and whether they may be offered, are today's."""
    *earlier, newest = allocations
    rows = plan.slotted(newest)
    if earlier:
        kept = pd.concat(earlier).drop_duplicates([*PAIR, "discount"]).assign(slot=KEPT_ONLY, discount_slot=0)
        rows = pd.concat([rows, kept], ignore_index=True)
    focal, addon = pair_rows(products, rows)
    on_sale, at_start = (focal >= 0) & (addon >= 0), _rules_at_start(plan, products, night)
    discount = terms.after_cuts(focal, addon, rows.discount.to_numpy(float), at_start.written_discount(focal, addon))
    allowed = on_sale & terms.allowed(focal, addon, discount)
    if plan.approved:
        approved = night.read(tables.ADVICE, PAIR)
        allowed &= terms.rules.approves(focal, addon)
        allowed &= pd.MultiIndex.from_frame(rows[PAIR]).isin(pd.MultiIndex.from_frame(approved))
    price = pd.Series(terms.prices(focal, addon, discount)["bundle_price"]).where(on_sale)
    rows = rows.assign(discount=discount, written_discount=terms.rules.written_discount(focal, addon))
    return rows.assign(experiment=plan.name, bundle_price=price, allowed=allowed)[list(tables.TEST_OFFERS.types)]


def _rules_at_start(plan: Plan, products: pd.DataFrame, night: Night) -> Rulebook:
    """Where they were not recorded, every discount that is written now counts as a cut."""
    if not storage.exists(uri := plan.rules_uri(night.config)):
        return Rulebook(len(products), [], [], np.nan)
    return rulebook_of(products, read_table(uri).to_pandas(), np.nan)


def record_allocations(night: Night) -> None:
    """Once the night is on show. No allocation is ever replaced, or slipped in before another."""
    manifest = night.manifest("adapt")
    with held(night.config, "plans"):
        for plan in load_plans(night.config) if manifest else ():
            proposed = f"{night.folder}/adapt/{night.committed('adapt')['token']}/deal-{plan.name}"
            if storage.exists(proposed) and plan.allocation_nights(night.config)[-1] < str(night.day):
                plan.record_allocation(night.config, night.day, storage.read_bytes(proposed))
