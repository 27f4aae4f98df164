import numpy as np
import pandas as pd
import pytest

from bundling_tasks.bundles.offer import RESTRICTED, Offer
from bundling_tasks.catalog.products import with_codes
from bundling_tasks.catalog.restricted import restricted_kinds
from bundling_tasks.core.tables import SCOPE

FIRST, SECOND = np.array([0]), np.array([1])


def catalogue(names, shelf="Shelf", **columns):
    rows = {"product_id": list(map(str, range(len(names)))), "name": names, "brand": None, "in_stock": True}
    levels = {"department": "All", "aisle": shelf, "category": "Kind"}
    return with_codes(pd.DataFrame(rows | levels | {"price": 5.0, "cost": np.nan} | columns))


def offer(products, *rules):
    table = pd.DataFrame(list(rules), columns=["rule", "value", "addon_id", *SCOPE]).astype({"value": float})
    return Offer(products, table.assign(in_force=True), 0.1)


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
