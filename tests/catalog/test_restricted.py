import pandas as pd
import pytest

from bundling_tasks.catalog import restricted_kinds

DRINKS = [
    "Northern Vodka Blue Label 70cl", "Champagne Brut Réserve 75 cl", "Rotwein trocken", "Vin rouge de pays", "Cerveza rubia 33cl",
    "Birra artigianale", "Hefeweißbier 0,5 l", "Old Tom 41.2% vol", "Vinho tinto", "Rode wijn",
]  # fmt: skip
NAMESAKES = [
    "Slim phone case champagne", "Champagne case for Orbit 5", "Leather wallet cognac", "Weinglas 300 ml", "Verre à vin 35 cl",
    "Vinaigre de vin rouge 50 cl", "Cerveza sin alcohol 33cl", "Orbit 5 64GB Champagne", "Schweinebraten", "Tobacco leather belt",
]  # fmt: skip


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
    product = {"product_id": "1", "name": name, "department": "All", "aisle": shelf, "category": "Kind"}
    assert restricted_kinds(pd.DataFrame([product])).kind.tolist() == [kind]


def restricted(**shelves):
    rows = [(name, shelf) for shelf, names in shelves.items() for name in names]
    products = pd.DataFrame(rows, columns=["name", "aisle"]).eval("department = aisle\ncategory = aisle")
    return set(products.name[restricted_kinds(products).kind != ""])


def test_a_products_aisle_outweighs_a_colour_in_its_name():
    shelves = {"Scarves": ["Merlot", "Oatmeal"], "Belts": ["Cognac"], "Drinks": ["Sherry"], "Other": ["Champagne"]}
    assert restricted(**shelves, Reds=["Bordeaux", "Rioja"]) == {"Sherry", "Champagne", "Bordeaux", "Rioja"}


def test_a_drink_stays_restricted_in_an_aisle_whose_name_does_not_show_it():
    assert restricted(France=["Merlot", "Bordeaux"], Extras=["House wine", "Olives"]) == {
        "Merlot",
        "Bordeaux",
        "House wine",
    }


def test_a_bottle_with_only_a_brand_is_alcohol_among_wines_and_not_among_shampoos():
    menu = ["House red wine 75cl", "KESTREL (330ML)", "Still water 750ml", "Lemonade 1.5 ltr", "Kestrel pie"]
    assert restricted(Other=menu, Hair=["Kestrel 250 ml"]) == {"House red wine 75cl", "KESTREL (330ML)"}
    assert restricted(Other=[*menu[:2], *(f"Shampoo {n} 250 ml" for n in range(9))]) == {"House red wine 75cl"}
