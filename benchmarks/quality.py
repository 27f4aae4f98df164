"""The published product pages on a shop's later orders, beside our own variants, release 0.4 and the peers.

A shop is a folder with events.parquet and catalog.csv in our columns, and --data is a folder of shops. Without
either, the real demo is used. The nights run on the days before the cut. Each peer gets its best setting on the later
orders, which flatters it. A pair that our checks forbid is forbidden to every list.

With the `deep` settings a night sees every day, and each product lists five partners from other aisles. With the
`default` settings its page has only five add-ons, so every list is scored on its first five from any aisle. The names
of those figures start with `default_`. That night's sets are measured too, as `sets.py` explains.
"""

import argparse
import shutil
import tempfile
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import sets, shops
from benchmarks.measuring import finish, release
from benchmarks.peers import peers
from bundling_tasks.bundles import load_terms
from bundling_tasks.catalog import load_products, rows_of
from bundling_tasks.core import tables
from bundling_tasks.core.baskets import Baskets
from bundling_tasks.core.blocks import on_every_core
from bundling_tasks.core.config import Affinity, ranking
from bundling_tasks.core.lake import Night
from bundling_tasks.partners import Judge, Measurer, quality
from bundling_tasks.partners.lift import affinity

FOCALS, FEWEST_ORDERS, MOST_PRODUCTS, MOST_LINES, TEST_DAYS = 2000, 5, 12_000, 500, 56
CUTS = {  # the first held-out day of each public shop, and the days from it
    "grocer": ("2017-11-06", 56),
    "online-retail": ("2011-10-14", 56),
    "instacart": ("2020-11-20", 56),
    "ga4-store": ("2021-01-01", 31),
    "eniac": ("2018-01-15", 56),
    "bakery": ("2022-08-01", 56),
    "takeaway": ("2019-06-01", 56),
}
INPUT = 'input = { events = "events.parquet", catalog = "catalog.csv" }\n'
DEEP, DEFAULT = "deep", "default"
SETTINGS = {DEEP: "window.days = 731\nbundles.per_product = 45\n", DEFAULT: ""}
NO_VECTORS = f"affinity = {{ embedding_weight = 0, category_weight = {Affinity().embedding_weight} }}\n"
PUBLISHED, ALONE, WITHOUT, RELEASE, PEERS = "published", "embeddings alone", "no-embeddings", "release", "peers"
RIVALS = (RELEASE, WITHOUT, PEERS)
LISTED = ["focal_id", "addon_id", "rank"]


@dataclass(frozen=True)
class Nights:
    """A shop's last night before its cut. Each release has one lake, so new settings redo only what they change."""

    folder: Path
    day: date

    def run(self, settings: str, source: Path | None = None) -> Night:
        name = RELEASE if source else "ours"
        (config := self.folder / f"{name}.toml").write_text(f'{INPUT}lake.path = "{name}"\n{settings}')
        return shops.night_of(config, self.day, "score", source)

    def pages_of_release(self, settings: str, source: Path) -> pd.DataFrame:
        """They cannot have changed, so they are kept."""
        file = self.folder / f"release-{settings}.parquet"
        if not file.exists():
            self.run(SETTINGS[settings], source).read(tables.PRODUCT_BUNDLES, LISTED).to_parquet(file)
        return pd.read_parquet(file)


class Contest:
    """Scores are tables of the best sellers by all the products that sold enough, in the order of `ids`."""

    def __init__(self, night: Night, lines: pd.DataFrame, catalog: pd.DataFrame, cut: pd.Timestamp) -> None:
        bought = lines[lines.event_time < cut].groupby("product_id").order_id.nunique()
        self.ids = bought[bought >= FEWEST_ORDERS].sort_values(ascending=False, kind="stable").index[:MOST_PRODUCTS]
        self.focals = min(FOCALS, len(self.ids))
        baskets = self._baskets(lines, cut)
        self.earlier = baskets.where(baskets.age >= 0)
        self.held_out = baskets.where(baskets.age < 0)
        self.later = quality.Later(self.earlier, self.held_out)
        self.never_bought = (self.earlier.matrix[:, : self.focals].T @ self.earlier.matrix).toarray() == 0

        level = next((name for name in ("aisle", "category") if name in catalog), "product_id")
        aisle = pd.factorize(catalog.set_index("product_id", drop=False)[level].reindex(self.ids))[0]
        allowed = self._allowed(night)
        self.allowed = {DEEP: allowed & (aisle[: self.focals, None] != aisle), DEFAULT: allowed}
        self.results: list[dict[str, object]] = []

    def _baskets(self, lines: pd.DataFrame, cut: pd.Timestamp) -> Baskets:
        """The last day before the cut has the age 0."""
        shopper = lines.user_id.fillna(lines.order_id).to_numpy()
        age = (cut - lines.event_time.dt.floor("D")).dt.days.to_numpy() - 1
        order, product = pd.factorize(lines.order_id)[0], self.ids.get_indexer(lines.product_id)
        baskets = shops.as_baskets(order, product, shopper, age, len(self.ids))
        return baskets.where(np.diff(baskets.matrix.indptr) <= MOST_LINES)

    def _allowed(self, night: Night) -> np.ndarray:
        products = load_products(night)
        terms, rows = load_terms(night, products, Judge.load(night, products)), rows_of(products, self.ids)

        def addons_of(focal: int) -> np.ndarray:
            return (rows >= 0) & (focal >= 0) & terms.allowed(np.full(len(rows), focal), rows)

        return np.array(on_every_core(addons_of, rows[: self.focals]))

    def enter(self, name: str, settings: str, scores: np.ndarray) -> None:
        def among(cells: np.ndarray) -> dict[str, float]:
            permitted, no_aisles = np.where(cells, scores, -np.inf), np.arange(len(self.ids))
            return self.later.measure(quality.peer_lists(permitted.__getitem__, np.arange(self.focals), no_aisles))

        found, never = among(self.allowed[settings]), among(self.allowed[settings] & self.never_bought)
        figures = {"fresh": found["fresh"], "lift": found["fresh_lift"], "never": never["fresh"]}
        self.results.append({"settings": settings, "list": name, **figures})

    def table(self, settings: str) -> pd.DataFrame:
        """Each list at its best."""
        rows = pd.DataFrame(self.results).query("settings == @settings").drop(columns="settings").sort_values("fresh")
        rows["never"] = rows.groupby("list").never.transform("max")
        return rows.groupby("list").tail(1).set_index("list")

    def scores_of(self, pages: pd.DataFrame) -> np.ndarray:
        focal, addon = self.ids[: self.focals].get_indexer(pages.focal_id), self.ids.get_indexer(pages.addon_id)
        known = (focal >= 0) & (addon >= 0)
        scores = np.full((self.focals, len(self.ids)), -np.inf, np.float32)
        scores[focal[known], addon[known]] = -pages["rank"][known]
        return scores

    def embeddings_alone(self, night: Night) -> np.ndarray:
        """Affinity, with the vectors' own lift in place of the predicted one."""
        products = load_products(night)
        measurer = Measurer.load(night, products)
        places = measurer.place[rows_of(products, self.ids)]
        space = measurer.signals.space.take(places)
        lift = np.exp(np.minimum(space.v[: self.focals] @ space.u.T, ranking.HIGHEST_LOG_LIFT))
        return affinity(lift, measurer.signals.popularity[places])


def ratios(table: pd.DataFrame) -> dict[str, float]:
    """Of the lists that the table has."""
    ours, of_peers = table.loc[PUBLISHED], table.drop([PUBLISHED, ALONE, WITHOUT, RELEASE], errors="ignore")
    figures = {"embeddings_alone": table.fresh[ALONE] / ours.fresh}
    if len(of_peers):
        figures["over_best_peer"] = ours.fresh / of_peers.fresh.max()
        figures["lift_over_z_score"] = ours.lift / table.lift["z-score"]
    if RELEASE in table.index:
        figures["over_release"] = ours.fresh / table.fresh[RELEASE]
    if WITHOUT in table.index:
        figures["over_no_embeddings"] = ours.fresh / table.fresh[WITHOUT]
    if RELEASE in table.index and WITHOUT in table.index:  # a gain must also be one on what the shop already had
        better = table.loc[[WITHOUT, RELEASE]].max()
        figures["embeddings_gain"] = ours.fresh / better.fresh
        figures["gain_on_never_bought"] = ours.never / better.never if min(ours.never, better.never) > 0 else np.nan
    return figures


def measure(shop: Path | None, args: argparse.Namespace, root: Path, source: Path) -> dict[str, float]:
    """A shop that is not in CUTS holds out its latest days."""
    events, catalog = shops.load(shop)
    catalog = catalog[["product_id"]] if args.ids_only else catalog.drop(columns="in_stock", errors="ignore")
    if args.ids_only:
        events = events.filter(["event_time", "user_id", "event_type", "product_id", "order_id", "quantity"])
    latest = str((events.event_time.max() - pd.Timedelta(days=args.days or TEST_DAYS)).date())
    usual_cut, usual_days = CUTS.get(shop.name if shop else "grocer", (latest, TEST_DAYS))
    cut = pd.Timestamp(args.cut or usual_cut, tz="UTC")
    end = cut + pd.Timedelta(days=args.days or usual_days)
    lines = events[(events.event_type == "purchase") & (events.event_time < end)]
    if "quantity" in lines:
        lines = lines[~(pd.to_numeric(lines.quantity) <= 0)]

    name, earlier = shop.name if shop else "demo", events[events.event_time < cut]
    nights = Nights(root / f"{name}-{cut.date()}{'-ids' * args.ids_only}", earlier.event_time.max().date())
    shops.write(earlier, catalog, nights.folder)
    shutil.rmtree(nights.folder / "ours", ignore_errors=True)  # a lake does not know when the code has changed

    contest = None
    figures: dict[str, float] = {}
    for settings in args.settings:
        night = nights.run(SETTINGS[settings])
        contest = contest or Contest(night, lines, catalog, cut)
        contest.enter(ALONE, settings, contest.embeddings_alone(night))
        pages = {PUBLISHED: night.read(tables.PRODUCT_BUNDLES, LISTED)}
        if WITHOUT in args.beside and settings == DEEP:
            pages[WITHOUT] = nights.run(SETTINGS[settings] + NO_VECTORS).read(tables.PRODUCT_BUNDLES, LISTED)
        if RELEASE in args.beside:
            pages[RELEASE] = nights.pages_of_release(settings, source)
        for whose, listed in pages.items():
            contest.enter(whose, settings, contest.scores_of(listed))
        if settings == DEFAULT:
            of_sets = sets.SetContest(contest.earlier, contest.held_out, contest.allowed[DEFAULT])
            figures |= sets.measure(night, of_sets, contest.ids, contest.scores_of(pages[PUBLISHED]))
        if night.has(tables.CALIBRATION):
            print(f"{name}, {settings}", night.read(tables.CALIBRATION).round(2).to_string(index=False), sep="\n")
    assert contest
    for peer, scores in peers(contest.earlier, night.config, contest.focals) if PEERS in args.beside else ():
        for settings in args.settings:
            contest.enter(peer, settings, scores)

    for settings in args.settings:
        table, prefix = contest.table(settings), "" if settings == DEEP else f"{settings}_"
        print(f"{name}, {settings}", table.round(2).to_string(), sep="\n", flush=True)
        figures |= {prefix + figure: value for figure, value in ratios(table).items()}
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shops", nargs="*", type=Path, help="their folders, or with --data their names in it")
    parser.add_argument("--data", type=Path, help="a folder of shops; the last line then has their geometric means")
    parser.add_argument("--settings", nargs="+", choices=list(SETTINGS), default=list(SETTINGS))
    parser.add_argument("--beside", nargs="*", choices=RIVALS, default=RIVALS, help="what to compare the pages with")
    parser.add_argument("--cut", help="the first held-out day")
    parser.add_argument("--days", type=int)
    parser.add_argument("--ids-only", action="store_true", help="cut each catalogue down to its ids")
    parser.add_argument("--keep", type=Path, help="a folder to work in and leave behind; it keeps the release's pages")
    args = parser.parse_args()
    listed = args.shops or [None]
    if args.data:
        every_shop = sorted(file.parent for file in args.data.glob("*/events.parquet"))
        listed = [args.data / name for name in args.shops] or every_shop
    if not listed:
        parser.error(f"{args.data} holds no folder with an events.parquet")
    for shop in filter(None, listed):
        if not (shop / "events.parquet").exists():
            parser.error(f"{shop} has no events.parquet")
    with tempfile.TemporaryDirectory(prefix="bundling-quality-") as scratch:
        root, source = (args.keep or Path(scratch)).absolute(), release(Path(scratch) / "source")
        found = {shop.name if shop else "demo": measure(shop, args, root, source) for shop in listed}
    figures = pd.DataFrame(found).T
    print(figures.T.round(2).to_string())
    worst_shop = figures.filter(like="embeddings_alone").min()
    geometric_mean = np.exp(np.log(figures.drop(columns=worst_shop.index)).mean())
    finish(**worst_shop, **geometric_mean)


if __name__ == "__main__":
    main()
