"""One shop with many habits of real trade, whose right answers were planted."""

import pytest

from bundling_tasks.bundles.explain import explain
from bundling_tasks.core import tables
from bundling_tasks.offers import Objection
from bundling_tasks.pipeline.runner import run_stages
from tests.shops import notes
from tests.trades import Trade, pairs_of

pytestmark = pytest.mark.heavy
MODELS = [f"{make} {model}" for make in ("Nimbus", "Vela") for model in ("4", "4 Pro", "5", "6")]
UNSOLD = "Nimbus 5 phone, green"
FLAVOURS = ["Peach", "Cherry", "Vanilla", "Hazelnut"]


def add_phones(trade):
    for model in MODELS:
        phones = [
            trade.stock(f"{model} phone, {colour}", "Phones", 400, category="Smartphones")
            for colour in ("black", "red")
        ]
        case = trade.stock(f"Case for {model}", "Extras", 15, category="Cases", in_stock=int(model != "Vela 5"))
        for n in range(30):
            trade.order([phones[n % 2], *[case] * (n % 3 > 0)])
        for _ in range(6 * (model == "Vela 4")):
            trade.order(phones)
    trade.stock(UNSOLD, "Phones", 400, category="Smartphones")
    trade.stock("Glass for Vela 5/6", "Extras", 9, category="Cases")
    trade.order(["Vela 6 phone, red", "Glass for Vela 5/6"])


def add_projectors(trade):
    """The cheapest costs little more than its lamp, and is under twice the shop's usual line."""
    lamp = trade.stock("Spare lamp", "Bulbs", 14, category="Lamps")
    for size, price in (("Pocket", 15), ("Cinema", 300), ("Stadium", 500)):
        projector = trade.stock(f"{size} projector", "Video", price, category="Projectors")
        for _ in range(15):
            trade.order([projector, lamp])


def add_groceries(trade):
    yogurts = [trade.stock(f"{flavour} yogurt 150 g", "Dairy", 1, category="Yogurts") for flavour in FLAVOURS]
    tins = (
        trade.stock("Tomatoes 400 g", "Tins", 1, category="Vegetables"),
        trade.stock("Beans 240 g", "Tins", 1, category="Pulses"),
    )
    shoes = [trade.stock(f"Suede boot, size {size}", "Shoes", 60) for size in (40, 41)]
    socks = [trade.stock(f"{pattern} sock", "Socks", 4) for pattern in ("Argyle", "Striped")]
    foils = [
        trade.stock("Foil trays", "Kitchen", 1, category="Foil"),
        trade.stock("Summer: foil trays, 2 ct", "Seasonal", 1, category="Foil"),
    ]
    for n in range(60):
        trade.order(foils)
        trade.order([*trade.random.sample(yogurts, 2), f"Coffee no. {1 + n % 6}"])
        trade.order(tins)
        trade.order(shoes, returned=[shoes[n % 2]])
        trade.order(socks, returned=[socks[n % 2]])


def add_seasons(trade):
    gone = trade.stock("Pumpkin", "Produce", 3), trade.stock("Carving knife", "Tools", 6)
    slow = trade.stock("Saffron", "Spices", 8), trade.stock("Paella rice", "Rice", 4)
    coming = trade.stock("Egg dye", "Crafts", 3), trade.stock("Straw nest", "Baskets", 4)
    for n in range(60):
        trade.order(gone, 30 + n % 25)
        trade.order(coming, 340 + n % 20)
    old_stock = [trade.stock(f"Oddment {n}", "Oddments", 1) for n in range(20)]
    for n in range(12):
        trade.order(old_stock, 340 + n)
    for ago in (12, 22, 31, 39, 45, 52, 58):
        trade.order(slow, ago)
    for ago in range(330, 420):
        trade.order(["Tea no. 1", "Mugs no. 1"], ago)
        trade.order(["Tea no. 2", "Mugs no. 2"], ago)


def add_charges(trade):
    slicing, key = trade.stock("Cut", "Bread", 0.2), trade.stock("Misc bakery", "Bread", 2)
    for loaf in ("Rye", "Spelt", "Farmhouse"):
        trade.stock(loaf, "Bread", 3)
        for n in range(40):
            trade.order([loaf, *[slicing] * (n % 5 > 0)])
    for n in range(30):
        trade.products[key]["price"] = 1 + n / 10
        trade.order([key, "Tea no. 4"])


def add_meals(trade):
    """Two stews often share an order, since it feeds two people."""
    stews = [trade.stock(f"{meat} stew", "Mains", 38, category="Stews") for meat in ("Lamb", "Beef", "Pork", "Bean")]
    side = trade.stock("Dumplings", "Sides", 6, category="Starches")
    for n in range(240):
        trade.order([*trade.random.sample(stews, 1 + (n % 3 == 0)), *[side] * (n % 5 > 1)])


@pytest.fixture(scope="module")
def shop(built_once):
    trade = Trade()
    for add in (add_phones, add_projectors, add_groceries, add_seasons, add_charges):
        add(trade)
    add_meals(trade)
    trade.products["Mugs no. 3"]["min_quantity"] = 6
    return built_once("habits", lambda folder: trade.write(folder, "[window]\ndays = 182").run("check_bundles"))


@pytest.fixture(scope="module")
def pairs(shop):
    return pairs_of(shop)


def test_no_bundle_joins_two_models_and_each_phone_gets_its_own_case(shop, pairs):
    for focal, addon in pairs:
        if "phone" in focal and addon.startswith("Case"):
            assert focal.split(" phone")[0] == addon.removeprefix("Case for ")
    assert all((f"{model} phone, red", f"Case for {model}") in pairs for model in MODELS if model != "Vela 5")
    assert Objection.NO_FIT.sentence in explain(shop.night(), "Vela 5 phone, red", "Case for Vela 6")
    assert (
        Objection.NO_FIT.sentence not in explain(shop.night(), "Vela 5 phone, red", "Glass for Vela 5/6").split("\n")[1]
    )
    assert ("Tomatoes 400 g", "Beans 240 g") in pairs


def test_a_product_that_has_not_sold_takes_only_what_fits_it_from_its_categorys_list(shop):
    names = shop.night().read(tables.PRODUCTS).set_index("product_id").name
    complements = shop.export("neighbours").query("kind == 'complement'")
    listed = complements.neighbour_id[complements.product_id.map(names) == UNSOLD].map(names)
    assert listed.iloc[0] == "Case for Nimbus 5" and listed.str.startswith("Case").sum() == 1
    assert UNSOLD not in set(shop.export("bundles").focal_name)


def test_the_page_of_a_product_that_has_not_sold_has_a_bundle(shop):
    page = shop.export("product_bundles").query("focal_name == @UNSOLD")
    assert page[["addon_name", "evidence"]].values.tolist() == [["Case for Nimbus 5", "categories"]]


def test_the_same_thing_twice_is_no_bundle_but_two_flavours_are(pairs):
    both = {
        word: [pair for pair in pairs if all(word in name for name in pair)]
        for word in ("phone", "boot", "sock", "trays", "yogurt")
    }
    assert not both["phone"] + both["boot"] + both["sock"] + both["trays"] and len(both["yogurt"]) >= 4


def test_the_product_that_shoppers_come_for_leads(pairs):
    assert not any("phone" in addon for _, addon in pairs)
    assert ("Tea no. 1", "Mugs no. 1") in pairs
    assert ("Pocket projector", "Spare lamp") in pairs and ("Spare lamp", "Pocket projector") not in pairs


def test_a_main_is_offered_its_side_and_not_another_main(shop, pairs):
    assert {addon for focal, addon in pairs if "stew" in focal} == {"Dumplings"}
    assert not any("stew" in addon for _, addon in pairs)
    assert f"Not offered: {Objection.ALTERNATIVES.sentence}" in explain(shop.night(), "Lamb stew", "Beef stew")
    assert f"Not offered: {Objection.WRONG_WAY.sentence}" in explain(shop.night(), "Dumplings", "Beef stew")


def test_variety_is_marked_as_such(shop):
    yogurts = shop.export("product_bundles").query("focal_name.str.contains('yogurt')")
    assert ((yogurts.bundle_type == "variety") == yogurts.addon_name.str.contains("yogurt")).all()


def test_seasons_end_and_return_and_a_slow_seller_stays(shop, pairs):
    assert not {"Pumpkin", "Carving knife"} & {name for pair in pairs for name in pair}
    assert ("Saffron", "Paella rice") in pairs
    [back] = shop.export("bundles").query("focal_name == 'Egg dye'").itertuples()
    assert (back.addon_name, back.evidence) == ("Straw nest", "last year")
    assert back.reason.startswith("In these weeks of last year")


def test_old_stock_that_traders_cleared_a_year_ago_is_not_in_season(shop):
    assert set(shop.night().read(tables.PRODUCTS).query("season == 'due'").name) == {"Egg dye", "Straw nest"}


def test_charges_and_minimum_orders_are_left_out(shop, pairs):
    assert set(shop.export("left_out").name) == {"Cut", "Misc bakery"} and "Cut" in notes(shop.night())
    assert not any("Mugs no. 3" in pair for pair in pairs)


def test_confidence_strength_reason_order_and_explain_agree(shop):
    rows = shop.export("product_bundles")
    strong = rows.strength == "strong"
    assert strong.any() and (strong == (rows.confidence >= 0.9)).all()
    assert (strong != rows.reason.str.startswith("A weaker match")).all()
    assert strong[rows["rank"] > 1].groupby(rows.focal_id).is_monotonic_decreasing.all()
    last = rows.loc[rows["rank"].idxmax()]
    told = explain(shop.night(), last.focal_id, last.addon_id)
    assert f"number {last['rank']} on the main product's page" in told and last.reason in told


def test_an_approval_overrules_a_guess_from_names(shop, tmp_path):
    copy, ids = shop.copy(tmp_path / "copy"), shop.night().read(tables.PRODUCTS).set_index("name").product_id
    copy.write("rules.csv", f"rule,product_id,addon_id\napprove,{ids['Argyle sock']},{ids['Striped sock']}\n")
    copy.write("bundling.toml", copy.config.read_text().replace("[input]", '[input]\nrules = "rules.csv"'))
    run_stages(copy.night(), ["catalog", "rules", "score"])
    assert copy.night().read(tables.APPROVED).problem.isna().tolist() == [True]
