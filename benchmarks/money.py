"""Twelve simulated weeks of bundles, whose true profit is known: ours beside the usual choice and an oracle.

Each of our policies is a shop with files and a lake of its own, and its nights are the real stages. They leave out the
checkpoints, the warehouse and the report, and use the aisle model's quick fit. To save time, the adaptive test has a
night only on the days in LEARNS_AFTER, and the default list is that of the first night throughout.
"""

import argparse
import shutil
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from datetime import date, timedelta
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks import promotions, shops
from benchmarks.market import GROCER, HARSH, HOMEWARE, NOTHING, Market, Visits
from benchmarks.measuring import finish
from bundling_tasks.catalog.products import rows_of
from bundling_tasks.core import tables
from bundling_tasks.core.config import load_config
from bundling_tasks.core.lake import Night
from bundling_tasks.demo.simulated import LAST_DAY
from bundling_tasks.experiment import adaptive, planning, trial
from bundling_tasks.experiment.offering import KEPT_ONLY, record_allocations
from bundling_tasks.experiment.plans import draws
from bundling_tasks.experiment.viewings import SLOT

SHOPS = {"grocer": GROCER, "homeware": HOMEWARE, "harsh": HARSH}
HISTORY, DAYS, FIXED_TEST = 56, 84, 28
LEARNS_AFTER = (4, 12, 28, 49)
DISCOUNTS, HOLDOUT = [0.0, 0.05, 0.1, 0.2], 0.1  # the oracle, the peer and the tests all choose among these
DEFAULTS = ["default", "default_sets", "default_multi_buys"]  # each is shown alone, beside no offer
CONFIG = """input = { events = "events", catalog = "catalog.csv", exposures = "exposures" }
model = { tune = 120, bambi_rows = 0 }
embeddings.max_epochs = 4
"""
BY_PROFIT = 'bundles.rank_by = "profit"\n'

Offers = tuple[np.ndarray, np.ndarray]  # add-ons and discounts
Policy = Callable[[date, Visits], Offers]


def run_night(folder: Path, day: date, until: str = "adapt") -> Night:
    night = Night(load_config(folder / "bundling.toml"), day)
    shops.run_unchecked(night, until)
    return night


def first_night(market: Market, folder: Path) -> Night:
    market.write_history(folder, [LAST_DAY - timedelta(days=back) for back in range(HISTORY)])
    (folder / "exposures").mkdir()
    (folder / "bundling.toml").write_text(CONFIG)
    return run_night(folder, LAST_DAY)


def showing(market: Market, bundles: pd.DataFrame) -> Policy:
    """Show everyone the first row of each focal."""
    first = bundles.drop_duplicates("focal_id").set_index("focal_id").reindex(market.ids)
    addon, discount = rows_of(market.catalog, first.addon_id), first.discount.fillna(0).to_numpy()
    return lambda day, visits: (addon[visits.focal], discount[visits.focal])


def published(market: Market, night: Night) -> Policy:
    return showing(market, night.read(tables.PRODUCT_BUNDLES).sort_values("rank"))


class Storefront:
    """Serves one test to the market as the nights allocate it, and writes the shop's files."""

    def __init__(self, market: Market, first: Path, is_adaptive: bool) -> None:
        self.market, self.folder = market, first.with_name(f"{first.name}-{'adaptive' if is_adaptive else 'fixed'}")
        shutil.copytree(first, self.folder)
        (self.folder / "bundling.toml").write_text(CONFIG + BY_PROFIT)
        night = run_night(self.folder, LAST_DAY)
        allocate = partial(adaptive.tonights_allocation, night, DISCOUNTS, "first")
        choose = allocate if is_adaptive else partial(trial.plan_bundles, night, True, DISCOUNTS)
        plan, _ = planning.start(night, "test", DISCOUNTS, HOLDOUT, choose, is_adaptive)
        self.plan = replace(plan, salt=f"salt {market.seed}")  # so that a run can be repeated
        self.plan.save(night.config)
        self.kept: dict[tuple[int, int], tuple[int, float]] = {}
        self.run_night(LAST_DAY)

    def run_night(self, day: date) -> Night:
        record_allocations(night := run_night(self.folder, day))
        self.offers = night.read(tables.TEST_OFFERS).query(f"slot != {KEPT_ONLY}")
        return night

    def serve(self, day: date, visits: Visits) -> Offers:
        market = self.market
        who = pd.DataFrame({"user_id": visits.shopper.astype(str), "focal_id": market.ids[visits.focal]})
        who = who.join(draws(self.plan, self.offers, who.user_id, who.focal_id))
        due = who.merge(self.offers[self.offers.allowed], on=SLOT, how="left")
        addon, discount = rows_of(market.catalog, due.addon_id), due.discount.fillna(0).to_numpy().copy()
        for row, key in enumerate(zip(visits.shopper, visits.focal, strict=True)):
            if key in self.kept or addon[row] != NOTHING:
                addon[row], discount[row] = self.kept.setdefault(key, (addon[row], discount[row]))
        held = who.held_out.to_numpy()
        shown = np.where(held, NOTHING, addon)
        baskets = market.baskets(visits, shown, discount)
        self._write("events", day, market.events(day, visits, baskets))
        self._write("exposures", day, market.exposures(day, visits, baskets, addon, held))
        return shown, discount

    def _write(self, kind: str, day: date, rows: pa.Table) -> None:
        pq.write_table(rows, self.folder / kind / f"{day}.parquet")


def twelve_weeks(market: Market, folder: Path, with_tests: bool) -> dict[str, float]:
    """Each policy's true extra margin over no bundles."""
    night = first_night(market, folder)
    best_addon, best_discount = market.oracle(DISCOUNTS, LAST_DAY + timedelta(days=DAYS // 2))
    most_bought = night.read(tables.CANDIDATES).query("arm == 'CP'")
    policies: dict[str, Policy] = {
        "oracle": lambda day, visits: (best_addon[visits.focal], best_discount[visits.focal]),
        "default": published(market, night),
        "default_all_at_ten": showing(
            market, night.read(tables.PRODUCT_BUNDLES).sort_values("rank").assign(discount=0.1)
        ),
    }
    policies |= {f"co_purchase {level}": showing(market, most_bought.assign(discount=level)) for level in DISCOUNTS}
    if with_tests:
        fixed, learning = Storefront(market, folder, False), Storefront(market, folder, True)
        policies |= {"fixed": fixed.serve, "adaptive": learning.serve}

    proposals: dict[str, promotions.Sets | promotions.MultiBuys] = {
        "default_sets": promotions.Sets.of(market, night.read(tables.SETS)),
        "default_multi_buys": promotions.MultiBuys.of(market, night.read(tables.MULTI_BUYS)),
    }

    gains = pd.Series(0.0, [*policies, *proposals])
    for number in range(1, DAYS + 1):
        visits = market.day(day := LAST_DAY + timedelta(days=number))
        of_pairs = [market.extra_margin(visits, *offer(day, visits)).sum() for offer in policies.values()]
        gains += [*of_pairs, *(each.extra_margin(visits).sum() for each in proposals.values())]
        if with_tests and number == FIXED_TEST:
            policies["fixed"] = published(market, fixed.run_night(day))
        if with_tests and number in LEARNS_AFTER:
            learning.run_night(day)
    of_peer = gains.filter(like="co_purchase")
    figures = gains.drop(of_peer.index).to_dict() | {
        "co_purchase": of_peer.max(),
        "co_purchase_at_ten": of_peer["co_purchase 0.1"],
    }
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12], help="the product was tuned on 1, 2 and 3")
    parser.add_argument("--shops", nargs="+", choices=list(SHOPS), default=list(SHOPS))
    parser.add_argument(
        "--no-tests", action="store_true", help="only the lists that need no test, which is far quicker"
    )
    args, runs = parser.parse_args(), {}
    with tempfile.TemporaryDirectory() as scratch:
        for seed in args.seeds:
            for shop in args.shops:
                market, folder = Market(SHOPS[shop], seed), Path(scratch) / f"{shop}-{seed}"
                runs[shop, seed] = twelve_weeks(market, folder, not args.no_tests)
                print(
                    shop,
                    seed,
                    {name: round(gain) for name, gain in runs[shop, seed].items()},
                    file=sys.stderr,
                    flush=True,
                )
    gains = pd.DataFrame(runs).T
    shares = gains.drop(columns="oracle").div(gains.oracle, axis=0).groupby(level=0).mean()
    figures = {f"{shop}_{name}_share": float(share) for (shop, name), share in shares.stack().items()}
    if not args.no_tests:
        figures["share_of_oracle"] = float(shares.adaptive.drop("harsh", errors="ignore").min())
        figures["worst_gain"] = float(gains[["fixed", "adaptive"]].min(axis=None))
    finish(default_worst_gain=float(gains[DEFAULTS].min(axis=None)), **figures)


if __name__ == "__main__":
    main()
