"""The published product pages on a shop's later orders, beside what counting and EASE would list.

A shop is a folder with events.parquet and catalog.csv in our columns, and --data is a folder of shops. Without
either, the real demo is used. The night runs on the days before the cut. Each peer gets its best setting on the later orders, which flatters it.
"""

import argparse
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from benchmarks import shops
from benchmarks.counting import count_baskets
from benchmarks.measuring import finish, watch
from bundling_tasks.bundles import Offer
from bundling_tasks.catalog import load_products, rows_of
from bundling_tasks.core import tables
from bundling_tasks.core.baskets import Baskets
from bundling_tasks.core.blocks import Block
from bundling_tasks.core.config import load_config
from bundling_tasks.core.lake import Night
from bundling_tasks.demo import real
from bundling_tasks.partners import quality
from bundling_tasks.partners.counts import Counts

FEWEST_ORDERS, MOST_PRODUCTS, MOST_LINES = 5, 12_000, 500
CHECKED = ", checked"  # ends the name of a peer that may list only what we may offer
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
neighbours.top = 60
bundles.per_product = 45
"""


def run_night(events: pd.DataFrame, catalog: pd.DataFrame, folder: Path) -> Night:
    if not (config := folder / "bundling.toml").exists():
        folder.mkdir(parents=True, exist_ok=True)
        events.to_parquet(folder / "events.parquet", index=False, coerce_timestamps="us")
        catalog.to_csv(folder / "catalog.csv", index=False)
        config.write_text(CONFIG)
    day = events.event_time.max().date()
    watch(["-m", "bundling_tasks", "run", "--config", config, "--date", day, "--until", "score", "--accept-volume"])
    return Night(load_config(config), day)


def counts_of(baskets: Baskets, half_life: float) -> Counts:
    """Ages are counted from the latest basket."""
    with_spare = sparse.hstack([baskets.matrix, sparse.csr_matrix((len(baskets), 1))], format="csr")
    return Counts.of(count_baskets(replace(baskets, matrix=with_spare, age=baskets.age - baskets.age.min()), half_life))


def peers(earlier: Baskets, focals: int) -> list[tuple[str, Block]]:
    matrix, width = earlier.matrix, earlier.matrix.shape[1]
    found = list(quality.peers(counts_of(earlier, 75), width).items())
    for half_life in (90, 30, 14):
        counts = counts_of(
            replace(earlier, shopper=np.arange(len(earlier))), half_life
        )  # each order is its own shopper
        found.append(("z-score of recent orders", quality.z_score(counts, counts.faded, width)))
    for days, ridge in ((np.inf, 500), (60, 200)):
        gram = (matrix.T @ sparse.diags(0.5 ** (earlier.age / days), dtype=np.float32) @ matrix).toarray()
        inverse = np.linalg.inv(gram + np.float32(ridge) * np.eye(width, dtype=np.float32))
        found.append(("EASE", (-inverse[:focals] / np.diag(inverse)).__getitem__))
    return found


def compare(night: Night, lines: pd.DataFrame, catalog: pd.DataFrame, cut: pd.Timestamp) -> pd.DataFrame:
    bought = lines[lines.event_time < cut].groupby("product_id").order_id.nunique()
    ids = bought[bought >= FEWEST_ORDERS].sort_values(ascending=False, kind="stable").index[:MOST_PRODUCTS]
    shopper, age = lines.user_id.fillna(lines.order_id).to_numpy(), (cut - lines.event_time) // pd.Timedelta(days=1)
    whole = shops.as_baskets(
        pd.factorize(lines.order_id)[0], ids.get_indexer(lines.product_id), shopper, age.to_numpy(), len(ids)
    )
    whole = whole.where(np.diff(whole.matrix.indptr) <= MOST_LINES)
    earlier, focals = whole.where(whole.age >= 0), np.arange(min(quality.TOP_FOCALS, len(ids)))
    later = quality.Later(*(counts_of(each, 75) for each in (earlier, whole)))
    level = next((name for name in ("aisle", "category") if name in catalog), "product_id")
    aisle = pd.factorize(catalog.set_index("product_id", drop=False)[level].reindex(ids))[0]
    scorers = peers(earlier, len(focals))
    lists = [(name, quality.peer_lists(scores, focals, aisle)) for name, scores in scorers]
    offer = Offer.of(night, load_products(night))
    rows = rows_of(offer.products, ids)
    may = np.zeros((len(focals), len(ids)), bool)
    for focal in focals[rows[focals] >= 0]:
        may[focal] = (rows >= 0) & offer.allowed(rows[[focal]], rows)
    lists += [
        (name + CHECKED, quality.peer_lists(lambda at, of=scores: np.where(may[at], of(at), -np.inf), focals, aisle))  # type: ignore[misc]
        for name, scores in scorers
    ]
    ours = {
        "product_bundles": night.read(tables.PRODUCT_BUNDLES, ["focal_id", "addon_id", "rank"]),
        "neighbours": night.read(
            tables.NEIGHBOURS, ["product_id", "neighbour_id", "rank"], [("kind", "=", "complement")]
        ),
    }
    for name, listed in ours.items():
        pairs = listed.assign(row=ids[focals].get_indexer(listed.iloc[:, 0]), column=ids.get_indexer(listed.iloc[:, 1]))
        lists.append((name, quality.first_partners(pairs.query("row >= 0 and column >= 0").sort_values("rank"), aisle)))
    table = pd.DataFrame([{"list": name} | later.measure(pairs) for name, pairs in lists])
    return table.sort_values("fresh").drop_duplicates("list", keep="last").set_index("list")


def measure(shop: Path | None, cut: str | None, days: int | None, folder: Path) -> dict[str, float]:
    """A shop that is not in CUTS holds out its latest days."""
    if shop:
        events, catalog = pd.read_parquet(shop / "events.parquet"), pd.read_csv(shop / "catalog.csv", dtype=str)
    else:
        events, catalog = real.load()
    latest = str((events.event_time.max() - pd.Timedelta(days=days or shops.TEST_DAYS)).date())
    usual_cut, usual_days = CUTS.get(shop.name if shop else "grocer", (latest, shops.TEST_DAYS))
    start = pd.Timestamp(cut or usual_cut, tz="UTC")
    end = start + pd.Timedelta(days=days or usual_days)

    night = run_night(events[events.event_time < start], catalog, folder)
    lines = events[(events.event_type == "purchase") & (events.event_time < end)]
    if "quantity" in lines:
        lines = lines[~(pd.to_numeric(lines.quantity) <= 0)]
    table = compare(night, lines, catalog, start)
    print(shop or "the real demo", table.round(2).to_string(), sep="\n")
    if night.has(tables.CALIBRATION):
        print(night.read(tables.CALIBRATION).round(2).to_string(index=False))

    of_peers = table.fresh.drop(["product_bundles", "neighbours"])
    is_checked = of_peers.index.str.endswith(CHECKED)
    return {
        "fresh_over_best_peer": table.fresh["product_bundles"] / of_peers[~is_checked].max(),
        "fresh_over_best_checked_peer": table.fresh["product_bundles"] / of_peers[is_checked].max(),
        "lift_over_z_score": table.fresh_lift["product_bundles"] / table.fresh_lift["z-score"],
        "lift_over_checked_z_score": table.fresh_lift["product_bundles"] / table.fresh_lift["z-score" + CHECKED],
        "neighbours_over_best_peer": table.fresh["neighbours"] / of_peers[~is_checked].max(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shop", nargs="?", type=Path)
    parser.add_argument("--data", type=Path, help="a folder of shops; the last line then has their geometric means")
    parser.add_argument("--cut", help="the first held-out day")
    parser.add_argument("--days", type=int)
    parser.add_argument("--keep", type=Path, help="a folder to work in and leave behind")
    args = parser.parse_args()
    listed = sorted(file.parent for file in args.data.glob("*/events.parquet")) if args.data else [args.shop]
    if not listed:
        parser.error(f"{args.data} holds no folder with an events.parquet")
    folder = args.keep or Path(tempfile.mkdtemp(prefix="bundling-quality-"))
    try:
        found = {
            str(shop and shop.name): measure(shop, args.cut, args.days, folder / shop.name if args.data else folder)
            for shop in listed
        }
    finally:
        if not args.keep:
            shutil.rmtree(folder)
    figures = pd.DataFrame(found).T
    print(figures.round(2).to_string())
    finish(**np.exp(np.log(figures).mean()))


if __name__ == "__main__":
    main()
