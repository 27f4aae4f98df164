"""The products as the page names, pictures and finds them."""

import re
from functools import lru_cache
from typing import Any

import pandas as pd

from bundling_tasks.catalog import NO_AISLE, shop_currency
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night, read_table

MATCHES = 50  # at a time


@lru_cache(maxsize=2)
def _listed(catalog_uri: str, demand_uri: str) -> pd.DataFrame:
    """By id, best sellers first. A table's address changes whenever its rows do."""
    listed = read_table(catalog_uri).to_pandas().query("not excluded").set_index("product_id")
    listed = listed.reindex(columns=["name", "price", "image", "platform", "category"])
    purchases = read_table(demand_uri, ["product_id", "purchases"]).to_pandas().set_index("product_id").purchases
    listed["purchases"] = purchases.reindex(listed.index, fill_value=0)
    listed["text"] = (listed.name + " " + listed.index).str.casefold()
    return listed.sort_values("purchases", ascending=False, kind="stable")


def matching(texts: pd.Series, query: str) -> pd.Index:
    """Of the `texts` that hold every word: first those with the whole phrase, then those with most as whole words."""
    words = query.casefold().split()
    for word in words:
        texts = texts[texts.str.contains(word, regex=False)]
    patterns = [re.escape(word) for word in words]
    closeness = pd.Series(0, texts.index)
    for pattern in (*patterns, r"\W+".join(patterns)):
        closeness += texts.str.contains(rf"(?<!\w){pattern}(?!\w)")
    return closeness.sort_values(ascending=False, kind="stable").index


class ShopProducts:
    def __init__(self, night: Night) -> None:
        self.rows, self.currency = _listed(night.uri(tables.PRODUCTS), night.uri(tables.DEMAND)), shop_currency(night)

    def one(self, product_id: str) -> dict[str, Any]:
        if product_id not in self.rows.index:
            return {"id": product_id, "name": f"{product_id} (not in the catalogue)", "price": None, "image": None}
        name, price, image = self.rows.loc[product_id, ["name", "price", "image"]]
        is_picture = isinstance(image, str) and image.startswith(("https://", "http://"))
        return {"id": product_id, "name": name, "price": self.money(price), "image": image if is_picture else None}

    def money(self, amount: float | None) -> str | None:
        return None if amount is None or pd.isna(amount) else self.currency.text(amount)

    def search(self, query: str) -> dict[str, Any]:
        found = matching(self.rows.text, query)
        ids = dict.fromkeys([*found.intersection([query.strip()]), *found[:MATCHES]])
        return {"total": len(found), "products": [self.one(each) for each in ids]}

    def categories(self) -> list[str]:
        return sorted(set(self.rows.category.dropna()) - {NO_AISLE}, key=str.casefold)
