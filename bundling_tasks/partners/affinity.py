"""Affinity, the one score of a pair, and the confidence that its two products go together.

Affinity is the lift that the signals predict, less `min_lift`, times the popularity of both products. So it
grows with the new shoppers that the pair will win beyond chance. docs/method.md has the formulas.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bundling_tasks.core.blocks import on_every_core, pieces
from bundling_tasks.partners.evidence import STRONG_FROM, Evidence, Level
from bundling_tasks.partners.last_year import LastYear
from bundling_tasks.partners.signals import CHUNK, Signals
from bundling_tasks.partners.weights import Weights

if TYPE_CHECKING:
    from bundling_tasks.partners.name_evidence import NameEvidence

USUAL_POPULARITY = 1.0  # of two average products; a seasonal pair is about to be at least that
PROMISING = 0.3  # confidence from which a pair with no evidence of its own counts among the similar pairs


@dataclass(frozen=True)
class Affinity:
    signals: Signals
    weights: Weights
    min_shoppers: int  # shoppers that any evidence needs
    # The lift and the shoppers of promising pairs with no evidence of their own, if held-out days bore them out.
    similar: list[float] = field(default_factory=list)
    names: "NameEvidence | None" = None
    last_year: LastYear | None = None

    @cached_property
    def evidence(self) -> Evidence:
        return Evidence(self.signals.counts, self.signals.groups, self.min_shoppers)

    def observe(self, focal: np.ndarray, addon: np.ndarray) -> pd.DataFrame:
        """All that is known of these pairs of rows before any weight is applied."""
        signals, evidence = self.signals, self.evidence
        number, category = signals.column, signals.groups.category

        def evidence_of(part: slice) -> pd.DataFrame:
            first, second = focal[part], addon[part]
            return evidence.of((number[first], number[second]), (category[first], category[second]))

        levels = pd.concat(on_every_core(evidence_of, pieces(len(focal), cells=CHUNK)), ignore_index=True)
        popularity = signals.popularity[focal] * signals.popularity[addon]
        return signals.of(focal, addon).join(levels).assign(row=focal, column=addon, popularity=popularity)

    def judge(self, observed: pd.DataFrame) -> pd.DataFrame:
        """A pair with no evidence at any level has no confidence, however good its signals look."""
        parts = (observed.iloc[part] for part in pieces(len(observed), cells=CHUNK))
        confidence = np.concatenate(on_every_core(self.weights.confidence, parts), dtype=np.float32)
        judged = observed[["row", "column", "shoppers", "baskets", "level", "times_chance", "evidence_shoppers"]].copy()
        judged["clue"], lift, popularity = None, self.weights.lift(observed), observed.popularity.to_numpy(copy=True)
        focal, addon = judged.row.to_numpy(), judged.column.to_numpy()
        if self.names:
            _adopt(judged, self.names.of(focal, addon))
        if self.similar:
            vouched = (judged.level == Level.NONE) & (confidence >= PROMISING)
            for column, value in zip(("times_chance", "evidence_shoppers"), self.similar, strict=True):
                judged.loc[vouched, column] = np.float32(value)
            judged.loc[vouched, "level"] = Level.SIMILAR_PAIRS
            judged.loc[vouched, "clue"] = self.weights.loudest(observed[vouched])
        if self.last_year:
            season = _adopt(judged, self.last_year.of(focal, addon))
            confidence[season.index], lift[season.index] = season.confidence, season.lift
            popularity[season.index] = popularity[season.index].clip(USUAL_POPULARITY)
        excess = lift - np.float32(self.signals.settings.min_lift)
        return judged.assign(affinity=excess * popularity, confidence=confidence * (judged.level != Level.NONE))


def _adopt(judged: pd.DataFrame, found: pd.DataFrame) -> pd.DataFrame:
    """Write in what was `found` for some places, unless the pair has strong evidence of its own. It returns what it took."""
    has_own = (judged.level == Level.PAIR) & (judged.times_chance >= STRONG_FROM["pair"])
    found = found[~has_own.to_numpy()[found.index.to_numpy(int)]]
    for column in found.columns.intersection(["level", "times_chance", "evidence_shoppers", "clue"]):
        judged.loc[judged.index[found.index.to_numpy(int)], column] = found[column].to_numpy(judged[column].dtype)
    return found
