"""The page's lists, as plain data: the queue, an aisle, a product, a search and the decisions."""

import json
from dataclasses import asdict
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from bundling_tasks.catalog import shop_currency
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night, read_table
from bundling_tasks.core.money import saved_units
from bundling_tasks.core.showing import newest_published, showing
from bundling_tasks.core.tables import PAIR
from bundling_tasks.experiment.plans import load_plans
from bundling_tasks.partners.verdicts import LABELS, load_verdicts
from bundling_tasks.report.answer import answer
from bundling_tasks.review.ledger import Decision, Ledger

Rows = list[dict[str, Any]]
QUEUE, MATCHES, DECISIONS = 20, 50, 200  # rows at a time
CANDIDATES = 3  # of each product, for the queue to fall back on when the first is blocked
SHOWN = [*PAIR, "rank", "discount", "reason", "bought_anyway", "break_even_sales"]


@lru_cache(maxsize=2)
def _products(catalog_uri: str, demand_uri: str) -> pd.DataFrame:
    """By id, best sellers first. A table's address changes whenever its rows do."""
    listed = read_table(catalog_uri).to_pandas().query("not excluded").set_index("product_id")
    listed = listed.reindex(columns=["name", "price", "image", "platform"])
    purchases = read_table(demand_uri, ["product_id", "purchases"]).to_pandas().set_index("product_id").purchases
    listed["purchases"] = purchases.reindex(listed.index, fill_value=0)
    listed["text"] = (listed.name + " " + listed.index).str.casefold()
    return listed.sort_values("purchases", ascending=False, kind="stable")


def _records(rows: pd.DataFrame) -> Rows:
    return json.loads(rows.to_json(orient="records", double_precision=9))


class Board:
    def __init__(self, night: Night) -> None:
        """`night` is the one on show."""
        self.night, self.ledger, self.currency = night, Ledger(night), shop_currency(night)
        self.products = _products(night.uri(tables.PRODUCTS), night.uri(tables.DEMAND))

    @cached_property
    def opinions(self) -> dict[tuple[str, str], str]:
        return {(each.focal_id, each.addon_id): LABELS[each.label] for each in load_verdicts(self.night).itertuples()}

    def overview(self) -> dict[str, Any]:
        night, now = self.night, showing(self.night.config)
        running = [plan for plan in load_plans(night.config) if plan.end is None]
        aisles = night.read(tables.BUNDLES, ["aisle"]).aisle.value_counts().sort_index()
        return {
            "day": night.day,
            "rolled_back_from": newest_published(night.config) if now.is_rolled_back else None,
            "pending": self.ledger.pending,
            "on_sale": int(night.read(tables.APPROVED).problem.isna().sum()),
            "aisles": list(aisles.items()),
            "platform": next(iter(self.products.platform.dropna()), None),
            "test": running[-1].name if running else None,
            "answer": answer(night).earned,
        }

    def queue(self) -> dict[str, Any]:
        """Each product's best undecided bundle, unless it has an approved one. Those that would sell most come first."""
        wanted = (pc.field("strength") == "strong") & (pc.field("rank") <= CANDIDATES)
        rows = self.night.read(tables.PRODUCT_BUNDLES, [*SHOWN, "p_add_to_cart", "list_price"], wanted)
        served = {each.pair[0] for each in self.ledger.standing if each.rule != "block"}
        blocked = {
            pair for each in self.ledger.standing if each.rule == "block" for pair in (each.pair, each.pair[::-1])
        }
        is_open = ~rows.focal_id.isin(served) & ~pd.MultiIndex.from_frame(rows[PAIR]).isin(blocked)
        rows = rows[is_open].sort_values(["rank", "focal_id"]).drop_duplicates("focal_id")
        rows["sales"] = rows.focal_id.map(self.products.purchases) * rows.p_add_to_cart * rows.list_price.fillna(1)
        return {"total": len(rows), "bundles": self._cards(rows.nlargest(QUEUE, "sales"))}

    def aisle(self, name: str) -> dict[str, Any]:
        rows = self.night.read(tables.BUNDLES, SHOWN, pc.field("aisle") == name).sort_values("rank")
        return {"total": len(rows), "bundles": self._cards(rows)}

    def product(self, product_id: str, addon_id: str | None = None) -> dict[str, Any]:
        """Its listed bundles, then any others that have been decided or reviewed. An `addon_id` that was chosen comes first."""
        rows = self.night.read(tables.PRODUCT_BUNDLES, SHOWN, pc.field("focal_id") == product_id).sort_values("rank")
        decided = [each.pair[1] for each in self.ledger.standing if each.pair[0] == product_id]
        decided += [
            each.pair[0] for each in self.ledger.standing if each.pair[1] == product_id and each.rule == "block"
        ]
        reviewed = [addon for focal, addon in self.opinions if focal == product_id]
        addons = dict.fromkeys(filter(None, [addon_id, *rows.addon_id, *decided, *reviewed]))
        rows = rows.set_index("addon_id").reindex(pd.Index(addons, name="addon_id")).reset_index()
        rows = rows.assign(focal_id=product_id)[rows.addon_id != product_id]
        return {"total": len(rows), "product": self._product(product_id), "bundles": self._cards(rows)}

    def search(self, query: str) -> dict[str, Any]:
        found = self.products
        for word in query.casefold().split():
            found = found[found.text.str.contains(word, regex=False)]
        ids = dict.fromkeys([*found.index.intersection([query.strip()]), *found.index[:MATCHES]])
        return {"total": len(found), "products": [self._product(each) for each in ids]}

    def decisions(self, query: str = "") -> dict[str, Any]:
        """Those that are not live yet, then the newest."""
        every = [*self.ledger.standing, *self.ledger.undone]
        every.sort(key=lambda each: (not each.live, each.decided_at or ""), reverse=True)
        if words := query.casefold().split():
            texts = (" ".join(self.products.text.get(side, side) for side in each.pair) for each in every)
            every = [each for each, text in zip(every, texts, strict=True) if all(word in text for word in words)]
        pairs = pd.DataFrame([each.pair for each in every[:DECISIONS]], columns=PAIR, dtype=object)
        of_these = pc.field("focal_id").isin(pairs.focal_id.tolist() or [""])
        rows = pairs.merge(self.night.read(tables.PRODUCT_BUNDLES, SHOWN, of_these), on=PAIR, how="left")
        return {"total": len(every), "bundles": self._cards(rows, every[:DECISIONS])}

    def _product(self, product_id: str) -> dict[str, Any]:
        if product_id not in self.products.index:
            return {"id": product_id, "name": f"{product_id} (not in the catalogue)", "price": None, "image": None}
        name, price, image = self.products.loc[product_id, ["name", "price", "image"]]
        is_picture = isinstance(image, str) and image.startswith(("https://", "http://"))
        return {"id": product_id, "name": name, "price": self._text(price), "image": image if is_picture else None}

    def _text(self, amount: float) -> str | None:
        return self.currency.text(amount) if pd.notna(amount) else None

    def _cards(self, rows: pd.DataFrame, decided: list[Decision] | None = None) -> Rows:
        approved = self.night.read(tables.APPROVED).set_index(PAIR)
        sales = self.night.read(tables.SALES) if self.night.has(tables.SALES) else tables.SALES.empty()
        is_foreign = sales.currency.notna() & (sales.currency != self.currency.code) & bool(self.currency.shown)
        sales = (
            sales.assign(revenue=sales.revenue.mask(is_foreign, 0)).groupby(PAIR)[["views", "orders", "revenue"]].sum()
        )
        cards = []
        for number, row in enumerate(_records(rows[SHOWN])):
            pair = row["focal_id"], row["addon_id"]
            decision = decided[number] if decided else self.ledger.of(*pair)
            card: dict[str, Any] = row | {"focal": self._product(pair[0]), "addon": self._product(pair[1])}
            card |= {"decision": decision and asdict(decision), "version": self.ledger.version(*pair)}
            card["opinion"] = self.opinions.get(pair)
            if pair in approved.index:
                card |= {"problem": approved.problem[pair], "discount": float(approved.discount[pair])}
            if decision and not decision.live and decision.discount not in (None, card["discount"]):
                card |= {"discount": decision.discount, "break_even_sales": None, "reason": None}
            if pair in sales.index:
                views, orders, revenue = sales.loc[pair]
                card["sales"] = {"views": int(views), "orders": int(orders), "revenue": self._text(revenue)}
            cards.append(card | self._money(pair, card["discount"]))
        return cards

    def _money(self, pair: tuple[str, str], discount: float | None) -> dict[str, Any]:
        discount = self.night.config.bundles.usual_discount if discount is None else discount
        units = self.currency.to_units(self.products.price.reindex(pair).to_numpy(float))
        saving = saved_units(units[1], discount)
        amounts = {"list_price": units.sum(), "bundle_price": units.sum() - saving, "saving": saving or np.nan}
        return {name: self._text(self.currency.from_units(each)) for name, each in amounts.items()} | {
            "discount": discount
        }
