"""What shoppers really pay, where the catalogue has no price or has one that few of them pay."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import pyarrow as pa

from bundling_tasks.catalog.sales import Sales
from bundling_tasks.core.engines.transforms import literal
from bundling_tasks.inputs import FREE

# The catalogue's price of each product on each day; None if it has no history.
PastPrices = Callable[[pd.Series, pd.Series], pd.Series | None]

LATEST_DAYS = 7  # on which a product sold; one odd day should not set its price
FURTHEST_FROM_PAID = 8  # times; a list price that is further off is in cents, or in another currency
FEWEST_FAR_OFF = 3  # products
SAMPLED = 2000  # best sellers, which are enough to judge the shop by
FEWEST_COMPARED = 10  # products or lines, for a habit to be the whole shop's
MARKED_DOWN = 0.97  # of the list price; closer than this is rounding
DEEPEST_MARKDOWN = 0.4  # a whole shop that sells for less has prices in another unit, which is no markdown
CLOSE = 0.1  # of a price; two prices that differ by less are taken for the same

LINE_TOTALS = "The orders' prices grow with the quantity, so each is taken for its line's total and divided by it."


def _priced(currency: str | None) -> str:
    """SQL for the lines that have a price in the shop's currency."""
    has_price = f"price * greatest(quantity, 1) > {FREE}"
    return f"{has_price} AND coalesce(currency = {literal(currency)}, true)" if currency else has_price


def are_line_totals(sales: Sales) -> bool:
    """Whether a line of three costs three times what a line of one does, in a column that should be for one unit."""
    counts = sales.ask(f"""
        WITH singles AS (
            SELECT product_id, median(price) AS one FROM purchases WHERE quantity = 1 AND price > {FREE} GROUP BY ALL)
        SELECT count(*) FILTER (abs(price / (quantity * one) - 1) < {CLOSE}) AS totals,
               count(*) FILTER (abs(price / one - 1) < {CLOSE}) AS units
        FROM purchases JOIN singles USING (product_id) WHERE quantity >= 2""").iloc[0]
    return bool(counts.totals >= FEWEST_COMPARED and counts.totals > 4 * counts.units)


def median_prices(sales: Sales, currency: str | None, latest: bool) -> pd.Series:
    """Each product's median price: on the last day that shows one, or else over the window's purchases."""
    query = f"SELECT product_id, median(price) AS price FROM lines WHERE {_priced(currency)} GROUP BY ALL"
    if latest:
        daily = f"SELECT product_id, day, median(price) AS price FROM lines_and_views WHERE {_priced(currency)} GROUP BY ALL"
        query = f"SELECT product_id, arg_max(price, day) AS price FROM ({daily}) GROUP BY ALL"
    return sales.ask(query).set_index("product_id").price


def shares_paid(
    sales: Sales, currency: str | None, listed: pd.Series, past: PastPrices | None, most: int | None = SAMPLED
) -> pd.Series:
    """For the `most` best sellers, what was lately paid over the list price of its day. `listed` has today's, by id.

    A variant is compared with its own list price.
    """
    known = listed.dropna()
    todays = pa.table({"sold_id": pa.array(known.index, pa.string()), "today": pa.array(known, pa.float64())})
    query = f"""
        WITH daily AS MATERIALIZED (
            SELECT product_id, day, count(*) AS lines, quantile_disc(price / today, 0.5) AS share
            FROM lines JOIN listed USING (sold_id) WHERE {_priced(currency)} GROUP BY ALL),
        best AS (SELECT product_id FROM daily GROUP BY 1 ORDER BY sum(lines) DESC, 1 LIMIT {most or "ALL"})
        SELECT product_id, day, share FROM daily SEMI JOIN best USING (product_id)
        QUALIFY row_number() OVER (PARTITION BY product_id ORDER BY day DESC) <= {LATEST_DAYS}"""
    daily = sales.ask(query, listed=todays)
    then = past(daily.product_id, pd.to_datetime(daily.day, errors="coerce")) if past and len(daily) else None
    if then is not None:
        daily["share"] *= daily.product_id.map(listed) / then
    return daily.dropna().groupby("product_id").share.quantile(0.5, interpolation="lower")


def few_pay_list_prices(shares: pd.Series) -> bool:
    return len(shares) >= FEWEST_COMPARED and DEEPEST_MARKDOWN < shares.median() < MARKED_DOWN


def markdowns(products: pd.DataFrame, shares: pd.Series) -> pd.Series:
    """The share of each product's list price that is charged. One that has not sold takes the shop's usual share."""
    own = products.product_id.map(shares)
    return np.minimum(own.fillna(shares.median()).fillna(1), 1)


def told(shares: pd.Series) -> str:
    return (
        f"Shoppers pay less than the catalogue's price for {(shares < MARKED_DOWN).mean():.0%} of the products that sell, "
        f"and usually {1 - shares.median():.0%} less. So bundles are priced from what was lately paid, and not from "
        'those list prices. To use the catalogue\'s, set input.prices = "catalog".'
    )


def list_price_over_paid(products: pd.DataFrame) -> float:
    """How many times what shoppers paid the catalogue's prices are, if most are far from it. Otherwise 1."""
    ratios = (products.list_price.astype(float) / products.usual_price.astype(float)).dropna()
    ratios = ratios[ratios > 0]
    far_off = ratios[~ratios.between(1 / FURTHEST_FROM_PAID, FURTHEST_FROM_PAID)]
    has_sold = products.usual_price != products.price  # or has sold at that very price, which settles it
    is_widespread = (
        len(far_off) > FEWEST_FAR_OFF and len(far_off) > has_sold.sum() / 2 and len(far_off) > len(ratios) / 10
    )
    return float(far_off.median()) if is_widespread else 1.0
