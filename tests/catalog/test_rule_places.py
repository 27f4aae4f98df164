"""The rows of a rules file that make a set, a multi-buy or a choice."""

import pandas as pd
import pytest

from bundling_tasks.catalog import records_of, todays_rules
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.offers.places import Place, offer_id, read_places


def read(shop, **cells):
    shop.write("rules.csv", pd.DataFrame([{"rule": "approve", "product_id": "tea"} | cells]).to_csv(index=False))
    [rule] = records_of(todays_rules(shop.configure(rules="rules.csv").night().config))
    return rule


def test_each_way_to_fill_a_place_is_read(shop):
    rule = read(
        shop,
        addon_category="Mugs",
        addon_2_id="007",
        addon_3_choices=" jam ;bun;jam;",
        price="£12.50",
        campaign=" Tea  time",
    )
    places = Place(("tea",)), Place((), category="Mugs"), Place(("007",)), Place(("jam", "bun"))
    assert (read_places(rule["places"]), rule["price"], rule["campaign"]) == (places, 12.5, "Tea time")
    assert offer_id(places) == offer_id((places[0], Place(("bun", "jam")), places[2], Place(("mug",), category="mugs")))
    assert offer_id(places) != offer_id((places[2], places[1], places[0], places[3]))
    assert read_places(read(shop, quantity=3, value="15%")["places"]) == (Place(("tea",), 3),)


@pytest.mark.parametrize(
    "cells", [{"addon_id": "mug", "quantity": 1}, {"addon_choices": "mug;"}, {"addon_2_id": "mug"}]
)
def test_two_products_and_a_share_are_a_plain_pair_however_they_are_written(shop, cells):
    rule = read(shop, value="100%", campaign="Gifts", **cells)
    assert (rule["addon_id"], rule["places"], rule["value"]) == ("mug", None, 1)


@pytest.mark.parametrize(
    ("cells", "said"),
    [
        ({"addon_id": "mug", "price": 9, "value": "10%"}, "either a value, or a price"),
        ({"addon_id": "mug", "price": 0}, "a price above 0"),
        ({"addon_id": "mug", "price": "cheap"}, "not a number"),
        ({"addon_id": "mug", "price": "20%"}, "an amount of money"),
        ({"addon_id": "mug", "quantity": 2}, "no add-on"),
        ({"quantity": 2}, "give a multi-buy a share off"),
        ({"quantity": 2.5, "value": "10%"}, "whole number"),
        ({"quantity": 500, "value": "10%"}, "from 2 to 48"),
        ({"addon_id": "mug", "addon_choices": "jam;bun"}, "only one of"),
        ({"product_id": "", "addon_category": "Mugs"}, "product_id"),
        ({"rule": "block", "addon_id": "mug", "addon_2_id": "jam"}, "only an approve or a pin takes addon_2_id"),
    ],
)
def test_a_row_that_could_mean_two_things_is_refused(shop, cells, said):
    with pytest.raises(BundlingError, match=f"rules.csv, rule 1 .*{said}"):
        read(shop, **cells)
