"""The published product pages on a shop's later orders, beside our own variants, release 0.3.1 and the peers.

A shop is a folder with events.parquet and catalog.csv in our columns, and --data is a folder of shops. Without
either, the real demo is used. The nights run on the days before the cut. Each peer gets its best setting on the later
orders, which flatters it. A pair that our checks forbid is forbidden to every list.
"""

import argparse
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import shops
from benchmarks.measuring import finish, release, watch
from benchmarks.peers import counts_of, peers
from bundling_tasks.bundles import Offer
from bundling_tasks.catalog import load_products, rows_of
from bundling_tasks.core import tables
from bundling_tasks.core.config import Affinity, load_config
from bundling_tasks.core.lake import Night
from bundling_tasks.partners import Measurer, quality

FEWEST_ORDERS, MOST_PRODUCTS, MOST_LINES = 5, 12_000, 500
CUTS = {  # the first held-out day of each public shop, and the days from it
    "grocer": ("2017-11-06", 56),
    "online-retail": ("2011-10-14", 56),
    "instacart": ("2020-11-20", 56),
    "ga4-store": ("2021-01-01", 31),
    "eniac": ("2018-01-15", 56),
    "bakery": ("2022-08-01", 56),
}
# The peers see every day too, and the lists are deep enough to hold five partners from other aisles.
CONFIG = """input = { events = "events.parquet", catalog = "catalog.csv" }
window.days = 731
bundles.per_product = 45
"""
NO_VECTORS = f"affinity = {{ embedding_weight = 0, category_weight = {Affinity().embedding_weight} }}\n"
PUBLISHED, ALONE, WITHOUT, RELEASE = "published", "embeddings alone", "no embeddings", "release 0.3.1"


def run_night(folder: Path, name: str, more: str = "", source: Path | None = None) -> Night:
    """The shop's last night, in a lake of that name."""
    (config := folder / f"{name}.toml").write_text(f'{CONFIG}lake.path = "{name}"\n{more}')
    day = pd.read_parquet(folder / "events.parquet", columns=["event_time"]).event_time.max().date()
    run = ["-m", "bundling_tasks", "run", "--config", config, "--date", day, "--until", "score", "--accept-volume"]
    night = Night(load_config(config), day)
    if not (source and night.manifest("score")):  # an earlier release's night cannot have changed
        watch(run, source)
    return night


@dataclass
class Contest:
    """Scores are tables of the best sellers by all the products that sold enough, in the order of `ids`."""

    ids: pd.Index
    allowed: np.ndarray
    never_bought: np.ndarray
    later: quality.Later

    def measure(self, name: str, scores: np.ndarray) -> dict[str, object]:
        def among(cells: np.ndarray) -> dict[str, float]:
            permitted, no_aisles = np.where(cells, scores, -np.inf), np.arange(len(self.ids))
            return self.later.measure(quality.peer_lists(permitted.__getitem__, np.arange(len(scores)), no_aisles))

        found = among(self.allowed)
        never = among(self.allowed & self.never_bought)["fresh"]
        return {"list": name, "fresh": found["fresh"], "lift": found["fresh_lift"], "never": never}

    def published(self, night: Night) -> np.ndarray:
        listed = night.read(tables.PRODUCT_BUNDLES, ["focal_id", "addon_id", "rank"])
        focal, addon = self.ids[: len(self.allowed)].get_indexer(listed.focal_id), self.ids.get_indexer(listed.addon_id)
        known, scores = (focal >= 0) & (addon >= 0), np.full(self.allowed.shape, -np.inf, np.float32)
        scores[focal[known], addon[known]] = -listed["rank"][known]
        return scores

    def embeddings_alone(self, night: Night) -> np.ndarray:
        """Affinity, with the vectors' own lift in place of the blend's."""
        signals = Measurer.load(night, products := load_products(night)).affinity.signals
        rows = rows_of(products, self.ids)
        space = signals.space.take(rows.clip(0, signals.known - 1))
        lift = np.exp(np.minimum(space.v[: len(self.allowed)] @ space.u.T, 5))
        return (lift - signals.settings.min_lift) * signals.popularity[rows]


def compare(nights: dict[str, Night], lines: pd.DataFrame, catalog: pd.DataFrame, cut: pd.Timestamp) -> pd.DataFrame:
    bought = lines[lines.event_time < cut].groupby("product_id").order_id.nunique()
    ids = bought[bought >= FEWEST_ORDERS].sort_values(ascending=False, kind="stable").index[:MOST_PRODUCTS]
    shopper, age = lines.user_id.fillna(lines.order_id).to_numpy(), (cut - lines.event_time) // pd.Timedelta(days=1)
    whole = shops.as_baskets(
        pd.factorize(lines.order_id)[0], ids.get_indexer(lines.product_id), shopper, age.to_numpy(), len(ids)
    )
    whole = whole.where(np.diff(whole.matrix.indptr) <= MOST_LINES)
    earlier, focals = whole.where(whole.age >= 0), min(quality.TOP_FOCALS, len(ids))
    counts = counts_of(earlier)

    level = next((name for name in ("aisle", "category") if name in catalog), "product_id")
    aisle = pd.factorize(catalog.set_index("product_id", drop=False)[level].reindex(ids))[0]
    offer = Offer.of(nights[PUBLISHED], load_products(nights[PUBLISHED]))
    rows, allowed = rows_of(offer.products, ids), aisle[:focals, None] != aisle
    for focal in range(focals):
        allowed[focal] &= (rows >= 0) & (rows[focal] >= 0) & offer.allowed(rows[[focal]], rows)
    never_bought = counts.matrix(counts.baskets)[:focals, : len(ids)].toarray() == 0
    contest = Contest(ids, allowed, never_bought, quality.Later(counts, counts_of(whole)))

    found = [contest.measure(name, contest.published(night)) for name, night in nights.items()]
    found.append(contest.measure(ALONE, contest.embeddings_alone(nights[PUBLISHED])))
    found += [contest.measure(name, scores) for name, scores in peers(earlier, counts, focals)]
    table = pd.DataFrame(found).sort_values("fresh")
    return table.assign(never=table.groupby("list").never.transform("max")).groupby("list").tail(1).set_index("list")


def measure(shop: Path | None, args: argparse.Namespace, folder: Path, source: Path) -> dict[str, float]:
    """A shop that is not in CUTS holds out its latest days."""
    events, catalog = shops.load(shop)
    catalog = catalog[["product_id"]] if args.ids_only else catalog.drop(columns="in_stock", errors="ignore")
    if args.ids_only:
        events = events.filter(["event_time", "user_id", "event_type", "product_id", "order_id", "quantity"])
    latest = str((events.event_time.max() - pd.Timedelta(days=args.days or shops.TEST_DAYS)).date())
    usual_cut, usual_days = CUTS.get(shop.name if shop else "grocer", (latest, shops.TEST_DAYS))
    start = pd.Timestamp(args.cut or usual_cut, tz="UTC")
    end = start + pd.Timedelta(days=args.days or usual_days)

    if not folder.exists():
        shops.write(events[events.event_time < start], catalog, folder)
    nights = {PUBLISHED: run_night(folder, "ours")}
    if not args.ids_only:
        shutil.copytree(folder / "ours", folder / "without", dirs_exist_ok=True)  # so that no basket is made twice
        nights |= {WITHOUT: run_night(folder, "without", NO_VECTORS), RELEASE: run_night(folder, "release", "", source)}
    lines = events[(events.event_type == "purchase") & (events.event_time < end)]
    if "quantity" in lines:
        lines = lines[~(pd.to_numeric(lines.quantity) <= 0)]
    table = compare(nights, lines, catalog, start)
    print(shop or "the real demo", table.round(2).to_string(), sep="\n", flush=True)
    if nights[PUBLISHED].has(tables.CALIBRATION):
        print(nights[PUBLISHED].read(tables.CALIBRATION).round(2).to_string(index=False))

    ours, of_peers = table.loc[PUBLISHED], table.drop([*nights, ALONE])
    figures = {
        "over_best_peer": ours.fresh / of_peers.fresh.max(),
        "lift_over_z_score": ours.lift / table.lift["z-score"],
        "alone": table.fresh[ALONE] / ours.fresh,
    }
    if not args.ids_only:
        no_vectors = table.loc[[WITHOUT, RELEASE]].max()
        figures["over_release"] = ours.fresh / table.fresh[RELEASE]
        figures["embeddings_gain"] = ours.fresh / no_vectors.fresh
        figures["gain_on_never_bought"] = (
            ours.never / no_vectors.never if min(ours.never, no_vectors.never) > 0 else np.nan
        )
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shop", nargs="?", type=Path)
    parser.add_argument("--data", type=Path, help="a folder of shops; the last line then has their geometric means")
    parser.add_argument("--cut", help="the first held-out day")
    parser.add_argument("--days", type=int)
    parser.add_argument("--ids-only", action="store_true", help="cut each catalogue down to its ids")
    parser.add_argument("--keep", type=Path, help="a folder to work in and leave behind")
    args = parser.parse_args()
    listed = sorted(file.parent for file in args.data.glob("*/events.parquet")) if args.data else [args.shop]
    if not listed:
        parser.error(f"{args.data} holds no folder with an events.parquet")
    with tempfile.TemporaryDirectory(prefix="bundling-quality-") as scratch:
        root, source = (args.keep or Path(scratch)).absolute(), release(Path(scratch) / "source")
        names = [shop.name if shop else "demo" for shop in listed]
        found = {
            name: measure(shop, args, root / f"{name}{'-ids' * args.ids_only}", source)
            for name, shop in zip(names, listed, strict=True)
        }
    figures = pd.DataFrame(found).T
    print(figures.round(2).to_string())
    finish(embeddings_alone=figures.alone.min(), **np.exp(np.log(figures.drop(columns="alone")).mean()))


if __name__ == "__main__":
    main()
