"""Amounts as a shop charges them: exact, and with the currency's own number of decimals."""

from decimal import ROUND_HALF_UP, Decimal

NO_CURRENCY = "XXX"  # ISO 4217's code for none


def decimals_of(currency: str) -> int:
    from babel.numbers import get_currency_precision

    return get_currency_precision(currency)


def rounded(amount: Decimal | float | str, decimals: int) -> Decimal:
    return Decimal(str(amount)).quantize(Decimal(1).scaleb(-decimals), ROUND_HALF_UP)


def discounted(price: Decimal, discount: Decimal, decimals: int) -> Decimal:
    """The saving is rounded, and not the price, so that a half goes to the shopper."""
    return price - rounded(price * discount, decimals)
