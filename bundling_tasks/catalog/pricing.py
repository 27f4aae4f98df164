"""Settle each product's price and its VAT, from the catalogue, the settings and the orders."""

from dataclasses import dataclass

import pandas as pd

from bundling_tasks.catalog import prices, tax
from bundling_tasks.catalog.prices import PastPrices
from bundling_tasks.catalog.sales import Sales
from bundling_tasks.core.config import Input
from bundling_tasks.core.money import NO_CURRENCY, Currency


@dataclass(frozen=True)
class Pricing:
    """Its methods change `products` and `options` in place, and add to `notes`."""

    products: pd.DataFrame
    options: pd.DataFrame
    sales: Sales
    settings: Input
    currency: str | None  # that the files name
    past: PastPrices | None
    notes: list[str]

    @property
    def _money(self) -> Currency:
        return Currency(self.settings.currency or self.currency or NO_CURRENCY)

    def settle(self, is_listed: bool, is_live: bool) -> None:
        """`is_listed`: there is a catalogue. `is_live`: the shop's server feeds it, so its prices are those charged."""
        products, options = self.products, self.options
        products["list_price"] = products.price if is_listed else float("nan")
        is_tax_stated = self._find_tax()
        shares = self._with_tax(self._shares_paid(prices.SAMPLED))
        is_comparable = is_tax_stated or not self.sales.net_prices  # or VAT alone would look like a markdown
        few_pay = is_comparable and not is_live and prices.few_pay_list_prices(shares)
        if len(shares) and {"auto": few_pay, "paid": True, "catalog": False}[self.settings.prices]:
            self._mark_down()
            self.notes.append(prices.told(shares))
        paid = prices.median_prices(self.sales, self.currency, latest=False)
        if is_listed and products.price.isna().all() and len(paid):
            self.notes.append("The catalogue has no prices, so each product's is the median of what shoppers paid.")
        stand_ins = paid if is_listed else prices.median_prices(self.sales, self.currency, latest=True)
        stand_ins = self._with_tax(stand_ins).round(self._money.decimals)
        products["price"] = products.price.fillna(products.product_id.map(stand_ins))
        for rows in (products, options):
            rows["price"] = self._money.rounded(rows.price).where(lambda price: price > 0)
        products["usual_price"] = products.product_id.map(paid).astype(float).fillna(products.price)

    def _shares_paid(self, most: int | None) -> pd.Series:
        of_products = self.products.set_index("product_id").list_price
        of_variants = self.options.astype({"variant_id": object}).set_index("variant_id").price
        listed = pd.concat([each for each in (of_products, of_variants) if len(each)] or [of_products])
        if listed.isna().all():
            return pd.Series(dtype=float)
        return prices.shares_paid(self.sales, self.currency, listed, self.past, most)

    def _find_tax(self) -> bool:
        """Whether it is known. The catalogue's own column comes first, then the setting, and then what orders state."""
        products, usual, code = self.products, self.settings.vat, self._money.code
        found = pd.Series(dtype=float)
        if usual is None and products.tax_rate.isna().any():
            found = tax.rates_in_orders(self.sales)
            usual = found.median() if len(found) else None
        if found.any():
            self.notes.append(tax.told(found))
        rates = products.tax_rate.fillna(products.product_id.map(found))
        may_hold_tax = usual is None and code not in tax.TAX_ON_TOP
        stays_unknown = may_hold_tax and code != NO_CURRENCY
        if may_hold_tax and (rates.isna() & products.cost.notna()).any():
            self.notes.append(tax.UNKNOWN + tax.CAUTION * stays_unknown)
        products["tax_rate"] = rates if stays_unknown else rates.fillna(usual or 0.0)
        return not may_hold_tax or bool(rates.notna().any())

    def _with_tax(self, paid: pd.Series) -> pd.Series:
        """Amounts from the orders, by product, as the shop's prices would state them."""
        if not self.sales.net_prices or paid.empty:
            return paid
        return paid * (1 + self.products.set_index("product_id").tax_rate.reindex(paid.index).fillna(0))

    def _mark_down(self) -> None:
        products, options = self.products, self.options
        charged = prices.markdowns(products, self._with_tax(self._shares_paid(most=None)))
        products["price"] *= charged
        options["price"] *= options.product_id.astype(object).map(charged.set_axis(products.product_id))
