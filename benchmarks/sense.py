"""Whether the lists make sense to a merchandiser, by model-labelled pairs; and the fit of the judge to such pairs.

`fit` prints the judge's weights. `measure` runs each shop's last night with weights that were fitted to the other
shops, and scores a random sample of its lists. Sampled pairs that have no label yet go to --unlabelled.
`sets` scores a random sample of each shop's first sets by labelled-sets.csv, with the judge as it is shipped.

A shop is a folder with events.parquet and catalog.csv in our columns. labelled-pairs.csv knows products by a hash of
their ids. Its rows whose `use` is `measure` were labelled after the judge was frozen, and no fit reads them.
"""

import argparse
import hashlib
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from benchmarks import shops
from benchmarks.measuring import finish
from bundling_tasks.catalog import ROWS, load_products
from bundling_tasks.core import storage, tables
from bundling_tasks.core.config import ranking
from bundling_tasks.core.lake import Night
from bundling_tasks.core.tables import PAIR, SET_IDS
from bundling_tasks.partners import Measurer
from bundling_tasks.partners.judging.acceptance import CONSTANT, answers, as_good
from bundling_tasks.partners.verdicts import GOOD

LABELS = Path(__file__).with_name("labelled-pairs.csv")
SET_LABELS, SAMPLED_SETS = LABELS.with_name("labelled-sets.csv"), 20
SAME, OTHER = ["variety", "alternative"], ["complement", "wrong way round"]
# For each question, the labels that answer yes, and those that answer no.
ANSWERS = {
    "related": ([*SAME, *OTHER], ["unrelated"]),
    "same_purpose": (SAME, OTHER),
    "several_kept": (["variety"], ["alternative"]),
    "right_way": (["complement"], ["wrong way round"]),
}
SAMPLED = 50  # rows of each list in each shop
SMALL_SHOP = 200  # labelled pairs; shops weigh alike, but for those with fewer
INVERSE_PENALTY = 0.125  # on standardised features
CONFIG = 'input = { events = "events.parquet", catalog = "catalog.csv" }\n'

Weights = dict[str, dict[str, float]]


def hashed(ids: pd.Series) -> pd.Series:
    return ids.astype(object).map(lambda each: hashlib.sha256(each.encode()).hexdigest()[:10])


def last_night(shop: Path, root: Path, until: str) -> Night:
    events, catalog = shops.load(shop)
    if not (config := root / shop.name / "bundling.toml").exists():
        shops.write(events, catalog.drop(columns="in_stock", errors="ignore"), config.parent)
        config.write_text(CONFIG)
    day = events.event_time.max().date()
    for stage in ("neighbours", "fit_aisle_model", "score"):  # a lake does not know when the weights have changed
        storage.remove(f"{config.parent}/lake/nights/{day}/{stage}.json")
    return shops.night_of(config, day, until)


def with_features(night: Night, labelled: pd.DataFrame) -> pd.DataFrame:
    """Of the pairs that have enough evidence to come before the judge."""
    products = load_products(night)
    ids = pd.Index(hashed(products.product_id))
    pairs = labelled.assign(**{side: ids.get_indexer(labelled[f"{side}_id"]) for side in ROWS})
    measurer = Measurer.load(night, products)
    measured = measurer.of(pairs[(pairs[ROWS] >= 0).all(axis=1)])
    measured = measured[measured.confidence >= night.config.bundles.page_bar]
    return measurer.acceptance.features.of(measured).join(measured[["shop", "label"]])


def fitted(pairs: pd.DataFrame) -> Weights:
    weights = {}
    importance = 1 / pairs.groupby("shop").shop.transform("size").clip(lower=SMALL_SHOP)
    for question, (yes, no) in ANSWERS.items():
        asked = pairs.label.isin([*yes, *no])
        features = pairs.loc[asked, [name for name in ranking.JUDGE[question] if name != CONSTANT]].astype(float)
        mean, sd = features.mean(), features.std()
        model = LogisticRegression(C=INVERSE_PENALTY)
        model.fit((features - mean) / sd, pairs.label[asked].isin(yes), importance[asked] / importance.mean())
        slopes = model.coef_[0] / sd
        weights[question] = {
            CONSTANT: round(float(model.intercept_[0] - slopes @ mean), 2),
            **slopes.round(2).to_dict(),
        }
    return weights


def auc(pairs: pd.DataFrame, weights: Weights) -> float:
    return roc_auc_score(pairs.label.isin(GOOD), sum(as_good(answers(pairs, weights))))


def sample(night: Night) -> pd.DataFrame:
    """First add-ons of products that are drawn by their sales, and rows of ranked_bundles."""
    purchases = night.read(tables.DEMAND).set_index("product_id").purchases
    firsts = night.read(tables.PRODUCT_BUNDLES).query("rank == 1").sort_values("focal_id")
    sales = firsts.focal_id.map(purchases).fillna(0).astype(float)
    lots = np.random.default_rng(0).exponential(size=len(firsts)) / sales  # a weighted draw, without replacement
    ranked = night.read(tables.BUNDLES).sort_values(PAIR)
    lists = {
        "first": firsts.loc[lots[sales > 0].nsmallest(SAMPLED).index],
        "ranked": ranked.sample(min(SAMPLED, len(ranked)), random_state=0),
    }
    return pd.concat(rows[[*PAIR, "focal_name", "addon_name"]].assign(list=name) for name, rows in lists.items())


def strong_revenue(night: Night) -> float:
    """The share of revenue whose product has a strong add-on. With no prices, it is that of the lines."""
    products = night.read(tables.PRODUCTS).query("not excluded").set_index("product_id")
    price = products.usual_price.astype(float)
    revenue = night.read(tables.DEMAND).set_index("product_id").purchases * price.fillna(price.median()).fillna(1)
    has_one = revenue.index.isin(night.read(tables.PRODUCT_BUNDLES).query("strength == 'strong'").focal_id)
    return float(revenue[has_one].sum() / revenue.sum())


def measure(folders: list[Path], root: Path, pairs: pd.DataFrame, labels: pd.DataFrame, unlabelled: Path) -> None:
    figures, samples = {}, []
    for shop in folders:
        with mock.patch.object(ranking, "JUDGE", fitted(pairs[pairs.shop != shop.name])):
            night = last_night(shop, root, "score")
        rows = sample(night).assign(shop=shop.name)
        keys = pd.MultiIndex.from_arrays([rows.shop, *(hashed(rows[side]) for side in PAIR)])
        rows["label"] = labels.set_index(["shop", *PAIR]).label.reindex(keys).to_numpy()
        samples.append(rows)
        figures[shop.name] = shares(rows) | {
            "strong_revenue": strong_revenue(night),
            "ranked": night.rows(tables.BUNDLES),
        }
    rows = pd.concat(samples)
    rows[rows.label.isna()].to_csv(unlabelled, index=False)
    print(pd.DataFrame(figures).T.round(2).to_string())
    finish(**shares(rows), unlabelled=int(rows.label.isna().sum()))


def shares(rows: pd.DataFrame) -> dict[str, float]:
    first, ranked = (rows.label[rows.list == name].dropna() for name in ("first", "ranked"))
    return {
        "good_first": float(first.isin(GOOD).mean()),
        "complement_first": float((first == "complement").mean()),
        "good_ranked": float(ranked.isin(GOOD).mean()),
    }


def measure_sets(folders: list[Path], root: Path, unlabelled: Path) -> None:
    """A set is good if each add-on is with its focal, and no two add-ons are alternatives."""
    samples = []
    for shop in folders:
        firsts = last_night(shop, root, "score").read(tables.SETS).query("rank == 1").sort_values("focal_id")
        samples.append(firsts.sample(min(SAMPLED_SETS, len(firsts)), random_state=0).assign(shop=shop.name))
    rows = pd.concat(samples, ignore_index=True)
    rows = rows.assign(**{side: hashed(rows[side].dropna()) for side in SET_IDS})
    rows = rows.merge(pd.read_csv(SET_LABELS, dtype=str), how="left")
    rows[rows.label.isna()].to_csv(unlabelled, index=False)
    print(pd.crosstab(rows.shop, rows.label).to_string())
    finish(good_sets=float((rows.label.dropna() == "good").mean()), unlabelled=int(rows.label.isna().sum()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["fit", "measure", "sets"])
    parser.add_argument("shops", nargs="+", type=Path)
    parser.add_argument("--more-labels", type=Path, help="a further file to fit to: shop, focal_id, addon_id and label")
    parser.add_argument("--unlabelled", type=Path, default=Path("unlabelled-pairs.csv"))
    parser.add_argument("--keep", type=Path, help="a folder to work in and leave behind")
    args = parser.parse_args()
    labels = pd.read_csv(LABELS, dtype=str)
    to_fit = labels.query("use == 'fit'")
    if args.more_labels:
        more = pd.read_csv(args.more_labels, dtype=str)
        to_fit = pd.concat([to_fit, more.assign(**{side: hashed(more[side]) for side in PAIR})])
    with tempfile.TemporaryDirectory(prefix="bundling-sense-") as scratch:
        root = (args.keep or Path(scratch)).absolute()
        if args.what == "sets":
            return measure_sets(args.shops, root, args.unlabelled)
        of_shops = [
            with_features(last_night(shop, root, "neighbours"), to_fit[to_fit.shop == shop.name]) for shop in args.shops
        ]
        pairs = pd.concat(of_shops, ignore_index=True)
        if args.what == "measure":
            return measure(args.shops, root, pairs, labels.query("use == 'measure'"), args.unlabelled)
    print(*fitted(pairs).items(), sep="\n")
    left_out = {f"{shop}_auc": auc(own, fitted(pairs[pairs.shop != shop])) for shop, own in pairs.groupby("shop")}
    finish(pairs=len(pairs), mean_auc=float(np.mean(list(left_out.values()))), **left_out)


if __name__ == "__main__":
    main()
