"""What each known shopper spent, line by line."""

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from bundling_tasks.catalog import prices_on
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night
from bundling_tasks.core.shop_day import shop_days

LINE_COLUMNS = {"product_id": "lines", "quantity": "line_units", "revenue": "line_revenue"}


def load_spending(night: Night) -> pd.DataFrame:
    """user_id, day, product_id, quantity and revenue, with the product's `price` and `cost` on that day.

    `tax_rate` is that of the VAT inside the revenue. Refunds are negative. A visit with no purchase has a row with no
    product. Revenue is empty where no price in the shop's currency is known.
    """
    is_known = pc.field("user_id").is_valid() & pc.field("set_aside").is_null()
    sessions = night.arrow(tables.SESSIONS, ["user_id", "started_at", *LINE_COLUMNS.values()], is_known)
    visits = sessions.select(["user_id"]).to_pandas()
    visits["day"] = shop_days(sessions["started_at"].to_pandas(), night.config.input.timezone)

    lines_per_visit = pc.list_value_length(sessions["lines"]).fill_null(0).to_numpy()
    lines = visits.iloc[np.repeat(np.arange(len(visits)), lines_per_visit)].reset_index(drop=True)
    for name, column in LINE_COLUMNS.items():
        lines[name] = pc.list_flatten(sessions[column]).to_numpy()
    lines = lines.join(prices_on(night, lines.product_id, lines.day))
    tax_rate = night.read(tables.PRODUCTS, ["product_id", "tax_rate"]).set_index("product_id").tax_rate
    lines["tax_rate"] = lines.product_id.map(tax_rate).astype(float).fillna(0)
    if night.facts("catalog").get("net_prices"):
        lines["tax_rate"] = lines.tax_rate.where(lines.revenue.isna(), 0)

    looks = visits[lines_per_visit == 0].drop_duplicates().assign(product_id=None, quantity=0.0, revenue=0.0)
    return pd.concat([part for part in (lines, looks) if len(part)] or [lines], ignore_index=True).reindex(
        columns=lines.columns
    )
