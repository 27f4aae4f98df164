from decimal import ROUND_HALF_UP, Decimal
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bundling_tasks.bundles.terms import goods_of
from bundling_tasks.catalog import rulebook_of
from bundling_tasks.catalog.products import with_codes
from bundling_tasks.catalog.restricted import restricted_kinds
from bundling_tasks.core.money import Currency
from bundling_tasks.core.tables import ADDON_SCOPE, SCOPE
from bundling_tasks.offers import Objection, Terms
from bundling_tasks.partners import Judge

FIRST, SECOND = np.array([0]), np.array([1])


def catalogue(names, **columns):
    rows = {"product_id": list(map(str, range(len(names)))), "name": names, "brand": None, "in_stock": True}
    levels = {"department": "All", "aisle": "Shelf", "category": "Kind"}
    selling = {"price": 5.0, "cost": np.nan, "tax_rate": 0.0, "min_quantity": np.nan, "fits": None, "season": None}
    selling |= {"by_weight": False, "highest_tax_rate": columns.get("tax_rate", 0.0)}
    return with_codes(
        pd.DataFrame(rows | levels | selling | {"usual_price": 5.0, "purchases": 1, "in_vocabulary": True} | columns)
    )


def terms(products, *rules, currency="EUR", variants=(), judge=None):
    """`variants` are the row, price and cost of each one in stock."""
    table = pd.DataFrame(list(rules), columns=["rule", "value", *ADDON_SCOPE, *SCOPE]).astype({"value": float})
    rulebook = rulebook_of(products, table.assign(in_force=True), 0.1)
    variants = pd.DataFrame(variants, columns=["row", "price", "cost"], dtype=float)
    is_restricted = (restricted_kinds(products).kind != "").to_numpy()
    return Terms(goods_of(products, variants, is_restricted), rulebook, Currency(currency), judge or Judge(products))


@pytest.mark.parametrize(
    ("rule", "objection"), [("boost", Objection.RESTRICTED), ("allow", Objection.NONE), ("pin", Objection.NONE)]
)
def test_a_restricted_product_is_an_add_on_only_by_a_rule(rule, objection):
    cells = {"product_id": "0", "addon_id": "1"} if rule == "pin" else {"product_id": "1", "value": 2}
    found = terms(catalogue(["Cheese", "Red wine"]), {"rule": rule} | cells)
    assert found.objection(np.array([0, 1]), np.array([1, 0])).tolist() == [objection, Objection.NONE]


def test_an_add_on_sells_below_its_cost_only_by_a_rule():
    products = catalogue(["Printer", "Paper"], price=[100.0, 5.0], cost=[50.0, 4.6])
    assert terms(products).objection(FIRST, SECOND)[0] == Objection.BELOW_COST
    assert terms(products).allowed(FIRST, SECOND, 0.08)[0]
    assert terms(products, {"rule": "allow_below_cost", "product_id": "1"}).allowed(FIRST, SECOND)[0]


@pytest.mark.parametrize(
    ("prices", "rules", "price"),
    [
        ((4.0, 3.0), {}, 6.70),
        ((4.0, 3.0), {"min_saving": 0.5}, 6.50),
        ((4.0, 8.0), {"min_saving": 0.5}, 11.20),
        ((4.0, 0.8), {"min_saving": 0.5}, None),
        ((4.0, 3.0), {"price_ending": 0.99}, 5.99),
        ((4.29, 3.0), {"price_ending": 0.99}, 6.99),
        ((4.2, 3.0), {"price_ending": 0.49, "min_saving": 0.8}, None),
        ((4.05, 1.0), {"price_ending": 0.99}, 4.99),
        ((4.5, 0.4), {"price_ending": 0.99}, None),
    ],
)
def test_a_least_saving_and_a_price_ending_take_half_of_the_add_on_at_most(prices, rules, price):
    found = terms(
        catalogue(["Tea", "Mug"], price=prices), *({"rule": name, "value": value} for name, value in rules.items())
    )
    assert found.allowed(FIRST, SECOND)[0] == (price is not None)
    assert price is None or found.prices(FIRST, SECOND)["bundle_price"][0] == price


@pytest.mark.parametrize(
    ("currency", "prices", "rules", "price"),
    [
        ("JPY", (498, 2145), {}, 2428),
        ("JPY", (498, 2145), {"price_ending": 0.80}, 2380),
        ("JPY", (498, 2145), {"price_step": 10}, 2420),
        ("KWD", (0.745, 3.035), {}, 3.476),
        ("CHF", (4.0, 3.3), {"price_step": 0.05}, 6.95),
        ("CHF", (4.0, 3.3), {"price_step": 0.05, "max_discount": 0.1}, 7.0),
        ("EUR", (1.7, 0.15), {}, None),
        ("EUR", (1.7, 0.15), {"discount": 0}, 1.85),
    ],
)
def test_a_price_is_one_that_the_currency_and_the_rules_allow(currency, prices, rules, price):
    rows = ({"rule": name, "value": value} for name, value in rules.items())
    found = terms(catalogue(["Tea", "Mug"], price=prices), *rows, currency=currency)
    assert found.allowed(FIRST, SECOND)[0] == (price is not None)
    assert price is None or found.prices(FIRST, SECOND)["bundle_price"][0] == price


@settings(max_examples=30)
@given(
    st.integers(1, 10**8),
    st.integers(1, 10**8),
    st.sampled_from(["JPY", "EUR", "KWD"]),
    st.sampled_from([None, 5, 100]),
)
def test_a_listed_discount_gives_the_listed_price_in_exact_arithmetic(focal, addon, code, step):
    scale = Decimal(1).scaleb(-Currency(code).decimals)
    rules = [{"rule": "price_step", "value": float(step * scale)}] if step else []
    found = terms(catalogue(["Tea", "Mug"], price=[float(focal * scale), float(addon * scale)]), *rules, currency=code)
    listed = {name: Decimal(str(values[0])) for name, values in found.prices(FIRST, SECOND).items()}
    saving = (addon * scale * listed["discount"]).quantize(scale, ROUND_HALF_UP)
    assert listed["bundle_price"] == (focal + addon) * scale - saving


@pytest.mark.parametrize(
    ("prices", "value", "advised", "price"),
    [
        ((6.5, 24.95), np.nan, 0.0, 31.45),
        ((6.5, 24.95), np.nan, 0.05, 29.99),
        ((6.5, 24.95), 0.1, 0.0, 28.99),  # and not 27.99, which is 14% off
        ((6.5, 24.95), 0.0, 0.1, 31.45),
        ((4.0, 3.0), 0.1, 0.1, 6.70),  # 6.99 would be no offer
    ],
)
def test_a_price_ending_leaves_a_full_price_alone_and_never_deepens_an_approved_discount(prices, value, advised, price):
    approval = {"rule": "approve", "product_id": "0", "addon_id": "1", "value": value}
    found = terms(catalogue(["Tea", "Mug"], price=prices), approval, {"rule": "price_ending", "value": 0.99})
    assert found.objection(FIRST, SECOND, advised=advised)[0] == Objection.NONE
    assert found.prices(FIRST, SECOND, advised=advised)["bundle_price"][0] == price


def test_our_own_advice_leaves_room_for_vat_that_nobody_has_stated():
    found = terms(catalogue(["Tea", "Mug"], price=[5.0, 20.0], cost=[1.0, 14.5], highest_tax_rate=0.27))
    objections = [found.objection(FIRST, SECOND, advised=advised)[0] for advised in (0.1, 0.05, None)]
    assert objections == [Objection.VAT_UNKNOWN, Objection.NONE, Objection.NONE]


def test_a_margin_is_net_of_vat():
    found = terms(catalogue(["Tea", "Mug"], price=[12.0, 20.0], cost=[5.0, 10.0], tax_rate=[0.0, 0.2]))
    assert found.prices(FIRST, SECOND)["margin"][0] == 12 + 18 / 1.2 - 15


def test_a_rule_may_take_the_add_ons_scope():
    products = catalogue(["Tea", "Mug", "Pot", "Soap"], brand=["Leaf", "Kiln", "Clay", "Suds"], category=list("ABBC"))
    rules = (
        {"rule": "max_discount", "value": 0.03, "addon_brand": "kiln"},
        {"rule": "discount", "value": 0.2, "product_id": "0"},
        {"rule": "block", "category": "C", "addon_category": "A"},
    )
    found, tea = terms(products, *rules), np.zeros(3, int)
    assert found.prices(tea, np.array([1, 2, 3]))["discount"].tolist() == [0.03, 0.2, 0.2]
    assert found.prices(SECOND, FIRST)["discount"][0] == 0.1
    assert found.allowed(np.array([0, 3, 3]), np.array([3, 0, 1])).tolist() == [False, False, True]
    assert found.allowed(tea[:2], np.array([1, 2]), 0.15).tolist() == [False, True]


def test_a_column_that_says_what_a_product_fits_is_obeyed():
    names = ["Orbit 7 phone", "Orbit 8 phone", "Orbit 8 Pro phone", "Slim case", "Rugged case", "Glass", "Cloth"]
    fits = [None, None, None, "Orbit 7/8", "2", "Orbit 8 Pro", None]
    found = terms(catalogue(names, fits=fits, category=["Phones"] * 3 + ["Cases", "Cases", "Glass", "Care"]))
    allowed = found.allowed(*np.divmod(np.arange(49), 7)).reshape(7, 7)
    assert allowed[:3, 3:].astype(int).tolist() == [[1, 0, 0, 1], [1, 0, 0, 1], [0, 1, 1, 1]]
    assert allowed[3, 5:].tolist() == [False, True]


@pytest.mark.parametrize(
    ("variant", "objection"),
    [
        ((1, 20, 18), Objection.NONE),
        ((1, 20, 18.01), Objection.BELOW_COST),
        ((1, 11, np.nan), Objection.BELOW_COST),  # it has its product's cost
        ((1, np.nan, 19), Objection.BELOW_COST),  # and this one its product's price
        ((0, 30, 37.99), Objection.NONE),
        ((0, 30, 38), Objection.NO_MARGIN),
    ],
)
def test_one_variant_that_would_sell_at_a_loss_refuses_the_pair(variant, objection):
    products = catalogue(["Coat", "Scarf"], price=[30.0, 20.0], cost=[15.0, 10.0])
    found = terms(products, variants=[(1, 20, 10), variant, (0, 30, 15)])
    assert found.objection(FIRST, SECOND)[0] == objection
    assert found.prices(FIRST, SECOND)["margin"][0] == 30 + 18 - 25


@pytest.mark.parametrize(("cost", "objection"), [(18.6, Objection.NONE), (18.7, Objection.LOW_MARGIN)])
def test_a_min_margin_rule_holds_for_every_variant(cost, objection):
    # 30% of the 48.00 that is charged is 14.40, which leaves 33.60 for the two costs.
    products = catalogue(["Coat", "Scarf"], price=[30.0, 20.0], cost=[15.0, 15.0])
    found = terms(products, {"rule": "min_margin", "value": 0.3}, variants=[(0, 30, 15), (0, 30, cost)])
    assert found.objection(FIRST, SECOND)[0] == objection


VARIANT = st.tuples(st.integers(1, 50), st.integers(0, 50))  # whole euros of price and cost, so that 10% off is exact


@settings(max_examples=30)
@given(st.lists(st.lists(VARIANT, min_size=1, max_size=3), min_size=2, max_size=4))
def test_a_pair_is_allowed_just_when_every_choice_of_its_variants_earns(choices):
    prices, costs = np.array([variants[0] for variants in choices], float).T
    listed = [(row, *each) for row, variants in enumerate(choices) if len(variants) > 1 for each in variants]
    found = terms(catalogue(["Thing"] * len(choices), price=prices, cost=costs), variants=listed[::-1])

    def earns(focal, addon):
        addon_margin = 9 * addon[0] - 10 * addon[1]
        return addon_margin >= 0 and 10 * (focal[0] - focal[1]) + addon_margin > 0

    pairs = list(product(range(len(choices)), repeat=2))
    wanted = [a != b and all(earns(*both) for both in product(choices[a], choices[b])) for a, b in pairs]
    assert found.allowed(*np.array(pairs).T).tolist() == wanted


@pytest.mark.parametrize(
    ("verdict", "rule", "is_allowed"),
    [
        (Objection.ALTERNATIVES, "approve", True),
        (Objection.MADE_FOR_ANOTHER, "approve", False),
        (Objection.MADE_FOR_ANOTHER, "pin", True),
    ],
)
def test_an_approval_overrules_the_judges_guess_and_a_pin_its_facts_too(verdict, rule, is_allowed):
    named = {"rule": rule, "product_id": "0", "addon_id": "1"}
    found = terms(catalogue(["Tea", "Mug"]), named, judge=lambda focal, _: np.full(len(focal), verdict))
    assert found.allowed(np.array([0, 1]), np.array([1, 0])).tolist() == [is_allowed, False]


@pytest.mark.parametrize(
    ("columns", "objection"),
    [
        ({"in_stock": [False, True]}, Objection.FOCAL_SOLD_OUT),
        ({"in_stock": [True, False]}, Objection.ADDON_SOLD_OUT),
        ({"min_quantity": [1, 6]}, Objection.IN_BULK),
        ({"by_weight": [False, True]}, Objection.BY_WEIGHT),
        ({"cost": [5.0, 4.5]}, Objection.NO_MARGIN),
    ],
)
def test_no_pin_sells_what_cannot_be_sold(columns, objection):
    found = terms(catalogue(["Tea", "Mug"], **columns), {"rule": "pin", "product_id": "0", "addon_id": "1"})
    assert found.objection(FIRST, SECOND)[0] == objection


@pytest.mark.parametrize(("vat", "is_allowed"), [(0, True), (0.2, False)])
def test_a_bundle_whose_margin_is_all_vat_is_not_offered(vat, is_allowed):
    products = catalogue(["Tea", "Mug"], price=[5.0, 17.0], cost=[4.5, 12.5], tax_rate=vat)  # they sell for 20.30
    assert terms(products).allowed(FIRST, SECOND)[0] == is_allowed
