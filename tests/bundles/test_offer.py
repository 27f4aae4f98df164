from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from bundling_tasks.bundles.offer import RESTRICTED, Offer
from hypothesis import given
from hypothesis import strategies as st

from bundling_tasks.catalog.products import with_codes
from bundling_tasks.catalog.restricted import restricted_kinds
from bundling_tasks.core.money import Currency, discounted
from bundling_tasks.core.tables import ADDON_SCOPE, SCOPE

DRINKS = [
    "Northern Vodka Blue Label 70cl", "Champagne Brut Réserve 75 cl", "Rotwein trocken", "Vin rouge de pays", "Cerveza rubia 33cl",
    "Birra artigianale", "Hefeweißbier 0,5 l", "Old Tom 41.2% vol", "Vinho tinto", "Rode wijn",
]  # fmt: skip
NAMESAKES = [
    "Slim phone case champagne", "Champagne case for Orbit 5", "Leather wallet cognac", "Weinglas 300 ml", "Verre à vin 35 cl",
    "Vinaigre de vin rouge 50 cl", "Cerveza sin alcohol 33cl", "Orbit 5 64GB Champagne", "Schweinebraten", "Tobacco leather belt",
]  # fmt: skip
FIRST, SECOND = np.array([0]), np.array([1])


def catalogue(names, shelf="Shelf", **columns):
    rows = {"product_id": list(map(str, range(len(names)))), "name": names, "brand": None, "in_stock": True}
    levels = {"department": "All", "aisle": shelf, "category": "Kind"}
    terms = {"price": 5.0, "cost": np.nan, "tax_rate": 0.0, "min_quantity": np.nan, "fits": None, "season": None}
    return with_codes(
        pd.DataFrame(rows | levels | terms | {"usual_price": 5.0, "purchases": 1, "in_vocabulary": True} | columns)
    )


def offer(products, *rules, currency="EUR"):
    table = pd.DataFrame(list(rules), columns=["rule", "value", *ADDON_SCOPE, *SCOPE]).astype({"value": float})
    return Offer(products, table.assign(in_force=True), 0.1, Currency(currency))


@pytest.mark.parametrize(
    ("name", "shelf", "kind"),
    [
        ("Old Oak 12 years", "Beer, Wine & Spirits", "alcohol"),
        ("Dry red wine 75cl", "Drinks", "alcohol"),
        ("Menthol cigarettes, 20", "Kiosk", "tobacco"),
        ("Ibuprofen 200 mg tablets", "Health", "medicine"),
        ("Night syrup", "Cough, Cold & Flu", "medicine"),
        ("Infant milk formula, stage 1", "Baby", "infant formula"),
        ("Air rifle", "Outdoors", "weapon"),
        ("Lucky scratch card", "Kiosk", "lottery"),
        ("Gift voucher £20", "Gifts", "gift card"),
        ("Condoms (12)", "Health", "intimate"),
        *(
            (name, "Home", "")
            for name in ("Wine glass", "Ginger ale", "Glue gun", "Red wine vinegar", "Ginseng", "Rum and raisin fudge")
        ),
        *((name, "Home", "") for name in ("Alcohol-free beer", "Pears in red wine", "Unisex hat", "Whitening formula")),
        ("Corkscrew", "Wine accessories", ""),
        ("Tall tumbler", "Beer & Wine Glasses", ""),
        ("Kelch", "Bier- und Weingläser", ""),
        ("Old Orchard 500 ml", "Cider", "alcohol"),
        ("Domaine du Lac", "Vins et spiritueux", "alcohol"),
        *((name, "Shop", "alcohol") for name in DRINKS),
        *((name, "Shop", "") for name in NAMESAKES),
        ("Zigaretten rot", "Shop", "tobacco"),
        ("Ibuprofeno 400 mg", "Shop", "medicine"),
        ("Préservatifs x12", "Shop", "intimate"),
    ],
)
def test_restricted_goods_are_told_from_their_namesakes(name, shelf, kind):
    assert restricted_kinds(catalogue([name], shelf)).kind.tolist() == [kind]


@pytest.mark.parametrize(("rule", "objection"), [("boost", RESTRICTED), ("allow", ""), ("pin", "")])
def test_a_restricted_product_is_an_add_on_only_by_a_rule(rule, objection):
    cells = {"product_id": "0", "addon_id": "1"} if rule == "pin" else {"product_id": "1", "value": 2}
    found = offer(catalogue(["Cheese", "Red wine"]), {"rule": rule} | cells)
    assert found.objection(np.array([0, 1]), np.array([1, 0])).tolist() == [objection, ""]


def test_an_add_on_sells_below_its_cost_only_by_a_rule():
    products = catalogue(["Printer", "Paper"], price=[100.0, 5.0], cost=[50.0, 4.6])
    assert offer(products).objection(FIRST, SECOND)[0] == "the add-on would sell below its cost"
    assert offer(products).allowed(FIRST, SECOND, 0.08)[0]
    assert offer(products, {"rule": "allow_below_cost", "product_id": "1"}).allowed(FIRST, SECOND)[0]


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
    found = offer(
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
    found = offer(catalogue(["Tea", "Mug"], price=prices), *rows, currency=currency)
    assert found.allowed(FIRST, SECOND)[0] == (price is not None)
    assert price is None or found.prices(FIRST, SECOND)["bundle_price"][0] == price


@given(
    st.integers(1, 10**8),
    st.integers(1, 10**8),
    st.sampled_from(["JPY", "EUR", "KWD"]),
    st.sampled_from([None, 5, 100]),
)
def test_the_lists_and_the_service_charge_the_same(focal, addon, code, step):
    scale = Decimal(1).scaleb(-Currency(code).decimals)
    rules = [{"rule": "price_step", "value": float(step * scale)}] if step else []
    found = offer(catalogue(["Tea", "Mug"], price=[float(focal * scale), float(addon * scale)]), *rules, currency=code)
    listed = {
        name: Decimal(str(values[0]))
        for name, values in found.prices(FIRST, SECOND).items()
        if name != "currency" and name != "margin"
    }
    assert listed["bundle_price"] == focal * scale + discounted(
        addon * scale, listed["discount"], Currency(code).decimals
    )


def test_a_margin_is_net_of_vat():
    found = offer(catalogue(["Tea", "Mug"], price=[12.0, 20.0], cost=[5.0, 10.0], tax_rate=[0.0, 0.2]))
    assert found.prices(FIRST, SECOND)["margin"][0] == 12 + 18 / 1.2 - 15


def test_a_rule_may_take_the_add_ons_scope():
    products = catalogue(["Tea", "Mug", "Pot", "Soap"], brand=["Leaf", "Kiln", "Clay", "Suds"], category=list("ABBC"))
    rules = (
        {"rule": "max_discount", "value": 0.03, "addon_brand": "kiln"},
        {"rule": "discount", "value": 0.2, "product_id": "0"},
        {"rule": "block", "category": "C", "addon_category": "A"},
    )
    found, tea = offer(products, *rules), np.zeros(3, int)
    assert found.prices(tea, np.array([1, 2, 3]))["discount"].tolist() == [0.03, 0.2, 0.2]
    assert found.prices(SECOND, FIRST)["discount"][0] == 0.1
    assert found.allowed(np.array([0, 3, 3]), np.array([3, 0, 1])).tolist() == [False, False, True]
    assert found.allowed(tea[:2], np.array([1, 2]), 0.15).tolist() == [False, True]


def test_a_column_that_says_what_a_product_fits_is_obeyed():
    names = ["Orbit 7 phone", "Orbit 8 phone", "Orbit 8 Pro phone", "Slim case", "Rugged case", "Glass", "Cloth"]
    fits = [None, None, None, "Orbit 7/8", "2", "Orbit 8 Pro", None]
    found = offer(catalogue(names, fits=fits, category=["Phones"] * 3 + ["Cases", "Cases", "Glass", "Care"]))
    allowed = found.allowed(np.arange(7)[:, None], np.arange(7))
    assert allowed[:3, 3:].astype(int).tolist() == [[1, 0, 0, 1], [1, 0, 0, 1], [0, 1, 1, 1]]
    assert allowed[3, 5:].tolist() == [False, True]
