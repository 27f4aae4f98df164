"""The `neighbours` stage: each product's best complements, substitutes and discoveries."""

import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from bundling_tasks.catalog import DUE, has_category, load_products
from bundling_tasks.clickstream import count_group_pairs
from bundling_tasks.core import tables
from bundling_tasks.core.blocks import best, pieces
from bundling_tasks.core.config.ranking import DEPTH
from bundling_tasks.core.lake import Night, Output
from bundling_tasks.partners.affinity import Affinity
from bundling_tasks.partners.counts import GroupCounts, by_chance
from bundling_tasks.partners.evidence import LEVEL_NAMES, STRONG_FROM
from bundling_tasks.partners.measuring import Measurer
from bundling_tasks.partners.metadata import Lookalikes
from bundling_tasks.partners.name_evidence import NameEvidence
from bundling_tasks.partners.screen import Screen
from bundling_tasks.partners.shortlist import shortlist, shortlist_outside
from bundling_tasks.partners.similarity import Similarity
from bundling_tasks.partners.substitutes import substitutes, substitutes_outside

log = logging.getLogger(__name__)

KINDS = ("complement", "substitute", "discovery")
SHALLOW = 20  # partners looked at for a product that is not among the focals; with fewer, good ones come and go
NEW_TOP = 10  # partners of a product outside the vocabulary, at most
SPARE = 10  # add-ons beyond a product page's length, for those that stock and rules will take out
LIKELY = 0.6  # confidence from which a pair is kept for the aisles' lists, though it ranks lower
CHUNK = 50_000  # products outside the vocabulary that are worked on at once
WRITTEN = 1_000_000  # rows at a time
_LISTED = {"row": np.int32, "column": np.int32, "kind": np.int8, "rank": np.int32, "score": np.float32}


def run(night: Night, out: Output) -> None:
    products, top, settings = load_products(night), night.config.neighbours.top, night.config.bundles
    similarity = Similarity.covering(night, products)
    log.info(
        "Finding partners for %s products, %s of them in the vocabulary", f"{len(products):,}", f"{len(similarity):,}"
    )
    lists, kept = [_listed(substitutes(similarity, top), "substitute")], []
    affinity, screen = Measurer.load(night, products).affinity, Screen(night, products)
    names = NameEvidence.learn(night, affinity, screen.sense)
    out.write(tables.RANGES, names.ranges)
    out.write(tables.KIND_PAIRS, names.kind_pairs)
    for judged in judge_all(replace(affinity, names=names), settings.focals, top, settings.per_product):
        go_together, allowed = screen.judge(judged.row.to_numpy(), judged.column.to_numpy())
        lists.append(partner_lists(judged[go_together], products, top))
        kept.append(worth_scoring(judged[allowed], products, settings.per_product))
    if len(products) > len(similarity):
        lookalikes = Lookalikes.learn(similarity.products, similarity.alike_space)
        for rows in outside(products, len(similarity)):
            found = substitutes_outside(similarity, lookalikes, products.iloc[rows], min(top, NEW_TOP))
            lists.append(_listed(found, "substitute"))
    out.write(tables.SHORTLIST, pd.concat(kept))
    out.write_parts(tables.NEIGHBOURS, _named(lists, products))
    out.write(tables.AISLE_PAIRS, aisle_pairs(night, similarity.products))
    out.facts["substitutes_from"] = "views" if similarity.search else "purchases (estimated)"


def judge_all(affinity: Affinity, focals: int, top: int, per_product: int) -> Iterator[pd.DataFrame]:
    """Every product's shortlist with its affinity, best first, some products at a time."""
    signals, everything = affinity.signals, np.arange(len(affinity.signals.products))
    further = [affinity.names.shortlist(signals.popularity)] if affinity.names else []
    further += [affinity.last_year.pairs] if affinity.last_year else []

    def judged(rows: np.ndarray, pairs: tuple[np.ndarray, np.ndarray]) -> pd.DataFrame:
        if more := [each[each.row.isin(rows)] for each in further if len(each)]:
            keys = [pairs[0] * len(everything) + pairs[1], *(each.row * len(everything) + each.column for each in more)]
            pairs = np.divmod(np.unique(np.concatenate(keys)), len(everything))
        found = affinity.judge(affinity.observe(*pairs))
        return found.take(np.lexsort((-found.affinity, found.row)))

    for rows, depth in zip(np.split(everything[: signals.known], [focals]), (DEPTH, SHALLOW), strict=True):
        if len(rows):
            yield judged(rows, shortlist(signals, rows, max(depth, top, per_product), discoveries=top))
    for rows in outside(signals.products, signals.known):
        yield judged(rows, shortlist_outside(signals, rows, min(top, NEW_TOP)))


def outside(products: pd.DataFrame, known: int) -> Iterator[np.ndarray]:
    """The rows beyond the vocabulary, in chunks. A category stays together, so that its shortlist is made once."""
    rows = known + np.argsort(products.category_code.to_numpy()[known:], kind="stable")
    return (np.sort(rows[start : start + CHUNK]) for start in range(0, len(rows), CHUNK))


def partner_lists(judged: pd.DataFrame, products: pd.DataFrame, top: int) -> pd.DataFrame:
    category, aisle = products.category_code.to_numpy(), pd.factorize(products.aisle)[0]
    complements = judged[
        (category[judged.row] != category[judged.column]) | ~has_category(products).to_numpy()[judged.row]
    ]
    new = (complements.baskets == 0) & (aisle[complements.row] != aisle[complements.column])
    known, lists = products.in_vocabulary.to_numpy(), []
    for kind, rows in (("complement", complements), ("discovery", complements[new & known[complements.row]])):
        rows = rows[["row", "column"]].assign(score=rows.affinity, rank=rows.groupby("row").cumcount() + 1)
        lists.append(_listed(rows[rows["rank"] <= np.where(known[rows.row], top, min(top, NEW_TOP))], kind))
    return pd.concat(lists)


def worth_scoring(judged: pd.DataFrame, products: pd.DataFrame, per_product: int) -> pd.DataFrame:
    """Of products that sold or are in the vocabulary: the best pairs with any evidence, and more of the likely ones."""
    known, aisle = products.in_vocabulary.to_numpy(), products.aisle_code.to_numpy()
    sells = ((products.purchases > 0) | (products.season == DUE)).to_numpy()
    judged = judged[(judged.confidence > 0) & (known | sells)[judged.row]]
    is_solid = judged.times_chance >= judged.level.map(dict(enumerate(LEVEL_NAMES))).map(STRONG_FROM)
    judged = judged.take(np.argsort(~is_solid, kind="stable"))
    place = judged.groupby([judged.row, aisle[judged.row] == aisle[judged.column]]).cumcount()
    deep = known[judged.row]
    return judged[
        (place < per_product + np.where(deep, SPARE, 2)) | (deep & (judged.confidence >= LIKELY) & (place < DEPTH // 2))
    ]


def _listed(rows: pd.DataFrame, kind: str) -> pd.DataFrame:
    return rows.assign(kind=KINDS.index(kind)).astype(_LISTED).reset_index(drop=True)


def _named(lists: list[pd.DataFrame], products: pd.DataFrame) -> Iterator[pa.Table]:
    """In order of product and kind. It empties `lists`."""
    rows, ids = pd.concat(lists, ignore_index=True), pa.array(products.product_id, pa.string())
    lists.clear()
    order = np.argsort(rows.row.to_numpy() * np.int32(len(KINDS)) + rows.kind.to_numpy(), kind="stable")
    for part in pieces(len(order), cells=WRITTEN):
        row, column, kind, rank, score = (rows[name].to_numpy()[order[part]] for name in _LISTED)
        named = {"product_id": ids.take(row), "neighbour_id": ids.take(column), "kind": pa.array(KINDS).take(kind)}
        yield pa.table(named | {"rank": rank, "score": score})


def aisle_pairs(night: Night, vocabulary: pd.DataFrame) -> pd.DataFrame:
    """For each aisle, the others that share its baskets most beyond chance."""
    codes, names = pd.factorize(vocabulary.aisle)
    counts = GroupCounts.of(count_group_pairs(night, vocabulary.number, codes), len(names))
    seen = counts.pairs
    expected = by_chance(seen)
    listed = (
        (seen > expected) & (counts.shoppers >= night.config.bundles.min_shoppers) & ~np.eye(len(names), dtype=bool)
    )
    row, rank, column, _ = best(np.where(listed, (seen + 10) / (expected + 10), -np.inf), 10)
    figures = {"pairs_bought": seen[row, column].astype(int), "times_chance": seen[row, column] / expected[row, column]}
    pairs = pd.DataFrame({"aisle": names[row], "rank": rank, "other_aisle": names[column]} | figures)
    return pairs.astype({"times_chance": float}).round(2)
