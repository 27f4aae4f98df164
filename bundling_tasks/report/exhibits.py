"""The `exhibits` stage: the report's slow parts, kept so that changed rules need not redo them."""

import warnings

import numpy as np
import pandas as pd
from sklearn.cluster import SpectralClustering
from sklearn.manifold import TSNE
from threadpoolctl import threadpool_limits

from bundling_tasks.aisle_model import Posterior, describe
from bundling_tasks.catalog import complement_groups, load_products
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night, Output
from bundling_tasks.core.tables.partners import PAIR
from bundling_tasks.embeddings import Space
from bundling_tasks.partners import Similarity

MAPPED = 1000  # products on a map


def run(night: Night, out: Output) -> None:
    similarity = Similarity.covering(night, load_products(night))
    spaces = {"purchase": similarity.purchase, "search": similarity.search}
    out.write(
        tables.MAPS,
        pd.concat(_map(similarity.products, each).assign(space=name) for name, each in spaces.items() if each),
    )
    bundles = night.read(tables.RANDOM)
    if night.has(tables.TESTED):
        tested = pd.MultiIndex.from_frame(night.read(tables.TESTED, PAIR))
        bundles = bundles[~pd.MultiIndex.from_frame(bundles[PAIR]).isin(tested)]
    chance = Posterior.load(night).predict(describe(bundles, similarity.products)).p_add_to_cart
    aisle = similarity.products.set_index("product_id").aisle
    out.write(tables.HEATMAP, _heatmap(bundles.focal_id.map(aisle), bundles.addon_id.map(aisle), chance))
    out.write(tables.CO_PURCHASE, _co_purchase_curve(similarity))


def _map(products: pd.DataFrame, space: Space) -> pd.DataFrame:
    rows = np.flatnonzero(space.trained)[:MAPPED]
    tsne = TSNE(perplexity=min(30, (len(rows) - 1) / 3), max_iter=350, angle=0.8, random_state=0)
    with threadpool_limits(1):  # its threads wait for each other at every step, which crawls on a busy machine
        points = tsne.fit_transform(space.direction[rows])
    return products.iloc[rows][["name", "department", "aisle"]].assign(x=points[:, 0], y=points[:, 1])


def _heatmap(focal_aisle: pd.Series, addon_aisle: pd.Series, chance: pd.Series) -> pd.DataFrame:
    """Mean predictions, made symmetric, with aisles that behave alike placed side by side."""
    aisles = pd.Index(sorted({*focal_aisle, *addon_aisle}))
    cells = chance.groupby([focal_aisle.to_numpy(), addon_aisle.to_numpy()]).mean()
    both_ways = pd.concat([cells, cells.swaplevel()]).groupby(level=[0, 1]).mean()
    if len(aisles) > 3:
        grid = both_ways.unstack().reindex(index=aisles, columns=aisles).fillna(chance.mean()).to_numpy()
        with warnings.catch_warnings(action="ignore"):
            clusters = SpectralClustering(min(6, len(aisles) // 2), affinity="precomputed", random_state=0).fit_predict(
                grid
            )
        aisles = aisles[np.argsort(clusters, kind="stable")]
    ordered = both_ways.reindex(pd.MultiIndex.from_product([aisles, aisles], names=["aisle", "other_aisle"]))
    return ordered.rename("chance").reset_index()


def _co_purchase_curve(similarity: Similarity) -> pd.DataFrame:
    """Among the best-known products: how often pairs from two categories are bought together, by their complementarity."""
    rows = np.flatnonzero(similarity.purchase.trained)[:1500]
    category = complement_groups(similarity.products)[rows]
    upper = np.nonzero(np.triu(category[:, None] != category))
    direction = similarity.purchase.direction[rows]
    pairs = pd.DataFrame(
        {
            "complementarity": (direction @ direction.T)[upper],
            "together": similarity.together[rows][:, rows].toarray()[upper],
        }
    )
    bins = pairs.groupby(pd.cut(pairs.complementarity, 20), observed=True)
    curve = bins.mean().assign(pairs=bins.size()).reset_index(drop=True)
    return curve.assign(rate=1000 * curve.together / similarity.night.facts("pairs")["purchase"]["baskets"])
