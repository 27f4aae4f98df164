"""Twelve simulated weeks of bundles, whose true profit is known: ours beside the usual choice and an oracle.

The first night is a real one, from files through DuckDB and TensorFlow to scored bundles. After it, the product's own
functions assign shoppers, read the test, fit the model, measure the baseline and deal again, in memory. That leaves
out Airflow, the warehouse and later nights' partners (the pool and its scores stay as on the first night), and the
adaptive plan learns on the days in LEARNS_AFTER only, where a shop's learns every night.
"""

import argparse
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from benchmarks.counting import baseline_of
from benchmarks.measuring import finish
from bundling_tasks.aisle_model.nightly import learn, night_scaling
from bundling_tasks.bundles import ranking
from bundling_tasks.bundles.profit.margin import Profit
from bundling_tasks.bundles.scoring import Scorer
from bundling_tasks.catalog.products import pair_keys, rows_of
from bundling_tasks.core import tables
from bundling_tasks.core.config import load_config
from bundling_tasks.core.lake import Night
from bundling_tasks.core.shop_day import shop_days
from bundling_tasks.demo.market import GROCER, HOMEWARE, NOTHING, Market, Visits
from bundling_tasks.demo.simulated import LAST_DAY
from bundling_tasks.experiment import adaptive, earnings, reading, trial, viewings
from bundling_tasks.experiment.plans import Plan, draws
from bundling_tasks.experiment.spending import load_spending
from bundling_tasks.pipeline import stages
from bundling_tasks.pipeline.runner import run_stages

SHOPS = {"grocer": GROCER, "homeware": HOMEWARE}
HISTORY, DAYS, FIXED_TEST = 56, 84, 28
LEARNS_AFTER = (3, 7, 14, 21, 28, 42, 56, 70)
DISCOUNTS, HOLDOUT = [0.05, 0.1, 0.2], 0.1
CONFIG = '[input]\nevents = "events"\ncatalog = "catalog.csv"\n[bundles]\nrank_by = "profit"\n[model]\ntune = 120\n'

Offers = tuple[np.ndarray, np.ndarray]  # add-ons and discounts


def first_night(market: Market, folder: Path) -> Night:
    if not (folder / "bundling.toml").exists():
        market.write_history(folder, [LAST_DAY - timedelta(days=back) for back in range(HISTORY)])
        (folder / "bundling.toml").write_text(CONFIG)
    night = Night(load_config(folder / "bundling.toml"), LAST_DAY)
    run_stages(night, [name for name in [*stages.ancestors("score"), "score"] if not name.startswith("check_")])
    return night


def as_matrix(lists: pd.Series, products: pd.DataFrame) -> sparse.csr_matrix:
    lines = lists.explode().dropna()
    return sparse.csr_matrix(
        (np.ones(len(lines)), (lines.index, rows_of(products, lines))), (len(lists), len(products))
    )


class Storefront:
    """Serves one plan to the market, keeps the shop's records, and learns from them."""

    def __init__(self, market: Market, night: Night, first: pd.DataFrame, is_adaptive: bool) -> None:
        self.market, self.night, self.scorer = market, night, Scorer.of(night)
        start, products = str(LAST_DAY + timedelta(days=1)), self.scorer.products
        self.plan = Plan("test", f"salt {market.seed}", str(LAST_DAY), start, None, DISCOUNTS, "", HOLDOUT, is_adaptive)
        self.pool = night.read(tables.POOL)
        self.deals = {self.plan.night: first}
        sessions = night.read(tables.SESSIONS, ["user_id", "started_at", "purchase", "viewed_and_bought"])
        self.visits = [sessions[["user_id"]].assign(day=shop_days(sessions.started_at, "UTC"))]
        self.bought = [as_matrix(sessions.purchase, products)]
        self.viewed = [as_matrix(sessions.viewed_and_bought, products)]
        self.exposures: list[pd.DataFrame] = []
        self.spending = [load_spending(night)]
        self.kept: dict[tuple[int, int], tuple[int, float]] = {}

    def serve(self, day: date, visits: Visits) -> Offers:
        market, deal = self.market, list(self.deals.values())[-1]
        who = pd.DataFrame({"user_id": visits.shopper.astype(str), "focal_id": market.ids[visits.focal]})
        who = who.join(draws(self.plan, deal, who.user_id, who.focal_id))
        due = who.merge(self.plan.slotted(deal), on=viewings.SLOT, how="left")
        addon, discount = rows_of(market.catalog, due.addon_id), due.discount.fillna(0).to_numpy().copy()
        for row, key in enumerate(zip(visits.shopper, visits.focal, strict=True)):
            if key in self.kept or addon[row] != NOTHING:
                addon[row], discount[row] = self.kept.setdefault(key, (addon[row], discount[row]))
        held = who.held_out.to_numpy()
        shown = np.where(held, NOTHING, addon)
        baskets = market.baskets(visits, shown, discount)
        log = market.exposures(day, visits, baskets, addon, held).to_pandas().merge(who.drop_duplicates())
        self.exposures.append(log.assign(day=pd.Timestamp(day), arm=None, discount=np.nan, shopper=log.user_id))
        self._record(day, market.events(day, visits, baskets).to_pandas(), market.ids[visits.focal])
        return shown, discount

    def _record(self, day: date, events: pd.DataFrame, focal_ids: np.ndarray) -> None:
        lines, products = events[events.event_type == "purchase"], self.scorer.products
        cells = np.ones(len(lines), np.float32), (pd.factorize(lines.order_id)[0], rows_of(products, lines.product_id))
        buyers = lines.drop_duplicates("order_id")[["user_id"]].assign(day=pd.Timestamp(day))
        self.visits.append(buyers)
        self.bought.append(sparse.csr_matrix(cells, (len(buyers), len(products))))
        visit = lines.drop_duplicates("order_id").order_id.to_numpy(int) % 10**6
        pages = np.ones(len(visit), np.float32), (np.arange(len(visit)), rows_of(products, focal_ids[visit]))
        self.viewed.append(sparse.csr_matrix(pages, (len(buyers), len(products))))
        quantity = events.event_type.map({"view": 0, "purchase": 1, "refund": -1})
        cost = events.product_id.map(products.set_index("product_id").cost)
        self.spending.append(
            events.assign(day=pd.Timestamp(day), quantity=quantity, revenue=quantity * events.price, cost=cost)
        )

    def _attributed(self) -> tuple[pd.DataFrame, viewings.Served]:
        served = viewings.Served(self.plan, dict(self.deals))
        return viewings.attribute(pd.concat(self.exposures), [served]), served

    def learn(self) -> pd.DataFrame:
        """The pool, scored anew."""
        rows, served = self._attributed()
        test, products = reading.read(rows[rows.action != "holdout"], served, {}), self.scorer.products
        if test.trusted:
            tested = test.bundles(served.pairs)
            posterior, _ = learn(tested, night_scaling(self.night, products, tested), self.night.config.model)
            bought, viewed = (sparse.vstack(days, format="csr") for days in (self.bought, self.viewed))
            baseline = baseline_of(products, bought, viewed, pd.concat(self.visits), viewings.shown(rows))
            profit = Profit.of(products, baseline, tested, posterior, self.scorer.offer.currency)
            counts = tested.groupby(pair_keys(products, tested))[["viewers", "carts"]].sum()
            self.scorer = replace(self.scorer, posterior=posterior, tested=counts, profit=profit)
        print(*test.notes, sep="\n", end="\n" * bool(test.notes), file=sys.stderr)
        return self.scorer.score(self.pool)

    def readout(self, day: date) -> pd.Series:
        days = earnings.daily(pd.concat(self.spending, ignore_index=True))
        return earnings.earnings(self.plan, self._attributed()[0], days, pd.Timestamp(day)).iloc[0]


def by_focal(market: Market, chosen: pd.DataFrame) -> Callable[[date, Visits], Offers]:
    """Show everyone the first row of each focal."""
    first = chosen.drop_duplicates("focal_id").set_index("focal_id").reindex(market.ids)
    addon, discount = rows_of(market.catalog, first.addon_id), first.discount.fillna(0).to_numpy()
    return lambda day, visits: (addon[visits.focal], discount[visits.focal])


def after_the_test(store: Storefront) -> pd.DataFrame:
    """What a merchandiser is told to do: rank by profit, with a rule for each aisle's recommended discount."""
    bundles, scorer, settings = store.learn(), store.scorer, store.night.config.bundles

    def published(scored: pd.DataFrame) -> pd.DataFrame:
        ranked = ranking.best_first(scored, settings)
        return ranked[(ranked.outcome == "") & ~scorer.profit.loses(ranked)]

    listed = published(bundles).query("strength == 'strong'")
    listed = listed[np.array(ranking.choose(listed, scorer.offer.rules.values["limit"], settings)) == ranking.OFFERED]
    advised = scorer.profit.discounts(listed, DISCOUNTS).query("recommended").groupby("aisle").discount.first()
    scorer.offer.rules.values["discount"] = scorer.products.aisle.map(advised).fillna(settings.discount).to_numpy(float)
    return published(scorer.score(store.pool))


def twelve_weeks(market: Market, night: Night) -> dict[str, float]:
    """Each policy's true extra margin over no bundles."""
    fixed = Storefront(market, night, trial.plan_bundles(night, True, DISCOUNTS), False)
    learning = Storefront(market, night, adaptive.tonights_deal(night, DISCOUNTS, "first"), True)
    best_addon, best_discount = market.oracle(DISCOUNTS)
    policies: dict[str, Callable[[date, Visits], Offers]] = {
        "oracle": lambda day, visits: (best_addon[visits.focal], best_discount[visits.focal]),
        "co_purchase": by_focal(market, night.read(tables.CANDIDATES).query("arm == 'CP'")),
        "fixed": fixed.serve,
        "adaptive": learning.serve,
    }
    gains, rng = np.zeros((DAYS, len(policies))), np.random.default_rng(market.seed)
    for number in range(1, DAYS + 1):
        visits = market.day(day := LAST_DAY + timedelta(days=number))
        gains[number - 1] = [market.extra_margin(visits, *offer(day, visits)).sum() for offer in policies.values()]
        if number == FIXED_TEST:
            policies["fixed"] = by_focal(market, after_the_test(fixed))
        if number in LEARNS_AFTER:
            choices = adaptive.options(learning.learn(), learning.scorer, DISCOUNTS)
            dealt = adaptive.deal(choices, learning.scorer.profit, rng)
            learning.deals[str(day)] = trial.frozen(dealt, learning.scorer.products)
    read = learning.readout(day)
    figures = dict(zip(policies, gains.sum(axis=0), strict=True))
    figures |= {f"{name}_last_month": gain for name, gain in zip(policies, gains[-28:].sum(axis=0), strict=True)}
    return figures | {"readout_low": read.total_gain_low, "readout_high": read.total_gain_high}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the first nights for another run")
    args, runs = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as scratch:
        for seed in args.seeds:
            for shop, character in SHOPS.items():
                market = Market(character, seed)
                night = first_night(market, (args.keep or Path(scratch)) / f"{shop}-{seed}")
                runs.append({"shop": shop, "seed": seed} | twelve_weeks(market, night))
                print(pd.DataFrame(runs[-1:]).round().to_string(index=False), file=sys.stderr, flush=True)
    found, ours = pd.DataFrame(runs), ["co_purchase", "fixed", "adaptive"]
    shares = found[ours].div(found.oracle, axis=0)
    shares = shares.join(found[[f"{name}_last_month" for name in ours]].div(found.oracle_last_month, axis=0))
    means = shares.groupby(found.shop).mean()
    finish(
        share_of_oracle=float(means.adaptive.min()),
        worst_gain=float(found.adaptive.min()),
        **{f"{name}_worst_gain": float(found[name].min()) for name in ours[:2]},
        **{f"{shop}_{name}_share": float(share) for (shop, name), share in means.stack().items()},
        readout_covers_truth=float(found.adaptive.between(found.readout_low, found.readout_high).mean()),
    )


if __name__ == "__main__":
    main()
