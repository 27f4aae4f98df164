"""What each bundle did on each day, for the view `bundle_sales`."""

import pandas as pd

from bundling_tasks.catalog import prices_on
from bundling_tasks.core.lake import Night
from bundling_tasks.core.tables import PAIR

COUNTED = {"view": "views", "cart": "carts", "purchase": "orders"}


def bundle_sales(night: Night, exposures: pd.DataFrame, products: pd.DataFrame) -> pd.DataFrame:
    """A purchase in a file of exposures has no amounts, so it is valued at the catalogue's prices of its day."""
    rows = exposures[exposures.action.isin(list(COUNTED))]
    rows = rows[rows.revenue.notna() | ~rows.duplicated(["user_id", *PAIR, "action", "event_time"])]
    bought = rows[rows.action == "purchase"]
    focal_price, addon_price = (prices_on(night, bought[side], bought.day).price for side in PAIR)
    given = bought.discount_given.fillna(addon_price * bought.discount.fillna(night.config.bundles.discount))
    revenue = bought.revenue.fillna(focal_price + addon_price - given)

    figures = {column: rows.action == action for action, column in COUNTED.items()}
    figures |= {"revenue": revenue, "discount_given": given}
    sales = rows[["day", *PAIR]].assign(**figures).groupby(["day", *PAIR], as_index=False).sum()
    names = products.set_index("product_id").name
    sales = sales.assign(
        day=sales.day.dt.date, focal_name=sales.focal_id.map(names), addon_name=sales.addon_id.map(names)
    )
    return sales.round({"revenue": 3, "discount_given": 3})
