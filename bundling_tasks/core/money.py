"""Amounts as a shop charges them: exact, and with the currency's own number of decimals.

One amount is a `Decimal`. An array of amounts is counted in whole minor units, such as cents, so that sums are exact.
"""

from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Decimal
from functools import cached_property
from typing import Any

import numpy as np

NO_CURRENCY = "XXX"  # ISO 4217's code for none
HALF_UP = 0.5 + 1e-6  # a float may fall just short of the half that it stands for


@dataclass(frozen=True)
class Currency:
    code: str = NO_CURRENCY

    @cached_property
    def decimals(self) -> int:
        from babel.numbers import get_currency_precision

        return get_currency_precision(self.code)

    @property
    def shown(self) -> str | None:
        return None if self.code == NO_CURRENCY else self.code

    def to_units(self, amounts: Any) -> Any:
        """Whole numbers, held as floats so that an unknown amount can stay NaN."""
        return np.floor(amounts * 10**self.decimals + HALF_UP)

    def from_units(self, units: Any) -> Any:
        return units / 10**self.decimals

    def rounded(self, amounts: Any) -> Any:
        return self.from_units(self.to_units(amounts))

    def text(self, amount: float) -> str:
        return f"{amount:,.{self.decimals}f} {self.shown or ''}".strip()


def rounded(amount: Decimal | float | str, decimals: int) -> Decimal:
    return Decimal(str(amount)).quantize(Decimal(1).scaleb(-decimals), ROUND_HALF_UP)


def discounted(price: Decimal, discount: Decimal, decimals: int) -> Decimal:
    """The saving is rounded, and not the price, so that a half goes to the shopper."""
    return price - rounded(price * discount, decimals)


def saved_units(price_units: np.ndarray, discount: Any) -> np.ndarray:
    """What `discounted` takes off, for an array of prices in minor units."""
    return np.floor(price_units * discount + HALF_UP)


def net_of_tax(amounts: Any, tax_rate: Any) -> Any:
    """`tax_rate` is that of the VAT which the amounts include."""
    return amounts / (1 + tax_rate)
