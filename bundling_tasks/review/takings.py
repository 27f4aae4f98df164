"""What the offers sold between two days: in all, by offer, by campaign and by day."""

from datetime import date, timedelta
from typing import Any

import pandas as pd

from bundling_tasks.catalog import shop_currency
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night
from bundling_tasks.experiment.sales import home_currency
from bundling_tasks.offers.places import Kind

USUAL_DAYS = 28
MOST_ROWS = 200
AMOUNTS = ["revenue", "discount_given", "margin"]


class Takings:
    def __init__(self, night: Night) -> None:
        self.night, self.currency = night, shop_currency(night)
        rows = night.read(tables.OFFER_SALES) if night.has(tables.OFFER_SALES) else tables.OFFER_SALES.empty()
        home = home_currency(night, rows)
        self.rows = rows.assign(is_foreign=rows.currency.notna() & (rows.currency != home))
        self.rows.loc[self.rows.is_foreign, AMOUNTS] = 0.0

    def so_far(self, offer_id: str, campaign: str | None) -> dict[str, Any] | None:
        """Within the campaign, if it has one."""
        rows = self.rows[(self.rows.offer_id == offer_id) & (self.rows.kind != Kind.AFTER_ORDER.value)]
        rows = rows[rows.campaign == campaign] if campaign else rows
        return self._figures(rows, "orders") if len(rows) else None

    def between(self, first: date | None, last: date | None) -> dict[str, Any]:
        last = last or self.night.day
        first = first or last - timedelta(days=USUAL_DAYS - 1)
        rows = self.rows[self.rows.day.between(first, last)]
        by_day = rows.groupby("day")[AMOUNTS[:2]].sum()
        return {
            "first": first,
            "last": last,
            "counted_to": self.night.day,
            "total": self._figures(rows, "orders_to_sum"),
            "foreign_orders": int(rows.orders_to_sum[rows.is_foreign].sum()),
            "campaigns": self._grouped(rows, ["campaign"], "campaign_orders"),
            "offers": self._grouped(rows, ["offer_id", "kind"], "orders"),
            "days": [
                {
                    "day": day,
                    "revenue": revenue,
                    "discount": given,
                    "text": [*map(self.currency.text, (revenue, given))],
                }
                for day, revenue, given in by_day.itertuples()
            ],
        }

    def _grouped(self, rows: pd.DataFrame, keys: list[str], orders: str) -> list[dict[str, Any]]:
        groups = rows.groupby(keys)
        best = set(
            groups.revenue.sum().reset_index().nlargest(MOST_ROWS, "revenue")[keys].itertuples(index=False, name=None)
        )
        chosen = sorted((some for key, some in groups if key in best), key=lambda some: -some.revenue.sum())
        return [some[["name", "kind", "campaign"]].iloc[-1].to_dict() | self._figures(some, orders) for some in chosen]

    def _figures(self, rows: pd.DataFrame, orders: str) -> dict[str, Any]:
        sums = {name: rows[name].sum(skipna=False) for name in AMOUNTS}
        amounts = {name: self.currency.text(each) if pd.notna(each) else None for name, each in sums.items()}
        return {"views": int(rows.views.sum()), "orders": int(rows[orders].sum())} | amounts
