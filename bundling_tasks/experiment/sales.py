"""What each plain pair did on each day, for the view `bundle_sales`."""

import pandas as pd

from bundling_tasks.catalog import prices_on, shop_currency
from bundling_tasks.core.lake import Night
from bundling_tasks.core.tables import PAIR

COUNTED = {"view": "views", "cart": "carts", "purchase": "orders"}
FIGURES = [*COUNTED.values(), "sold", "revenue", "discount_given"]


def home_currency(night: Night, rows: pd.DataFrame) -> str | None:
    """Where the shop's own is not known, the commonest among the orders is taken for it."""
    return shop_currency(night).shown or next(iter(rows.currency.mode()), None)


def valued(night: Night, exposures: pd.DataFrame, offer: list[str]) -> pd.DataFrame:
    """Each event once, with what it adds to the FIGURES. Those columns tell one `offer` from another.

    A purchase in a file of exposures has no amounts, so it is valued at the catalogue's prices of its day.
    """
    one_event = ["user_id", *offer, "action", "event_time"]
    rows = exposures[exposures.action.isin(list(COUNTED))]
    rows = rows[rows.revenue.notna() | ~rows.duplicated(one_event)]
    bought = rows[rows.action == "purchase"]
    focal_price, addon_price = (prices_on(night, bought[side], bought.day).price for side in PAIR)
    given = bought.discount_given.fillna(addon_price * bought.discount.fillna(night.config.bundles.usual_discount))
    revenue = bought.revenue.fillna(focal_price + addon_price - given)

    figures = {column: rows.action == action for action, column in COUNTED.items()}
    figures["orders"] &= ~rows.duplicated(one_event)
    figures |= {"sold": bought.quantity.fillna(1), "revenue": revenue, "discount_given": given}
    currency = rows.currency.astype(object).where(rows.currency.notna(), home_currency(night, rows))
    return rows.assign(**{name: values.reindex(rows.index) for name, values in figures.items()}, currency=currency)


def bundle_sales(night: Night, exposures: pd.DataFrame, products: pd.DataFrame) -> pd.DataFrame:
    by_day = valued(night, exposures, PAIR).groupby(["day", *PAIR, "currency"], as_index=False, dropna=False)
    sales = by_day[FIGURES].sum().astype({"sold": int})
    names = products.set_index("product_id").name
    sales = sales.assign(
        day=sales.day.dt.date, focal_name=sales.focal_id.map(names), addon_name=sales.addon_id.map(names)
    )
    return sales.round({"revenue": 3, "discount_given": 3})
