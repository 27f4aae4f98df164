"""Amounts as a shop charges them: exact, and with the currency's own number of decimals.

Amounts are counted in whole minor units, such as cents, so that sums are exact.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

NO_CURRENCY = "XXX"  # ISO 4217's code for none
HIGHEST_VAT = 0.27  # Hungary's
HALF_UP = 0.5 + 1e-6  # a float may fall just short of the half that it stands for


@dataclass(frozen=True)
class Currency:
    code: str = NO_CURRENCY
    decimals: int = -1  # the currency's own, unless a shop shows others

    def __post_init__(self) -> None:
        if self.decimals < 0:
            from babel.numbers import get_currency_precision

            object.__setattr__(self, "decimals", get_currency_precision(self.code))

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

    def written(self, units: float) -> str:
        """As the service sends an amount."""
        return f"{self.from_units(units):.{self.decimals}f}"

    def text(self, amount: float) -> str:
        return f"{amount:,.{self.decimals}f} {self.shown or ''}".strip()


def saved_units(price_units: Any, discount: Any) -> Any:
    """What a discount takes off a price in minor units. The saving is rounded, so that a half goes to the shopper."""
    return np.floor(price_units * discount + HALF_UP)


def share_text(share: float) -> str:
    """As the service sends one."""
    return np.format_float_positional(share, trim="0")


def net_of_tax(amounts: Any, tax_rate: Any) -> Any:
    """`tax_rate` is that of the VAT which the amounts include."""
    return amounts / (1 + tax_rate)
