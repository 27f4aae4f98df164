"""Turn the `pool` of an earlier release into the partners, arms and random pairs that `neighbours` now stores.

A pair keeps its affinity, and the confidence that was published for it, so that a night which is scored again ranks
about as it did. The night's aisle model was fitted to those affinities too.
"""

import numpy as np
import pandas as pd
from scipy import special

from bundling_tasks.core.lake import Night
from bundling_tasks.core.tables.declaring import BOOL, FLOAT, INT, TEXT, of_type
from bundling_tasks.pipeline.migrations.amending import Amendment, frame, has
from bundling_tasks.pipeline.migrations.shelves import TINY, Counts

PAIR = ["focal_id", "addon_id"]
COUNTED = of_type(INT, "co_purchases", "category_lines", "page_co_purchases", "page_category_lines")
MEASURED = (
    of_type(TEXT, *PAIR)
    | COUNTED
    | {"shoppers": INT}
    | of_type(FLOAT, "complementarity", "substitutability", "lift", "confidence", "affinity")
    | {"evidence": TEXT, "times_chance": FLOAT, "variety": BOOL}
)
PRIOR_SHOPPERS = 8  # that a pair's prior lift is worth

# Releases 0.3 and 0.4 held a pair under the strong bar unless its evidence had counted so many times chance.
STRONG_FROM = {"pair": 2.0, "last year": 2.0, "names": 2.5, "categories": 2.5, "aisles": 4.5}
WEAKER_GAP = 0.01  # below that bar
EARLIER_STRONG_BAR = 0.8  # the default of bundles.min_confidence
# A reason can no longer cite what these counted.
RENAMED_EVIDENCE = {"names": "similar pairs", "aisles": "similar pairs"}
# `score` used to judge pairs, and now takes it that they have passed.
REFUSALS = [
    "the two have the same name and category",
    "they are one product in two sizes, colours or models, and shoppers do not keep several of it",
    "they are two of a kind, and shoppers choose one or the other",
    "their names show that they are made for different models or sizes",
    "the add-on is what shoppers come for, so the pair belongs the other way round",
    "it only looks like pairs that sell, and the main product has no surer add-on to show first",
]


def write_pairs(night: Night, out: Amendment) -> None:
    counts, refused = Counts(night), _refused(night)

    def accepted(pairs: pd.DataFrame) -> pd.DataFrame:
        return _measured(night, pairs[~pd.MultiIndex.from_frame(pairs[PAIR]).isin(refused)], counts)

    pool = accepted(frame(night, "pool", "pool"))
    partners = pool[pool.confidence > 0].sort_values(["focal_id", "affinity"], ascending=[True, False])
    out.write("partners", partners, MEASURED)
    out.write("arms", accepted(_arms(night)), {"arm": TEXT} | MEASURED)
    random = _measured(night, frame(night, "pool", "random"), counts) if has(night, "pool", "random") else pool[:0]
    out.write("random", random, MEASURED)


def _refused(night: Night) -> pd.MultiIndex:
    if not has(night, "score", "outcomes"):
        return pd.MultiIndex.from_arrays([[], []])
    outcomes = frame(night, "score", "outcomes", [*PAIR, "outcome"])
    return pd.MultiIndex.from_frame(outcomes.loc[outcomes.outcome.isin(REFUSALS), PAIR])


def _arms(night: Night) -> pd.DataFrame:
    """Each arm had one add-on. Where stock or a rule refused that, the one that was offered is its runner-up."""
    arms = frame(night, "pool", "arms")
    if has(night, "candidates", "candidates") and len(offered := frame(night, "candidates", "candidates")):
        arms = pd.concat([arms, offered[offered.columns.intersection(arms.columns)]], ignore_index=True)
    arms = arms.drop_duplicates(["arm", *PAIR])
    return arms.iloc[np.argsort(pd.factorize(arms.focal_id)[0], kind="stable")]


def _measured(night: Night, pairs: pd.DataFrame, counts: Counts) -> pd.DataFrame:
    pairs = pairs.reset_index(drop=True)
    counted = counts.of(pairs)
    pairs = pairs.join(counted[counted.columns.difference(pairs.columns)])
    pairs = _as_published(night, pairs) if "confidence" in pairs else _judged_by_counts(night, pairs)

    is_counted = pairs.evidence.isin(STRONG_FROM)
    prior = pairs.times_chance.where(is_counted & (pairs.evidence != "pair"), 1).astype(float)
    pairs["lift"] = (pairs.shoppers + PRIOR_SHOPPERS) / (pairs.shoppers_by_chance + PRIOR_SHOPPERS / prior)
    pairs["times_chance"] = pairs.times_chance.where(is_counted & ~pairs.evidence.isin(RENAMED_EVIDENCE))
    pairs["evidence"] = pairs.evidence.replace(RENAMED_EVIDENCE)
    pairs["variety"] = _are_variety(night, pairs)
    return pairs


def _as_published(night: Night, pairs: pd.DataFrame) -> pd.DataFrame:
    """Evidence from too few shoppers was none. Where it was thin, the confidence was squeezed in between the two bars."""
    settings = night.config.bundles
    has_enough = pairs.evidence_shoppers.astype(float).round(2) >= settings.min_shoppers
    confidence = pairs.confidence.astype(float).where(has_enough, 0)
    evidence = pairs.evidence.astype(object).where(has_enough, "none")
    share_a_plain_aisle = pairs.same_shelf & ~pairs.has_category
    only_share_it = share_a_plain_aisle & evidence.isin(["categories", "aisles"]) & (pairs.co_purchases == 0)
    is_solid = (pairs.times_chance >= evidence.map(STRONG_FROM)) & ~only_share_it

    strong_bar = settings.min_confidence if "min_confidence" in settings.model_fields_set else EARLIER_STRONG_BAR
    highest = strong_bar - WEAKER_GAP
    lowest = min(settings.min_page_confidence, highest)
    squeezed = lowest + (confidence - lowest) * (highest - lowest) / (1 - lowest)
    confidence = confidence.where(is_solid, np.minimum(confidence, squeezed).clip(0))
    # A strong pair stays strong under the higher default, since its confidence was about a wider margin.
    confidence = confidence.mask(confidence.round(3) >= strong_bar, confidence.clip(settings.min_confidence))
    return pairs.assign(confidence=confidence, evidence=evidence)


def _judged_by_counts(night: Night, pairs: pd.DataFrame) -> pd.DataFrame:
    """Release 0.2 had no confidence. It vouched for any pair of positive affinity, so those may stay on pages."""
    settings, margin = night.config.bundles, night.config.affinity.min_lift
    times_chance = pairs.shoppers / pairs.shoppers_by_chance.clip(TINY)
    is_counted = (pairs.shoppers >= settings.min_shoppers) & (times_chance > margin)
    above_margin = special.gammaincc(
        pairs.shoppers + PRIOR_SHOPPERS, margin * (pairs.shoppers_by_chance + PRIOR_SHOPPERS)
    )
    is_vouched_for = pairs.affinity > 0
    confidence = above_margin.where(is_counted, 0).clip(settings.page_bar).where(is_vouched_for, 0)
    evidence = np.select([is_counted, is_vouched_for], ["pair", "similar pairs"], "none")
    return pairs.assign(confidence=confidence, evidence=evidence, times_chance=times_chance)


def _are_variety(night: Night, pairs: pd.DataFrame) -> pd.Series:
    """As the night's pages had it. A pair that they did not list is one if both are from one category."""
    of_one_category = pairs.same_shelf & pairs.has_category
    if not night.manifest("score"):
        return of_one_category
    listed = frame(night, "score", "product_bundles", [*PAIR, "bundle_type"])
    bundle_type = pairs[PAIR].merge(listed, on=PAIR, how="left").bundle_type
    return (bundle_type == "variety") | (bundle_type.isna() & of_one_category)
