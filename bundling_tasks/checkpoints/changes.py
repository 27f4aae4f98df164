"""What the checkpoint expects of a night beside the one that is on show."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bundling_tasks.catalog import FURTHEST_FROM_PAID, list_price_over_paid
from bundling_tasks.checkpoints.runner import Check, between, one_row
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night

# Shares are of the purchases of the products that are on show.
PRICE_JUMP = 4  # times, up or down; a sale of 70% off is less
MOST_REPRICED, MOST_MISSING = 0.1, 0.2
MUCH_SOLD_OUT = 0.6  # so much is worth a note; stock is always obeyed, since offering less harms no shopper
LEAST_STRONG_KEPT = 0.4
FEWEST_STRONG = 20  # a shorter list halves by luck
ACCEPT = (
    "If the change is real, start the run again with Accept changes switched on (on the command line, "
    "--accept-changes). Until then the bundles that are on show stay, less any that are sold out or blocked."
)
COLUMNS = ["product_id", "name", "price", "list_price", "usual_price", "in_stock", "excluded"]


@dataclass(frozen=True)
class Changes:
    repriced: float = 0.0
    missing: float = 0.0
    sold_out: float = 0.0
    strong_kept: float = 1.0
    price_over_paid: float = 1.0
    examples: str = ""

    @property
    def catalog_is_believed(self) -> bool:
        return self.repriced <= MOST_REPRICED and self.missing <= MOST_MISSING


def compare_products(now: pa.Table, before: pa.Table | None, demand: pa.Table) -> Changes:
    """The first two have the COLUMNS of PRODUCTS, and `demand` has each product's `purchases`."""
    over_paid = _over_paid(now)
    if before is None:
        return Changes(price_over_paid=over_paid)
    was_far_off = abs(np.log(_over_paid(before))) > np.log(FURTHEST_FROM_PAID)  # and someone accepted that
    before = before.filter(pc.field("in_stock") & ~pc.field("excluded"))
    now = _aligned(now, before)
    weight = _aligned(demand, before)["purchases"].fill_null(0).to_numpy()
    with np.errstate(all="ignore"):
        jumps = np.log([now[name].to_numpy() / before[name].to_numpy() for name in ("price", "list_price")])
    changed = {
        # A price that was far from what shoppers pay is being put right.
        "repriced": (np.abs(jumps) > np.log(PRICE_JUMP)).any(axis=0) & (not was_far_off),
        "missing": now["in_stock"].is_null().to_numpy(),
        "sold_out": ~now["in_stock"].fill_null(True).to_numpy(),
    }
    shares = {name: float(weight[rows].sum() / max(weight.sum(), 1)) for name, rows in changed.items()}
    most_changed = changed[max(("repriced", "missing"), key=shares.__getitem__)]
    worst = pd.Series(weight)[most_changed].nlargest(3).index.to_numpy()
    were, are = (rows.take(worst).to_pandas().itertuples() for rows in (before, now))
    examples = ", ".join(f"{was.name} ({was.price:g}, now {_state(it)})" for was, it in zip(were, are, strict=True))
    return Changes(**shares, price_over_paid=1.0 if was_far_off else over_paid, examples=examples)


def _over_paid(products: pa.Table) -> float:
    return list_price_over_paid(products.select(["price", "list_price", "usual_price"]).to_pandas(ignore_metadata=True))


def _aligned(rows: pa.Table, products: pa.Table) -> pa.Table:
    """The row of each of the `products`, which is empty if there is none."""
    return rows.take(pc.index_in(products["product_id"], rows["product_id"]))


def _state(product: Any) -> str:
    if pd.isna(product.in_stock):
        return "missing"
    return (
        f"{product.price if pd.isna(product.list_price) else product.list_price:g}" if product.in_stock else "sold out"
    )


def compare(night: Night, on_show: Night | None) -> Changes:
    demand = night.arrow(tables.DEMAND, ["product_id", "purchases"])
    before = on_show.arrow(tables.PRODUCTS, COLUMNS) if on_show else None
    changes = compare_products(night.arrow(tables.PRODUCTS, COLUMNS), before, demand)
    if not on_show:
        return changes
    # Stock and rules do not move this count. New settings and a new release may, and that is meant.
    was, now = on_show.facts("score"), night.facts("score")
    is_comparable = "judged_by" in was and was["judged_by"] == now.get("judged_by") and was["strong"] >= FEWEST_STRONG
    return replace(changes, strong_kept=now["strong"] / was["strong"]) if is_comparable else changes


def expectations(changes: Changes, night: Night) -> tuple[dict[str, pd.DataFrame], list[Check]]:
    file = night.config.input.catalog or "the events"
    figures = {name: value for name, value in vars(changes).items() if name != "examples"}
    frames = {
        "products": one_row(f"{file}, such as {changes.examples}", **figures),
        "night": one_row(night.day, **figures),
    }
    in_cents = f"Look for prices in cents, or in another currency, in {file}. {ACCEPT}"
    checks = [
        between(
            "night", "price_over_paid", 1 / FURTHEST_FROM_PAID, FURTHEST_FROM_PAID,
            f"the catalogue's prices are within {FURTHEST_FROM_PAID} times of what the orders show", in_cents,
        ),
        between(
            "products", "repriced", 0, MOST_REPRICED,
            f"at most {MOST_REPRICED:.0%} of sales are of products whose price has moved {PRICE_JUMP}-fold", in_cents,
        ),
        between(
            "products", "missing", 0, MOST_MISSING,
            f"at most {MOST_MISSING:.0%} of sales are of products that have left the catalogue",
            f"See whether {file} was cut short, and deliver it again. {ACCEPT}",
        ),
        between(
            "night", "strong_kept", LEAST_STRONG_KEPT, None,
            f"there are at least {LEAST_STRONG_KEPT:.0%} as many strong pairs as in the night that is on show",
            f"See whether event files or products have gone. {ACCEPT}",
        ),
    ]  # fmt: skip
    return frames, checks
