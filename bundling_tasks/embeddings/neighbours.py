"""The `neighbours` stage: each product's exact best complements, substitutes and discoveries."""

import logging

import numpy as np
import pandas as pd
import pyarrow as pa

from bundling_tasks.embeddings.affinity import Affinity, group_pairs
from bundling_tasks.embeddings.blocks import best, each_block
from bundling_tasks.embeddings.evidence import Evidence
from bundling_tasks.embeddings.metadata import Lookalikes
from bundling_tasks.embeddings.space import Space
from bundling_tasks.lake import Night, Output
from bundling_tasks.products import load_products

log = logging.getLogger(__name__)

KINDS = ("complement", "substitute", "discovery")
SHORTLIST = {"complement": 30, "substitute": 5, "discovery": 10}  # for each focal, into the pool
FOCALS_PER_AISLE = 15  # besides the most popular of all, so that a small aisle has a list too
NEW_TOP, NEW_SHORTLIST, NEW_CHUNK = 10, 200, 60_000


def run(night: Night, out: Output) -> None:
    products = load_products(night)
    evidence = Evidence.covering(night, products)
    top = night.config.neighbours.top
    log.info("Finding partners for the %s products of the vocabulary", f"{len(evidence):,}")
    lists = partner_lists(evidence, max(top, *SHORTLIST.values()))
    place = evidence.products.groupby("aisle_code").cumcount().to_numpy()
    is_focal = (np.arange(len(evidence)) < night.config.bundles.focals) | (place < FOCALS_PER_AISLE)
    depth = np.array([SHORTLIST[kind] for kind in KINDS])[lists.kind]
    out.write("shortlist", lists.loc[is_focal[lists.row] & (lists["rank"] <= depth), ["row", "column"]])
    out.write("focals", pd.DataFrame({"row": np.flatnonzero(is_focal)}))
    log.info("Finding partners for %s new and rare products", f"{len(products) - len(evidence):,}")
    lists = pd.concat([lists[lists["rank"] <= top], *_new_product_lists(evidence, products, min(top, NEW_TOP))])
    ids = pa.array(products.product_id, pa.string())
    columns = {
        "product_id": ids.take(lists.row.to_numpy()),
        "kind": pa.array(KINDS).take(lists.kind.to_numpy()),
        "rank": lists["rank"].to_numpy(),
        "neighbour_id": ids.take(lists.column.to_numpy()),
        "score": lists.score.to_numpy(),
    }
    out.write("neighbours", pa.table(columns))
    out.write("aisle_pairs", _aisle_pairs(evidence))
    out.facts["substitutes_from"] = "views" if evidence.search else "purchases (estimated)"


def _listed(kind: str, rows: np.ndarray, scores: np.ndarray, count: int, columns: np.ndarray | None = None) -> pd.DataFrame:
    row, rank, column, score = best(scores, count)
    return pd.DataFrame(
        {
            "row": rows[row].astype(np.int32),
            "kind": np.int8(KINDS.index(kind)),
            "rank": rank.astype(np.int32),
            "column": (column if columns is None else columns[column]).astype(np.int32),
            "score": score,
        }
    )


def _complement_groups(products: pd.DataFrame) -> np.ndarray:
    """A complement comes from another category, unless the catalogue has only one."""
    codes = products.category_code.to_numpy()
    return codes if len(np.unique(codes[products.in_vocabulary])) > 1 else np.arange(len(codes))


def partner_lists(evidence: Evidence, count: int) -> pd.DataFrame:
    category, aisle = _complement_groups(evidence.products), evidence.products.aisle_code.to_numpy()
    affinity, borrowed = evidence.affinity, np.flatnonzero(~evidence.alike_space.trained)
    evidence.warm()

    def lists(rows: np.ndarray) -> pd.DataFrame:
        scores = affinity.block(rows)
        np.putmask(scores, category[rows, None] == category, -np.inf)
        complements = _listed("complement", rows, scores, count)
        np.putmask(scores, aisle[rows, None] == aisle, -np.inf)
        scores[evidence.together[rows].nonzero()] = -np.inf
        discoveries = _listed("discovery", rows, scores, count)
        scores = evidence.substitutability(rows)
        scores[np.arange(len(rows)), rows] = -np.inf
        scores[:, borrowed] = -np.inf  # an average of a category is close to everything in it
        return pd.concat([complements, _listed("substitute", rows, scores, count), discoveries])

    lists_found = pd.concat(each_block(np.arange(len(evidence)), len(evidence), lists))
    return lists_found.sort_values(["row", "kind", "rank"], ignore_index=True)


def new_complements(
    affinity: Affinity, space: Space, group: np.ndarray, allowed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The shortlist of partners for one category's unsold products, and each product's affinity with it."""
    mean = Space(space.v.mean(axis=0, keepdims=True), space.u.mean(axis=0, keepdims=True), space.trained[:1])
    popularity, level = np.full(len(group), affinity.popularity.min()), np.zeros(len(group), np.float32)
    typical = affinity.score(affinity.prior(mean, group[:1], level[:1], slice(None)), popularity[:1], slice(None))
    columns = best(np.where(allowed, typical, -np.inf), NEW_SHORTLIST)[2]
    return columns, affinity.score(affinity.prior(space, group, level, columns), popularity, columns)


def _new_product_lists(evidence: Evidence, products: pd.DataFrame, count: int) -> list[pd.DataFrame]:
    """Products outside the vocabulary choose among their category's shortlist, which keeps half a million cheap."""
    known, affinity = evidence.products, evidence.affinity
    others = products.iloc[len(known) :].sort_values("category_code", kind="stable")
    if others.empty:
        return []
    purchase = Lookalikes.learn(known, evidence.purchase)
    search = evidence.search and Lookalikes.learn(known, evidence.search)
    category = _complement_groups(products)
    group_of = dict(zip(known.category_code, affinity.group, strict=True))
    # A category with no product in the vocabulary stands in for its aisle's best-selling one.
    aisle_group = dict(zip(known.aisle_code[::-1], affinity.group[::-1], strict=True))
    lists = []
    for start in range(0, len(others), NEW_CHUNK):
        chunk = others.iloc[start : start + NEW_CHUNK]
        space = purchase.vectors(chunk)
        alike = evidence.alike_vectors(search.vectors(chunk) if search else space)
        for (code, aisle), places in chunk.groupby(["category_code", "aisle_code"]).indices.items():
            rows = chunk.index.to_numpy()[places]
            group = np.full(len(rows), group_of.get(code, aisle_group.get(aisle, 0)))
            columns, scores = new_complements(affinity, space.take(places), group, category[: len(known)] != category[rows[0]])
            lists.append(_listed("complement", rows, scores, count, columns))
            typical = np.where(evidence.alike_space.trained, evidence.alike @ alike[places].mean(axis=0), -np.inf)
            columns = best(typical[None], NEW_SHORTLIST)[2]
            lists.append(_listed("substitute", rows, alike[places] @ evidence.alike[columns].T, count, columns))
    return lists


def _aisle_pairs(evidence: Evidence) -> pd.DataFrame:
    """For each aisle, the others that share its baskets most beyond chance."""
    codes, names = pd.factorize(evidence.products.aisle)
    matrix = evidence.baskets.matrix
    seen, expected = group_pairs(matrix, codes, np.ones(matrix.shape[0]))
    strength = np.where((seen > expected) & ~np.eye(len(names), dtype=bool), (seen + 10) / (expected + 10), -np.inf)
    row, rank, column, _ = best(strength, 10)
    return pd.DataFrame(
        {
            "aisle": names[row],
            "rank": rank,
            "other_aisle": names[column],
            "pairs_bought": seen[row, column].astype(int),
            "times_chance": (seen[row, column] / expected[row, column]).round(2),
        }
    )
