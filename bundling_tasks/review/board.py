"""The page's lists, as plain data: the queue, the proposed sets and multi-buys, an aisle, a product and the decisions."""

import json
from functools import cached_property
from typing import Any

import pandas as pd
import pyarrow.compute as pc

from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night
from bundling_tasks.core.showing import newest_published, showing
from bundling_tasks.core.tables import ADDONS, PAIR
from bundling_tasks.experiment.plans import load_plans
from bundling_tasks.offers.places import Place, places_of, write_places
from bundling_tasks.partners.verdicts import LABELS, load_verdicts
from bundling_tasks.report.answer import answer
from bundling_tasks.review import testing
from bundling_tasks.review.cards import OF_THE_LIST, Card, Row, cards, priced
from bundling_tasks.review.ledger import COMING, LIVE, OVER, Decision, Ledger, Offer
from bundling_tasks.review.quoting import Quoter
from bundling_tasks.review.shop_products import ShopProducts

Listing = dict[str, Any]
QUEUE, DECISIONS = 20, 200  # rows at a time
CANDIDATES = 3  # of each product, for the queue to fall back on when the first is blocked
SHOWN = [*PAIR, "rank", "discount", "list_price", "bundle_price", "margin", *OF_THE_LIST]


def _records(rows: pd.DataFrame) -> list[dict[str, Any]]:
    return json.loads(rows.to_json(orient="records", double_precision=9))


def _offer_of(listed: dict[str, Any]) -> Offer:
    """From a row of a list of pairs, of sets or of multi-buys."""
    main, share = listed["focal_id"], listed["discount"]
    if "quantity" in listed:
        return Offer(main, places=write_places((Place((main,), listed["quantity"]),)), value=share)
    addons = [addon for column in ADDONS if (addon := listed.get(f"{column}_id"))]
    if len(addons) == 1:
        return Offer(main, addons[0], value=share)
    return Offer(main, places=write_places(places_of(main, *addons)), value=share)


class Board:
    def __init__(self, night: Night) -> None:
        """`night` is the one on show."""
        self.night, self.ledger, self.products = night, Ledger(night), ShopProducts(night)

    @cached_property
    def opinions(self) -> dict[tuple[str, str], str]:
        return {(each.focal_id, each.addon_id): LABELS[each.label] for each in load_verdicts(self.night).itertuples()}

    def overview(self) -> dict[str, Any]:
        night, now, ledger = self.night, showing(self.night.config), self.ledger
        plans = load_plans(night.config)
        aisles = night.read(tables.BUNDLES, ["aisle"]).aisle.value_counts().sort_index()
        approved = night.read(tables.APPROVED).problem, night.read(tables.PROMOTIONS).query("in_force").problem
        return {
            "day": night.day,
            "today": ledger.today,
            "rolled_back_from": newest_published(night.config) if now.is_rolled_back else None,
            "pending": ledger.pending,
            "on_sale": sum(int(problems.isna().sum()) for problems in approved),
            "aisles": list(aisles.items()),
            "campaigns": sorted({each.offer.campaign for each in ledger.standing if each.offer.campaign}),
            "platform": next(iter(self.products.rows.platform.dropna()), None),
            "is_testing": any(plan.end is None for plan in plans),
            "test": testing.progress(night, plans[-1], ledger.today) if plans else None,
            "answer": answer(night).earned,
        }

    def queue(self) -> Listing:
        """Each product's best undecided bundle, unless it has an approved one. Those that would sell most come first."""
        wanted = (pc.field("strength") == "strong") & (pc.field("rank") <= CANDIDATES)
        rows = self.night.read(tables.PRODUCT_BUNDLES, [*SHOWN, "p_add_to_cart"], wanted)
        decided = [(each.rule, each.pair) for each in self._current() if each.pair]
        served = {pair[0] for rule, pair in decided if rule != "block"}
        blocked = {each for rule, pair in decided if rule == "block" for each in (pair, pair[::-1])}
        is_open = ~rows.focal_id.isin(served) & ~pd.MultiIndex.from_frame(rows[PAIR]).isin(blocked)
        rows = rows[is_open].sort_values(["rank", "focal_id"]).drop_duplicates("focal_id")
        rows["sales"] = rows.focal_id.map(self.products.rows.purchases) * rows.p_add_to_cart * rows.list_price.fillna(1)
        return self._listing(rows.nlargest(QUEUE, "sales"), len(rows))

    def sets(self) -> Listing:
        """Each product's best, unless it has an approved one."""
        rows = self.night.read(tables.SETS, filters=pc.field("rank") == 1)
        served = {each.offer.product_id for each in self._current() if len(each.offer.all_places) > len(PAIR)}
        rows = rows[~rows.focal_id.isin(served)]
        return self._listing(rows.nlargest(QUEUE, "affinity"), len(rows))

    def multi_buys(self) -> Listing:
        """Each tier that is not approved."""
        rows = self.night.read(tables.MULTI_BUYS).sort_values(["rank", "quantity"])
        approved = {each.offer.what for each in self._current()}
        rows = rows[[(each,) not in approved for each in rows.offer_id]] if len(rows) else rows
        return self._listing(rows.head(QUEUE), len(rows))

    def aisle(self, name: str) -> Listing:
        rows = self.night.read(tables.BUNDLES, SHOWN, pc.field("aisle") == name).sort_values("rank")
        return self._listing(rows, len(rows))

    def product(self, product_id: str) -> Listing:
        """Its listed offers of every kind, then any others that have been decided or reviewed."""
        lists = [
            self.night.read(table, filters=pc.field("focal_id") == product_id)
            for table in (tables.PRODUCT_BUNDLES, tables.SETS, tables.MULTI_BUYS)
        ]
        rows = [self._row(listed) for each in lists for listed in _records(each.sort_values("rank", kind="stable"))]
        shown = {row.decision for row in rows}
        for each in self._current():
            mains = (each.pair if each.rule == "block" else each.pair[:1]) if each.pair else [each.offer.product_id]
            if product_id in mains and each not in shown:
                rows.append(Row(each.offer, {}, each))
        whats = {row.offer.what for row in rows}
        reviewed = [Offer(*pair) for pair in self.opinions if pair[0] == product_id]
        rows += [Row(offer, {}, None) for offer in reviewed if offer.what not in whats]
        return {"total": len(rows), "product": self.products.one(product_id), "bundles": self._cards(rows)}

    def decisions(self, query: str = "") -> Listing:
        """Those that are not published yet, then the newest."""
        every = [*self.ledger.standing, *self.ledger.undone]
        every.sort(key=lambda each: (not each.published, each.decided_at or ""), reverse=True)
        return self._decided(every, query)

    def calendar(self, query: str = "") -> Listing:
        """The approved offers that are coming, live and over, each by its campaign and its days."""

        def place(each: Decision) -> tuple[int, bool, str, str]:
            offer = each.offer
            period = (COMING, LIVE, OVER).index(offer.period(self.ledger.today))
            return period, not offer.campaign, offer.campaign or "", offer.start or ""

        return self._decided(sorted((each for each in self.ledger.standing if each.rule != "block"), key=place), query)

    def preview(self, rule: str, offer: Offer) -> Card:
        quoted = Quoter(self.ledger, [offer]).as_wished(rule, offer)
        return priced(quoted, self.products) | {name: quoted[name] for name in ("name", "question", "pins")}

    def _current(self) -> list[Decision]:
        return [each for each in self.ledger.standing if each.offer.period(self.ledger.today) != OVER]

    def _decided(self, every: list[Decision], query: str) -> Listing:
        if words := query.casefold().split():
            every = [each for each in every if all(word in self._text_of(each.offer) for word in words)]
        shown = every[:DECISIONS]
        of_these = pc.field("focal_id").isin([each.offer.product_id for each in shown] or [""])
        listed = {
            (row["focal_id"], row["addon_id"]): row
            for row in _records(self.night.read(tables.PRODUCT_BUNDLES, SHOWN, of_these))
        }
        rows = []
        for each in shown:
            row = listed.get(each.pair) if each.pair else None
            rows.append(Row(_offer_of(row), row, each) if row else Row(each.offer, {}, each))
        return {"total": len(every), "bundles": self._cards(rows)}

    def _text_of(self, offer: Offer) -> str:
        texts = [self.products.rows.text.get(each, each) for place in offer.all_places for each in place.choices]
        return " ".join([*texts, offer.campaign or ""]).casefold()

    def _row(self, listed: dict[str, Any]) -> Row:
        offer = _offer_of(listed)
        return Row(offer, listed, self.ledger.of(offer))

    def _listing(self, rows: pd.DataFrame, total: int) -> Listing:
        return {"total": total, "bundles": self._cards([self._row(listed) for listed in _records(rows)])}

    def _cards(self, rows: list[Row]) -> list[Card]:
        found = zip(rows, cards(self.ledger, self.products, rows), strict=True)
        return [
            card | {"opinion": self.opinions.get((row.offer.product_id, row.offer.addon_id or ""))}
            for row, card in found
        ]
