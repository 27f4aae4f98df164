"""The shop's prices include VAT."""

from decimal import Decimal
from typing import Any

from oscar.apps.partner import prices, strategy

VAT = Decimal("0.19")


class WithVat(strategy.Default):
    def pricing_policy(self, product: Any, stockrecord: Any) -> Any:
        if not stockrecord or stockrecord.price is None:
            return prices.Unavailable()
        net = round(stockrecord.price / (1 + VAT), 4)
        return prices.TaxInclusiveFixedPrice(stockrecord.price_currency, net, stockrecord.price - net)

    def parent_pricing_policy(self, product: Any, children_stock: Any) -> Any:
        return self.pricing_policy(product, next((record for _, record in children_stock if record), None))


class Selector:
    def strategy(self, request: Any = None, **_: Any) -> WithVat:
        return WithVat(request)
