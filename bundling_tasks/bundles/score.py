"""The `score` stage: price, score and rank the pool under tonight's stock and rules."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bundling_tasks import __version__
from bundling_tasks.bundles import accounts, ranking
from bundling_tasks.bundles.on_sale import write_on_sale
from bundling_tasks.bundles.profit.margin import LOSES, PER_VIEWER
from bundling_tasks.bundles.reasons import CITED, reasons
from bundling_tasks.bundles.rule_results import rule_results
from bundling_tasks.bundles.rulebook import load_rules
from bundling_tasks.bundles.scoring import Scorer
from bundling_tasks.core import tables
from bundling_tasks.core.blocks import on_every_core, pieces
from bundling_tasks.core.config import Bundles
from bundling_tasks.core.lake import Night, Output, digest
from bundling_tasks.core.process import give_back
from bundling_tasks.core.tables import PAIR
from bundling_tasks.core.terminal import first_few

CHUNK = 100_000  # pairs that are scored at once
CHOSEN_BY = [
    *PAIR,
    "focal",
    "addon",
    "focal_name",
    "addon_name",
    "aisle",
    "bundle_type",
    "pinned",
    "strength",
    "outcome",
]
CHOSEN_BY += ["p_add_to_cart", "damped_affinity", "supported", "boost", "bundle_price", "extra_margin"]


def run(night: Night, out: Output) -> None:
    settings, scorer = night.config.bundles, Scorer.of(night)
    products, offer, limits = scorer.products, scorer.offer, scorer.offer.rules.values["limit"]
    scored = score_all(night, scorer)
    give_back()
    bundles = ranking.best_first(
        pd.DataFrame({name: scored[name] for name in CHOSEN_BY} | {"place": scored.index}, copy=False), settings
    )
    if settings.rank_by == "profit":
        bundles.loc[scorer.profit.loses(bundles) & (bundles.outcome == ""), "outcome"] = LOSES
    bundles.loc[ranking.have_no_lead(bundles), "outcome"] = ranking.NO_LEAD
    allowed = bundles.loc[bundles.outcome == "", ["place", "focal_id", "focal", "addon", "pinned"]]
    strong = bundles[(bundles.outcome == "") & ((bundles.strength == "strong") | bundles.pinned)]
    bundles.loc[allowed.index, "outcome"] = ranking.WEAKER
    bundles.loc[strong.index, "outcome"] = ranking.choose(strong, limits, settings)
    offered = bundles[bundles.outcome == ranking.OFFERED]
    rules = load_rules(night)
    results = rule_results(rules.query("number > 0"), products, bundles)
    held = accounts.held_back(products, offer, bundles)

    for table, chosen, within in (
        (tables.BUNDLES, offered, "aisle"),
        (tables.PRODUCT_BUNDLES, ranking.for_each_product(allowed, limits, settings), "focal_id"),
        (tables.DISCOVERIES, ranking.discoveries(strong, limits, settings), "aisle"),
    ):
        out.write_parts(table, listed(scored, chosen, within, settings))
    write_on_sale(out, offer, rules, out.uri(tables.PRODUCT_BUNDLES), bundles[["focal", "addon"]])
    out.write(tables.OUTCOMES, bundles[[*PAIR, "outcome", "worth"]])
    out.write(tables.DISCOUNTS, scorer.profit.discounts(scored.take(offered.place), scorer.posterior.discounts))
    out.write(tables.RULE_RESULTS, results)
    out.write(tables.AISLE_STATUS, accounts.aisle_status(products, bundles, settings.min_shoppers))
    out.write(tables.HELD_BACK, held)
    out.facts = {"basis": scorer.posterior.basis, "pool": len(bundles), "aisles": offered.aisle.nunique()}
    out.facts["strong"] = int((bundles.strength == "strong").sum())
    config = night.config
    bars = settings.min_confidence, settings.min_shoppers, settings.per_product, settings.focals
    out.facts["judged_by"] = digest(__version__, bars, config.window, config.vocabulary, config.affinity)
    if not out.facts["strong"]:
        out.note(
            "No two products are bought together so far beyond chance that we could be sure of it. More orders will help."
        )
    if len(held):
        kinds = ", ".join(f"{kind}: {count:,}" for kind, count in held.kind.value_counts().items())
        out.note(
            f"Restricted products are not offered as add-ons ({kinds}). The view held_back lists them, and an allow rule lets them in."
        )
    faulty = [
        f"Rule {each.number} ({each.rule} {each.applies_to}) {each.result}."
        for each in results.itertuples()
        if each.faulty
    ]
    for line in first_few(faulty, "The view rule_results lists them."):
        out.note(line)
    _say_what_is_missing(products[products.in_vocabulary], out)


def score_all(night: Night, scorer: Scorer) -> pd.DataFrame:
    """The candidates, the pool and the pins. Only what is chosen by or published is kept of each chunk."""
    measures = list(tables.POOL.types)
    sources = [night.read(table, measures) for table in (tables.POOL, tables.PINNED, tables.CANDIDATES)]
    pairs = pd.concat([rows for rows in sources if len(rows)] or sources, ignore_index=True)
    pairs = scorer.locate(pairs).drop_duplicates(["focal", "addon"])
    wanted = {*CHOSEN_BY, *CITED, *tables.BUNDLES.types, *PER_VIEWER}

    def score(part: slice) -> dict[str, np.ndarray]:
        bundles = scorer.score_located(pairs.iloc[part])
        return {name: bundles[name].to_numpy(copy=True) for name in bundles.columns if name in wanted}

    _ = scorer.offer.held_back  # now, so that threads do not each work it out
    parts = on_every_core(score, pieces(len(pairs), cells=CHUNK))
    # A column at a time, so that the parts and the whole are never both in memory.
    return pd.DataFrame({name: np.concatenate([part.pop(name) for part in parts]) for name in [*parts[0]]}, copy=False)


def listed(scored: pd.DataFrame, chosen: pd.DataFrame, within: str, settings: Bundles) -> Iterator[pd.DataFrame]:
    """The `chosen`, which come best first, with their ranks within each list and their reasons."""
    lists = pd.factorize(chosen[within], sort=True)[0]
    order = np.argsort(lists, kind="stable")
    lists, places = lists[order], chosen.place.to_numpy()[order]
    ranks = np.arange(len(lists)) - lists.searchsorted(lists) + 1
    for part in pieces(len(places), cells=2 * CHUNK):
        bundles = scored.take(places[part])
        bundles["rank"], bundles["reason"] = ranks[part], reasons(bundles, settings)
        for measure in ("complementarity", "substitutability", "affinity"):
            bundles[measure] = bundles[measure].astype(float).round(4)
        yield bundles


def _say_what_is_missing(vocabulary: pd.DataFrame, out: Output) -> None:
    if vocabulary.price.isna().all():
        out.note("Neither the catalogue nor the events have prices, so bundles have none.")
    if vocabulary.cost.isna().all():
        out.note("The catalogue has no costs, so margins are empty and no bundle is checked for a loss.")
    if absent := [f"{column}s" for column in ("brand", "rating") if vocabulary[column].isna().all()]:
        out.note(f"The catalogue has no {' or '.join(absent)}, so the ranking does without them.")
