"""What every kind of offer did on each day, for the views `offer_sales` and `campaign_sales` and the Bundles page."""

import json

import numpy as np
import pandas as pd

from bundling_tasks.catalog import parent_ids, prices_on
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night
from bundling_tasks.core.money import net_of_tax
from bundling_tasks.core.tables import PAIR
from bundling_tasks.experiment.sales import home_currency, valued
from bundling_tasks.offers.places import Kind, offer_id, offer_name, places_of

ONE_ORDER = ["user_id", "event_time"]
KEYS = ["day", "offer_id", "kind", "focal_id", "campaign", "currency"]


def offer_sales(night: Night, exposures: pd.DataFrame, products: pd.DataFrame) -> pd.DataFrame:
    """The table OFFER_SALES. A plain pair is there only if the catalogue has both its products."""
    is_known = exposures.offer_id.notna() | exposures[PAIR].isin(set(products.product_id)).all(axis=1)
    rows = valued(night, _with_offers(exposures[is_known], products), ["offer_id", "kind"])
    is_bought = rows.action == "purchase"
    bought = rows[is_bought]
    margin = _margins(night, bought, products).where(bought.currency.fillna("") == (home_currency(night, rows) or ""))
    rows = rows.assign(
        margin=margin,
        lacks_margin=margin.isna().reindex(rows.index, fill_value=False),
        orders_to_sum=is_bought & ~rows.duplicated([*ONE_ORDER, "action"]),
        campaign_orders=is_bought & ~rows.duplicated([*ONE_ORDER, "action", "campaign"]),
    )
    summed = [name for name in (*tables.OFFER_SALES.types, "lacks_margin") if name not in (*KEYS, "name")]
    sales = rows.groupby(KEYS, as_index=False, dropna=False)[summed].sum().astype({"sold": int})
    names = rows.sort_values("event_time").groupby("offer_id").offer_name.last()
    sales = sales.assign(
        day=sales.day.dt.date, name=sales.offer_id.map(names), margin=sales.margin.mask(sales.lacks_margin > 0)
    )
    return sales.round(dict.fromkeys(["revenue", "discount_given", "margin"], 3))


def _with_offers(exposures: pd.DataFrame, products: pd.DataFrame) -> pd.DataFrame:
    """A plain pair gets its id, its kind and its name too."""
    rows = exposures.astype(dict.fromkeys(["offer_id", "kind", "offer_name", "campaign", *PAIR], object))
    plain = rows[rows.offer_id.isna()]
    pairs = plain[PAIR].drop_duplicates()
    names = products[products.product_id.isin(pairs.to_numpy().ravel())].set_index("product_id").name.to_dict()
    places = [places_of(*pair) for pair in pairs.to_numpy()]
    described = pairs.assign(
        offer_id=list(map(offer_id, places)), offer_name=[offer_name(each, names) for each in places]
    )
    found = plain[PAIR].merge(described, how="left").set_index(plain.index).assign(kind=Kind.PAIR.value)
    for column in ("offer_id", "kind", "offer_name"):
        rows.loc[plain.index, column] = found[column]
    return rows.assign(is_plain=exposures.offer_id.isna())


def _margins(night: Night, bought: pd.DataFrame, products: pd.DataFrame) -> pd.Series:
    """At each day's costs. The VAT in a sale is that of its units, weighed by their prices."""
    units = [
        [focal, addon] if is_plain else json.loads(listed) if isinstance(listed, str) else []
        for focal, addon, is_plain, listed in bought[[*PAIR, "is_plain", "products"]].to_numpy()
    ]
    units_of = bought[["day"]].assign(product_id=pd.Series(units, bought.index, object)).explode("product_id")
    lines = units_of.dropna().rename_axis("sale").reset_index()
    if lines.empty:
        return pd.Series(np.nan, bought.index)
    ids = parent_ids(night, lines.product_id)
    lines = lines.join(prices_on(night, ids, lines.day).astype(float))
    lines["net_price"] = net_of_tax(lines.price, ids.map(products.set_index("product_id").tax_rate).astype(float))
    sums = lines.groupby("sale")[["price", "net_price", "cost"]].sum()
    sums = sums[~lines.cost.isna().groupby(lines.sale).any()].reindex(bought.index)
    return bought.revenue * sums.net_price / sums.price - bought.sold * sums.cost
