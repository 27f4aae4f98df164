"""What a bundle is worth in a month: its viewers, times the share who buy it, times what each sale adds."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bundling_tasks.aisle_model import Posterior
from bundling_tasks.bundles.profit.anyway import PRIOR
from bundling_tasks.bundles.profit.margin import Profit
from bundling_tasks.catalog import rows_of
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night

MONTH = 30  # days
# In the paper's shop, 3.9% of a product's viewers bought it. The untested chance of an add-to-cart is from there too.
PAPERS_VIEWERS_PER_ORDER = 1 / 0.039
WINDOW_WEIGHT = 3  # recent visits that weigh as much as the whole window does
MONTHLY_SD = 0.2  # of the logarithm of a product's custom, from one month to the next
OWN_SD = 0.5  # of the log-odds that a sale is not extra, between bundles that the model takes to be alike
DISPLACING = np.isin(list(PRIOR), ["anyway", "swapped"])  # the parameters that move those shares for every pair
Z = 1.645  # the sales and what each adds are both taken at the ends of their 90% intervals


@dataclass(frozen=True)
class Audience:
    viewers: np.ndarray  # of each product's bundle, in a month
    sd: np.ndarray  # of their logarithm

    @classmethod
    def of(cls, night: Night, products: pd.DataFrame, posterior: Posterior) -> "Audience":
        """Until there is a test it goes by orders, since a chance for each view does not carry from shop to shop."""
        facts, is_tested = night.facts("pairs"), posterior.basis == "experiment"
        in_window, lately = (
            ("views", "recent_views") if is_tested and facts["by_views"] else ("purchases", "recent_orders")
        )
        trade = night.read(tables.TRADE, ["product_id", lately])
        recent = trade.set_index("product_id")[lately].reindex(products.product_id, fill_value=0).to_numpy(float)
        daily = _smoothed(recent, products[in_window].to_numpy(float)) / (facts["recent_days"] or np.nan)
        viewers_each = _viewers_in_tests(night, products, daily) if is_tested else PAPERS_VIEWERS_PER_ORDER
        return cls(MONTH * daily * viewers_each, np.hypot(MONTHLY_SD, 1 / np.sqrt(recent + WINDOW_WEIGHT)))


def _smoothed(recent: np.ndarray, in_window: np.ndarray) -> np.ndarray:
    """A gamma-Poisson mean, so that a slow seller with no recent visit still has some custom."""
    expected = in_window * recent.sum() / max(in_window.sum(), 1)
    return expected * (recent + WINDOW_WEIGHT) / (expected + WINDOW_WEIGHT)


def _viewers_in_tests(night: Night, products: pd.DataFrame, daily: np.ndarray) -> float:
    """For each of the visits that `daily` counts. Not every visit to a page meets its bundle."""
    tests = night.read(tables.HEALTH).query("trusted").set_index("experiment")
    days = (pd.to_datetime(tests.last_day) - pd.to_datetime(tests.first_day)).dt.days + 1
    tested = night.read(tables.TESTED).query("trusted")
    tested = tested.assign(focal=rows_of(products, tested.focal_id)).query("focal >= 0")
    focals = tested.drop_duplicates(["experiment", "focal"])
    visits = (daily[focals.focal] * focals.experiment.map(days)).sum()
    return tested.viewers.sum() / visits if visits > 0 else np.nan


def monthly_worth(bundles: pd.DataFrame, profit: Profit, audience: Audience) -> dict[str, np.ndarray]:
    """The published columns, for rows that a `Scorer` made."""
    focal, addon, discount = (bundles[name].to_numpy() for name in ("focal", "addon", "discount"))
    sales = audience.viewers[focal] * bundles.p_add_to_cart.to_numpy() * profit.checkout
    spread = np.exp(Z * np.hypot(bundles.usual_sd.to_numpy(), audience.sd[focal]))
    fewest, most = sales / spread, sales * spread
    # A month's sales are a count, so luck moves them too, and a slow bundle may have none.
    fewest, most = (fewest - Z * np.sqrt(fewest)).clip(0), most + Z * np.sqrt(most)

    shift = Z * np.sqrt(np.diag(profit.overlap.covariance) + OWN_SD**2) * DISPLACING
    displaced = [profit.displaced(bundles, discount, profit.overlap.mean + side * shift) for side in (0, -1, 1)]
    columns: dict[str, np.ndarray] = {}
    for kind, of_kind in {"revenue": profit.in_revenue, "margin": profit}.items():
        is_known = kind == "revenue" or profit.measure == "profit"
        gains = [of_kind.gain(addon, discount, *shares) * (1 if is_known else np.nan) for shares in displaced]
        ends = [count * gain for count in (fewest, most) for gain in gains]
        figures = {"": sales * gains[0], "_low": np.min(ends, axis=0), "_high": np.max(ends, axis=0)}
        columns |= {f"extra_{kind}_month{end}": profit.currency.rounded(each) for end, each in figures.items()}
    return columns


def counted_once(bundles: pd.DataFrame, sales: np.ndarray) -> pd.Index:
    """Of a list's `bundles`, which come best first: those whose worth may be added up.

    That is each focal's first. Where two products offer each other, it is that of the one with more `sales`.
    """
    firsts = bundles.drop_duplicates("focal")
    firsts = firsts.take(np.lexsort((firsts.focal, -sales[firsts.focal])))
    focal, addon = firsts.focal.to_numpy(np.int64), firsts.addon.to_numpy(np.int64)
    either_way = np.minimum(focal, addon) * len(sales) + np.maximum(focal, addon)
    return firsts.index[~pd.Series(either_way).duplicated()]
