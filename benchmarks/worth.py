"""What the lists say that bundles are worth in a month, beside what they then add in the simulated shops of `money`.

Each product shows its first bundle for 30 days: once with no test behind the list, and once after a fixed test.
"""

import argparse
import copy
import sys
import tempfile
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import money
from benchmarks.market import Market
from benchmarks.measuring import finish
from bundling_tasks.bundles.profit.monthly import MONTH
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night
from bundling_tasks.demo.simulated import LAST_DAY


def next_month(market: Market, night: Night) -> pd.DataFrame:
    """For each product, the revenue and the margin that its first bundle adds in the month after the night."""
    free_goods = copy.copy(market)
    free_goods.cost = np.zeros_like(market.cost)
    offer = money.published(market, night)
    added = pd.DataFrame(0.0, market.ids, ["revenue", "margin"])
    for number in range(1, MONTH + 1):
        visits = market.day(day := night.day + timedelta(days=number))
        for kind, shop in {"revenue": free_goods, "margin": market}.items():
            added[kind] += np.bincount(visits.focal, shop.extra_margin(visits, *offer(day, visits)), len(added))
    return added


def compare(market: Market, night: Night) -> dict[str, float]:
    """The share of bundles whose truth lies in their range, and the sums of their estimates and of their truths."""
    firsts = night.read(tables.PRODUCT_BUNDLES).query("rank == 1").set_index("focal_id")
    figures = {}
    for kind, truth in next_month(market, night).items():
        column = f"extra_{kind}_month"
        known = firsts.dropna(subset=column)
        true = truth[known.index]
        figures[f"{kind}_in_range"] = true.between(known[f"{column}_low"], known[f"{column}_high"]).mean()
        figures[f"{kind}_estimate"], figures[f"{kind}_truth"] = known[column].sum(), true.sum()
    return figures


def after_a_test(market: Market, folder: Path) -> Night:
    storefront = money.Storefront(market, folder, is_adaptive=False)
    for number in range(1, money.FIXED_TEST + 1):
        day = LAST_DAY + timedelta(days=number)
        storefront.serve(day, market.day(day))
    return storefront.run_night(day)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12], help="the product was tuned on 1, 2 and 3")
    parser.add_argument("--shops", nargs="+", choices=list(money.SHOPS), default=list(money.SHOPS))
    args, runs = parser.parse_args(), {}
    with tempfile.TemporaryDirectory() as scratch:
        for seed in args.seeds:
            for shop in args.shops:
                market, folder = Market(money.SHOPS[shop], seed), Path(scratch) / f"{shop}-{seed}"
                nights = {"prior": money.first_night(market, folder), "experiment": after_a_test(market, folder)}
                for basis, night in nights.items():
                    runs[shop, basis, seed] = compare(market, night)
                    print(shop, basis, seed, runs[shop, basis, seed], file=sys.stderr, flush=True)
    means = pd.DataFrame(runs).T.groupby(level=[0, 1]).mean()
    figures = {"_".join(names): float(figure) for names, figure in means.stack().items()}
    finish(least_in_range=float(means.filter(like="in_range").min(axis=None)), **figures)


if __name__ == "__main__":
    main()
