"""The exposures that `bundling serve` has logged, less repeats and bots."""

import json

import pandas as pd

from bundling_tasks.core import inbox
from bundling_tasks.core.lake import Night, Output
from bundling_tasks.experiment.plans import UNPLANNED
from bundling_tasks.inputs import orders_and_refunds

COLUMNS = {"shopper": "user_id", "main": "focal_id", "addon": "addon_id", "test": "experiment"}
OF_OFFERS = ["campaign", "offer_id", "kind", "offer_name", "products"]
FIELDS = [
    "id",
    "at",
    "action",
    "discount",
    "deal",
    "vouched",
    "revenue",
    "discount_given",
    "quantity",
    "currency",
    *OF_OFFERS,
    *COLUMNS,
]
MOST_PRODUCTS_A_DAY = 200  # whose bundles one visitor sees; more is a crawler


def served_exposures(night: Night) -> pd.DataFrame:
    """In the columns of a file of exposures, and those that only the service knows."""
    records = list(inbox.read(night.config, inbox.EXPOSURES))
    for order in orders_and_refunds(night.config)[0]:
        for number, sale in enumerate(order["bundles"]):
            own = {
                "id": f"{order['order_id']}-{number}",
                "shopper": sale["shopper"] or f"order:{order['order_id']}",  # one without consent has none
                "currency": order["currency"],
                "products": json.dumps(sale["products"]) if sale.get("products") else None,
            }
            records.append(sale | own)
    rows = pd.DataFrame(records, columns=FIELDS).rename(columns=COLUMNS)
    rows["event_time"] = pd.to_datetime(rows.pop("at"), utc=True, format="ISO8601").dt.tz_convert(
        night.config.input.timezone
    )
    rows = rows.sort_values("event_time", kind="stable").drop_duplicates("id").drop(columns="id")
    rows["experiment"] = rows.experiment.where(rows.experiment.notna(), UNPLANNED)
    return rows.astype({"vouched": bool} | dict.fromkeys(["discount", "revenue", "discount_given", "quantity"], float))


def without_bots(rows: pd.DataFrame, out: Output) -> pd.DataFrame:
    """Anyone can make up an id and send a view. So that the service can be tried by hand, such ids are kept until
    there is any other exposure, but the model never learns from them.
    """
    if rows.vouched.any() and not rows.vouched.all():
        out.note(
            f"{(~rows.vouched).sum():,} exposures are from visitor ids that the shop did not issue, and are left out. "
            "They are a bot's, unless the shop's key has been retired or its code does not sign its ids."
        )
        rows = rows[rows.vouched]
    products_a_day = rows.groupby(["user_id", "day"]).focal_id.transform("nunique")
    crawlers = rows.user_id[(products_a_day > MOST_PRODUCTS_A_DAY) & rows.experiment.notna()].unique()
    if len(crawlers):
        out.note(
            f"{len(crawlers):,} visitors saw bundles of over {MOST_PRODUCTS_A_DAY} products in a day, and are left out."
        )
    return rows[~rows.user_id.isin(crawlers)]
