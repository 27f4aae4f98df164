"""Shoppers see a night's bundles on the day after it, so that is the day on which rules and sales are judged."""

from datetime import timedelta

import numpy as np

from bundling_tasks.bundles.terms import load_terms
from bundling_tasks.catalog import listed_products, rows_of
from bundling_tasks.demo.simulated import LAST_DAY
from bundling_tasks.offers import Objection
from tests.shops import HEADER

SEEN = LAST_DAY + timedelta(days=1)
PERIODS = {
    "ended": f",{LAST_DAY}",
    "ending": f",{SEEN}",
    "starting": f"{SEEN},",
    "later": f"{SEEN + timedelta(days=1)},",
}


def with_tea(shop, catalog, addons, **inputs):
    """The night's terms, and the rows of tea with each add-on."""
    shop.write("catalog.csv", catalog)
    shop.write("events/orders.csv", f"{HEADER}{LAST_DAY} 09:00:00,ann,purchase,tea,1,,1,4\n")
    night = shop.configure(**inputs).run("pairs", checks=False)
    products = listed_products(night)
    return load_terms(night, products), rows_of(products, ["tea"] * len(addons)), rows_of(products, list(addons))


def test_a_rule_holds_if_it_does_on_the_day_that_shoppers_see_the_offer(shop):
    rules = "".join(f"exclude,{name},{period}\n" for name, period in PERIODS.items())
    shop.write("rules.csv", "rule,product_id,start,end\n" + rules)
    catalog = "product_id,price\ntea,4\n" + "".join(f"{name},10\n" for name in PERIODS)
    terms, focal, addon = with_tea(shop, catalog, PERIODS, rules="rules.csv")
    assert terms.allowed(focal, addon).tolist() == [True, False, False, True]


def test_a_sale_sets_the_price_if_it_runs_on_that_day(shop):
    catalog = "product_id,price,sale_price,sale_start,sale_end\ntea,4,,,\n"
    catalog += "".join(f"{name},10,5,{period}\n" for name, period in PERIODS.items())
    terms, focal, addon = with_tea(shop, catalog, PERIODS)
    np.testing.assert_array_equal(terms.prices(focal, addon)["bundle_price"], [13, 8.5, 8.5, 13])


def test_only_the_variants_in_stock_are_judged(shop):
    catalog = "product_id,parent_id,price,cost,in_stock\ntea,,4,1,1\n"
    for parent, large_is_in_stock in (("cap", 1), ("hat", 0)):
        catalog += f"{parent}-s,{parent},10,5,1\n{parent}-m,{parent},10,5,1\n"
        catalog += f"{parent}-l,{parent},12,11,{large_is_in_stock}\n"
    terms, focal, addon = with_tea(shop, catalog, ["cap", "hat"])
    assert terms.objection(focal, addon).tolist() == [Objection.BELOW_COST, Objection.NONE]
