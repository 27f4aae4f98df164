"""The places that a row of the rules file names, and the promotion that a night makes of such a rule."""

from typing import Any

import numpy as np
import pandas as pd

from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night
from bundling_tasks.core.tables import ADDONS, APPROVING, OF_PLACES
from bundling_tasks.offers.places import (
    MOST_CHOICES,
    MOST_PLACES,
    MOST_UNITS,
    Place,
    Places,
    Promotion,
    offer_id,
    offer_name,
    read_places,
)

BETWEEN_CHOICES = ";"
LONGEST_CAMPAIGN = 100  # characters; each token carries the name


def written_places(rule: str, row: dict[Any, Any]) -> Places | None:
    """None for a plain pair, and for any other rule. A ValueError says what to mend."""
    if rule not in APPROVING:
        if misplaced := [name for name in (*OF_PLACES, "price") if pd.notna(row[name])]:
            raise ValueError(f"only an approve or a pin takes {misplaced[0]}. Leave it empty.")
        return None
    addons = addon_places(row)
    quantity, value, price = (None if pd.isna(row[name]) else row[name] for name in ("quantity", "value", "price"))
    if not (row["product_id"] and (addons or quantity)):
        raise ValueError("fill in both product_id and addon_id, or a quantity for a multi-buy.")
    if (row["written_price"] or "").endswith("%"):
        raise ValueError("a price is an amount of money, such as 12.50. A share goes under value.")
    if quantity is not None and quantity % 1:
        raise ValueError("the quantity must be a whole number.")
    places = Place((row["product_id"],), 1 if quantity is None else int(quantity)), *addons
    return places if checked_places(places, value, price) else None


def checked_places(places: Places, value: float | None, price: float | None) -> bool:
    """Whether they make a promotion, and not a plain pair. A ValueError says what to mend."""
    main, *addons = places
    if len(main.choices) != 1 or main.category or len(places) > MOST_PLACES:
        raise ValueError(f"an offer has one main product, and {MOST_PLACES - 1} add-ons at most.")
    if any(bool(each.choices) == bool(each.category) or len(each.choices) > MOST_CHOICES for each in addons):
        raise ValueError(f"each add-on needs a category, or from 1 to {MOST_CHOICES} products.")
    if price is not None and (value is not None or price <= 0):
        raise ValueError("give either a value, or a price above 0 for the whole offer.")
    if any(each.quantity != 1 for each in places) if addons else not 2 <= main.quantity <= MOST_UNITS:
        raise ValueError(f"a multi-buy has a quantity from 2 to {MOST_UNITS}, and no add-on.")
    if not (addons or value or price):
        raise ValueError("give a multi-buy a share off, such as 10%, or a price for all its units.")
    return len(addons) != 1 or len(addons[0].choices) != 1 or price is not None


def checked_campaign(name: str | None) -> str | None:
    name = " ".join((name or "").split())
    if len(name) > LONGEST_CAMPAIGN:
        raise ValueError(f"a campaign's name may have {LONGEST_CAMPAIGN} characters at most.")
    return name or None


def addon_places(row: dict[Any, Any]) -> list[Place]:
    return [place for addon in ADDONS if (place := _addon_place(addon, row))]


def _addon_place(addon: str, row: dict[Any, Any]) -> Place | None:
    product, category, listed = (row[f"{addon}_{way}"] for way in ("id", "category", "choices"))
    if listed and (product or category):
        raise ValueError(f"fill in only one of {addon}_id, {addon}_category and {addon}_choices.")
    if product:
        return Place((product,))
    if category:
        return Place((), category=category)
    choices = tuple(dict.fromkeys(filter(None, map(str.strip, (listed or "").split(BETWEEN_CHOICES)))))
    return Place(choices) if choices else None


class Promoter:
    """Makes promotions of rules, over these products. A variant stands for its parent."""

    def __init__(self, night: Night, products: pd.DataFrame) -> None:
        self.products, self.rows = products, pd.Index(products.product_id)
        variants = night.read(tables.VARIANTS)
        self.parents = dict(zip(variants.product_id, variants.parent_id, strict=True))

    def promotion(self, rule: dict[str, Any]) -> Promotion:
        """From a row of the table RULES, whose empty cells are None. Unknown products stay among its choices."""
        places = tuple(map(self._filled, read_places(rule["places"])))
        rows = np.concatenate(self.rows_of(places))
        names = dict(zip(self.rows[rows], self.products.name.to_numpy()[rows], strict=True))
        terms = rule["value"] or 0.0, rule["price"], rule["rule"] == "pin", rule["campaign"]
        return Promotion(offer_id(places), offer_name(places, names), places, *terms)

    def rows_of(self, places: Places) -> list[np.ndarray]:
        """Of each place, the rows of the choices that are among the products."""
        found = (self.rows.get_indexer(list(place.choices)) for place in places)
        return [rows[rows >= 0] for rows in found]

    def _filled(self, place: Place) -> Place:
        if not place.category:
            return place._replace(choices=tuple(dict.fromkeys(self.parents.get(each, each) for each in place.choices)))
        members = self.products[self.products.category.str.casefold() == place.category.casefold()]
        best_sellers = members.sort_values(["purchases", "product_id"], ascending=[False, True])
        return place._replace(choices=tuple(best_sellers.product_id[:MOST_CHOICES]))
