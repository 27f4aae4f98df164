"""A snapshot's product, and what the shop's clock and its feed have since made of it."""

from collections.abc import Sequence
from datetime import date

import numpy as np
from pydantic import BaseModel

from bundling_tasks.offers import Goods
from bundling_tasks.serving.feed import Feed, Report


class Days(BaseModel):
    start: date = date.min
    end: date = date.max

    def include(self, day: date) -> bool:
        return self.start <= day <= self.end


class Sale(Days):
    price: float
    regular_price: float


class Priced(BaseModel):
    price: float = 0  # which stands for none
    cost: float = np.nan
    sale: Sale | None = None
    in_stock: bool = True
    platform_id: str | None = None

    def update(self, day: date, report: Report | None) -> None:
        """The feed has the last word. A cost that it lowers waits for the night, since a file may overrule it."""
        if self.sale:
            self.price = self.sale.price if self.sale.include(day) else self.sale.regular_price
        if report:
            self.price, self.in_stock = report.price or self.price, report.in_stock
            self.cost = float(np.fmax(self.cost, report.cost or np.nan))


class Variant(Priced):
    variant_id: str
    label: str


class Product(Priced):
    product_id: str
    name: str
    image: str | None = None
    url: str | None = None
    variants: list[Variant] = []
    tax_rate: float = 0
    highest_tax_rate: float = 0
    in_bulk: bool = False
    by_weight: bool = False
    restricted: bool = False
    scopes: list[int] = []  # the numbers of the rules that are about it
    addon_scopes: list[int] = []  # and of those that are about it as an add-on

    def bring_up_to(self, day: date, feed: Feed) -> None:
        before = self._middle_price()
        self.update(day, feed.report_of(self.product_id, self.platform_id))
        known = {variant.variant_id for variant in self.variants}
        for report in feed.variants_of(self.product_id):
            if report.product_id not in known:
                label = report.label or report.product_id
                self.variants.append(Variant(variant_id=report.product_id, label=label, platform_id=report.platform_id))
        for variant in self.variants:
            variant.update(day, feed.report_of(variant.variant_id, variant.platform_id))
        if self.variants:
            self.in_stock &= any(variant.in_stock for variant in self.variants)
            self.price = self._middle_price() or before or self.price

    def _middle_price(self) -> float:
        """Among its variants in stock, as the catalogue takes it."""
        prices = sorted(variant.price for variant in self.variants if variant.in_stock and variant.price)
        return prices[(len(prices) - 1) // 2] if prices else 0

    def variant(self, an_id: str) -> Variant | None:
        return next((each for each in self.variants if an_id in (each.variant_id, each.platform_id)), None)

    @property
    def ids(self) -> set[str]:
        """Every id under which the feed could report a change to it."""
        of_variants = (each for variant in self.variants for each in (variant.variant_id, variant.platform_id))
        return {each for each in (self.product_id, self.platform_id, *of_variants) if each}


def goods_of(products: Sequence[Product]) -> Goods:
    def column(name: str, kind: type) -> np.ndarray:
        return np.array([getattr(product, name) for product in products], kind)

    variants = [
        (row, variant.price or np.nan, variant.cost)
        for row, product in enumerate(products)
        for variant in product.variants
        if variant.in_stock
    ]
    return Goods(
        price=np.array([product.price or np.nan for product in products]),
        **{name: column(name, float) for name in ("cost", "tax_rate", "highest_tax_rate")},
        **{name: column(name, bool) for name in ("in_stock", "in_bulk", "by_weight", "restricted")},
        variants=np.array(variants, float).reshape(-1, 3),
    )
