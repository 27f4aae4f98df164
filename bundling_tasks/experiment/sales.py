"""What each bundle did on each day, for the view `bundle_sales`."""

import pandas as pd

from bundling_tasks.catalog import prices_on, shop_currency
from bundling_tasks.core.lake import Night
from bundling_tasks.core.tables import PAIR

COUNTED = {"view": "views", "cart": "carts", "purchase": "orders"}
ONE_EVENT = ["user_id", *PAIR, "action", "event_time"]


def bundle_sales(night: Night, exposures: pd.DataFrame, products: pd.DataFrame) -> pd.DataFrame:
    """A purchase in a file of exposures has no amounts, so it is valued at the catalogue's prices of its day."""
    rows = exposures[exposures.action.isin(list(COUNTED))]
    rows = rows[rows.revenue.notna() | ~rows.duplicated(ONE_EVENT)]
    bought = rows[rows.action == "purchase"]
    focal_price, addon_price = (prices_on(night, bought[side], bought.day).price for side in PAIR)
    given = bought.discount_given.fillna(addon_price * bought.discount.fillna(night.config.bundles.usual_discount))
    revenue = bought.revenue.fillna(focal_price + addon_price - given)

    figures = {column: rows.action == action for action, column in COUNTED.items()}
    figures["orders"] &= ~rows.duplicated(ONE_EVENT)
    figures |= {"sold": bought.quantity.fillna(1), "revenue": revenue, "discount_given": given}
    # Where the shop's own currency is not known, the commonest among the orders is taken for it.
    home = shop_currency(night).shown or next(iter(rows.currency.mode()), None)
    keys = rows[["day", *PAIR]].assign(currency=rows.currency.astype(object).where(rows.currency.notna(), home))
    sales = keys.assign(**figures).groupby(list(keys), as_index=False, dropna=False).sum().astype({"sold": int})
    names = products.set_index("product_id").name
    sales = sales.assign(
        day=sales.day.dt.date, focal_name=sales.focal_id.map(names), addon_name=sales.addon_id.map(names)
    )
    return sales.round({"revenue": 3, "discount_given": 3})
