"""The `second_opinion` stage: have the shop's language model review the pairs that `score` is about to list."""

import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import pandas as pd
from tqdm import tqdm

from bundling_tasks.bundles.arms import allowed_arms
from bundling_tasks.bundles.choosing import Choice
from bundling_tasks.bundles.scoring import Scorer, pairs_to_score
from bundling_tasks.bundles.standing import SCORED
from bundling_tasks.catalog import NO_AISLE, ROWS, pair_keys, with_rows
from bundling_tasks.core.config.opinion import KEY_VARIABLE
from bundling_tasks.core.lake import Night, Output
from bundling_tasks.core.showing import goes_on_show
from bundling_tasks.core.tables import PAIR
from bundling_tasks.partners.language_model import LanguageModel, NoAnswerError
from bundling_tasks.partners.verdicts import GOOD, keep_verdicts, load_verdicts

AT_ONCE = 4  # requests; few enough for a small server, or a low limit on their rate
BATCH = 20  # pairs whose verdicts are stored together. If none of them gets one, the night stops asking.
MOST_SECONDS = 600  # a third of what the task `score` is given
ROUNDS = 3  # a pair that is dropped lets another in, which is reviewed in the next round


def run(night: Night, out: Output) -> None:
    """A backfill asks nothing, and goes by the verdicts that there were on its day."""
    settings = night.config.opinion
    if not settings.url or not goes_on_show(night):
        return
    budget = settings.pairs_per_night - int((load_verdicts(night).day == str(night.day)).sum())
    with tqdm(total=0, desc="Second opinion", unit=" pairs", mininterval=1) as bar:
        review = Review(night, LanguageModel(settings), bar)
        if budget > 0:
            _review_in_rounds(night, review, budget)

    dropped = sum(label not in GOOD for label in review.labels)
    out.note(f"The language model {settings.model} reviewed {len(review.labels):,} pairs, and dropped {dropped:,}.")
    if review.faults:
        why = review.faults.most_common(1)[0][0]
        out.note(
            f"The language model gave no verdict on {review.faults.total():,} pairs: {why}. The night goes on without "
            f"those, and the next asks again. If this lasts, check opinion.url, opinion.model and {KEY_VARIABLE}."
        )


def _review_in_rounds(night: Night, review: "Review", budget: int) -> None:
    scorer = Scorer.of(night)
    products = scorer.products
    pairs = pairs_to_score(night, scorer, allowed_arms(night, products, scorer.terms))
    scored = scorer.score(pairs, SCORED)
    for _ in range(ROUNDS):
        waiting = unreviewed(Choice(night, scorer, pairs, scored), scorer)
        waiting = waiting[~pd.MultiIndex.from_frame(waiting[PAIR]).isin(review.asked)]
        asked = waiting.head(budget - len(review.asked))
        review.ask(asked, products)
        if asked.empty or review.has_stopped or len(review.asked) >= budget:
            return
        scorer = replace(scorer, verdicts=with_rows(products, load_verdicts(night)))
        scored.loc[asked.index] = scorer.score(pairs.loc[asked.index], SCORED).set_axis(asked.index)


def unreviewed(choice: Choice, scorer: Scorer) -> pd.DataFrame:
    """The listed pairs that have no verdict and no merchandiser's word. Best sellers' first."""
    products = scorer.products
    listed = choice.bundles.loc[choice.on_pages.union(choice.in_aisles, sort=False), ROWS]
    is_decided = scorer.terms.rules.approves(*listed.to_numpy().T)
    has_verdict = pd.Series(pair_keys(products, listed)).isin(pair_keys(products, scorer.verdicts)).to_numpy()
    listed = listed[~is_decided & ~has_verdict]
    listed = listed.assign(sales=products.purchases.to_numpy()[listed.focal])
    return scorer.with_ids(listed.sort_values("sales", ascending=False, kind="stable"))


def described(products: pd.DataFrame, row: int) -> dict[str, Any]:
    """All that the model is told of a product."""
    product = products.iloc[row]
    levels = dict.fromkeys(level for level in (product.listed_aisle, product.category) if level != NO_AISLE)
    price = None if pd.isna(product.price) else float(product.price)
    return {"name": product["name"], "category": " > ".join(levels) or None, "price": price}


class Review:
    """One night's questions."""

    def __init__(self, night: Night, model: LanguageModel, bar: tqdm) -> None:
        self.night, self.model, self.bar = night, model, bar
        self.asked: list[tuple[str, str]] = []
        self.labels: list[str] = []
        self.faults: Counter[str] = Counter()
        self.ends_at, self.has_stopped = time.monotonic() + MOST_SECONDS, False

    def ask(self, pairs: pd.DataFrame, products: pd.DataFrame) -> None:
        self.bar.total += len(pairs)
        for start in range(0, len(pairs), BATCH):
            batch = pairs.iloc[start : start + BATCH]
            ids = list(zip(batch.focal_id, batch.addon_id, strict=True))
            questions = [[described(products, row) for row in pair] for pair in batch[ROWS].to_numpy()]
            with ThreadPoolExecutor(AT_ONCE) as pool:
                answers = list(pool.map(self._answer, questions))
            labels = {pair: label for pair, (label, _) in zip(ids, answers, strict=True) if label}
            if labels:
                keep_verdicts(self.night, labels)
            self.asked += ids
            self.labels += labels.values()
            self.faults.update(fault for _, fault in answers if fault)
            self.bar.update(len(batch))
            if not labels or time.monotonic() > self.ends_at:
                self.has_stopped = True
                return

    def _answer(self, question: list[dict[str, Any]]) -> tuple[str, str]:
        """The label, or else why there is none."""
        if time.monotonic() > self.ends_at:
            return "", f"it took over {MOST_SECONDS // 60} minutes"
        try:
            return self.model.label(*question), ""
        except NoAnswerError as error:
            return "", str(error)
