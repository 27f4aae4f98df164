"""The `score` stage: price, score and rank the stored partners under tonight's terms."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bundling_tasks import __version__
from bundling_tasks.bundles import accounts, ranking
from bundling_tasks.bundles.arms import allowed_arms
from bundling_tasks.bundles.on_sale import write_on_sale
from bundling_tasks.bundles.profit.margin import LOSES
from bundling_tasks.bundles.reasons import reasons
from bundling_tasks.bundles.rule_results import rule_results
from bundling_tasks.bundles.scoring import Scorer, pairs_to_score
from bundling_tasks.catalog import DUE, ROWS, load_rules, restricted_products, with_ids
from bundling_tasks.core import tables
from bundling_tasks.core.blocks import pieces, side_by_side
from bundling_tasks.core.lake import Night, Output, digest
from bundling_tasks.core.tables import PAIR
from bundling_tasks.core.terminal import first_few
from bundling_tasks.offers import SENTENCES, Objection

WRITTEN = 500_000  # rows at a time
UNTRIED_PER_AISLE = 10
BUNDLE_TYPES, STRENGTHS = pa.array(["complement", "variety", "discovery"]), pa.array(["weaker", "strong"])
CHOSEN_BY = [
    *ROWS,
    "aisle",
    "variety",
    "pinned",
    "is_strong",
    "suits_aisle",
    "is_discovery",
    "worth",
    "damped_affinity",
]


def run(night: Night, out: Output) -> None:
    settings, scorer = night.config.bundles, Scorer.of(night)
    products, terms = scorer.products, scorer.terms
    arms = allowed_arms(night, products, terms)
    bundles = _with_standing(scorer.score(pairs_to_score(night, scorer, arms)), scorer)
    allowed = bundles.loc[bundles.may_be_listed, CHOSEN_BY]
    allowed = allowed.take(ranking.best_first(allowed))
    on_pages = ranking.for_each_product(allowed, terms.rules.values["limit"], settings)

    def write_the_rest() -> None:
        out.write(tables.CANDIDATES, _as_candidates(arms, scorer))
        outcomes = _write_aisle_lists(out, bundles, allowed, on_pages, scorer)
        _write_accounts(night, out, bundles, outcomes, on_pages, scorer)

    pages = listed(bundles, on_pages, "product_id", scorer)
    side_by_side(lambda: out.write_parts(tables.PRODUCT_BUNDLES, pages), write_the_rest)

    config, bars = night.config, (settings.min_confidence, settings.min_shoppers, settings.per_product, settings.focals)
    out.facts["basis"] = scorer.posterior.basis
    out.facts["strong"] = int(bundles.suits_aisle.sum())
    out.facts["judged_by"] = digest(__version__, bars, config.window, config.vocabulary, config.affinity)
    _say_what_is_missing(products[products.in_vocabulary], out)


def _write_aisle_lists(
    out: Output, bundles: pd.DataFrame, allowed: pd.DataFrame, on_pages: pd.Index, scorer: Scorer
) -> pd.Series:
    """`allowed` come best first. It returns what became of each one that an aisle's list could have had."""
    names, limits, settings = scorer.products.name.to_numpy(), scorer.terms.rules.values["limit"], scorer.settings
    strong = allowed[allowed.pinned | allowed.suits_aisle]
    outcomes = ranking.AisleLists(names, limits, settings).fill(strong)
    offered = outcomes.index[outcomes == ranking.OFFERED]
    out.write_parts(tables.BUNDLES, listed(bundles, offered, "aisle", scorer))
    out.write(tables.DISCOUNTS, scorer.profit.discounts(bundles.take(offered), scorer.posterior.discounts))
    out.facts["aisles"] = bundles.aisle.take(offered).nunique()

    shorter_lists = settings.model_copy(update={"per_aisle": UNTRIED_PER_AISLE})
    untried = ranking.AisleLists(names, limits, shorter_lists).fill(strong[strong.is_discovery])
    out.write_parts(tables.DISCOVERIES, listed(bundles, untried.index[untried == ranking.OFFERED], "aisle", scorer))

    told = bundles[[*PAIR, "worth"]].take(outcomes.index.union(on_pages))
    out.write(tables.OUTCOMES, told.assign(outcome=outcomes.astype("category")))
    return outcomes


def _write_accounts(
    night: Night, out: Output, bundles: pd.DataFrame, outcomes: pd.Series, on_pages: pd.Index, scorer: Scorer
) -> None:
    """What is on sale, what each rule did, and why an aisle or a restricted product has no bundle."""
    products, terms, rules = scorer.products, scorer.terms, load_rules(night)

    def outcomes_of(some: pd.DataFrame) -> pd.Series:
        refusals = pd.Series(SENTENCES[some.objection], some.index).mask(some.loses, LOSES)
        return refusals.mask(refusals == "", outcomes.reindex(some.index))

    write_on_sale(out, products, terms, rules, bundles, on_pages)
    pins = bundles[bundles.pinned]
    _write_rule_results(out, rule_results(rules.query("number > 0"), products, pins.assign(outcome=outcomes_of(pins))))

    best_of_aisles = bundles[["aisle", "objection", "loses"]][bundles.suits_aisle].drop_duplicates("aisle")
    refusals = outcomes_of(best_of_aisles).set_axis(best_of_aisles.aisle.astype(object))
    offered = bundles.aisle.take(outcomes.index[outcomes == ranking.OFFERED])
    out.write(tables.AISLE_STATUS, accounts.aisle_status(products, offered, refusals, scorer.settings.min_shoppers))

    refused_addons = bundles.addon[bundles.is_likely & (bundles.objection == Objection.RESTRICTED)]
    _write_held_back(out, accounts.held_back(products, terms, restricted_products(night), refused_addons))


def _with_standing(bundles: pd.DataFrame, scorer: Scorer) -> pd.DataFrame:
    """Add what decides which lists a scored pair may enter, and where."""
    products, settings, aisle = scorer.products, scorer.settings, scorer.features.aisle.codes
    bundles["is_strong"] = bundles.confidence >= settings.min_confidence
    sells = (products.purchases > 0) | products.in_vocabulary | (products.season == DUE)
    bundles["suits_aisle"] = bundles.is_strong & sells.to_numpy()[bundles.focal]
    bundles["is_likely"] = (bundles.confidence >= settings.page_bar) | bundles.pinned
    is_new = (bundles.co_purchases == 0) & (aisle[bundles.focal] != aisle[bundles.addon])
    bundles["is_discovery"] = is_new & ~bundles.variety
    bundles["worth"] = ranking.worth_of(bundles, settings)
    is_allowed = bundles.objection == Objection.NONE
    bundles["loses"] = is_allowed & (settings.rank_by == "profit") & scorer.profit.loses(bundles)
    bundles["may_be_listed"] = is_allowed & bundles.is_likely & ~bundles.loses
    return bundles


def _as_candidates(arms: pd.DataFrame, scorer: Scorer) -> pd.DataFrame:
    prices = scorer.terms.prices(arms.focal.to_numpy(), arms.addon.to_numpy())
    repeats = arms.co_purchases - arms.shoppers
    return with_ids(scorer.products, arms).assign(**prices, repeats=repeats, currency=scorer.terms.currency.shown)


def listed(bundles: pd.DataFrame, chosen: pd.Index, within: str, scorer: Scorer) -> Iterator[pa.Table]:
    """The `chosen`, which come best first, as lists: one for each value that their focals have in the column `within`."""
    products = scorer.products
    texts = {name: pa.array(products[name], pa.string()) for name in ("product_id", "name", "aisle")}
    list_of_product = pc.rank(texts[within], tiebreaker="dense").to_numpy()
    lists = list_of_product[bundles.focal.to_numpy()[chosen]]
    order = np.argsort(lists, kind="stable")
    lists, places = lists[order], chosen.to_numpy()[order]
    ranks = np.arange(len(lists)) - lists.searchsorted(lists) + 1

    for part in pieces(len(places), cells=WRITTEN):
        some = bundles.take(places[part])
        focal, addon = some.focal.to_numpy(), some.addon.to_numpy()
        columns = {name: pa.array(some[name]) for name in tables.BUNDLES.types if name in some}
        columns |= {
            name: some[name].astype(float).round(4) for name in ("complementarity", "substitutability", "affinity")
        }
        columns |= {
            "rank": ranks[part],
            "focal_name": texts["name"].take(focal),
            "addon_name": texts["name"].take(addon),
            "addon_aisle": texts["aisle"].take(addon),
            "bundle_type": BUNDLE_TYPES.take(np.select([some.variety, some.is_discovery], [1, 2])),
            "strength": STRENGTHS.take(some.is_strong.to_numpy(np.int8)),
            "reason": reasons(some, products, scorer.settings),
            "basis": pa.repeat(scorer.posterior.basis, len(some)),
            "currency": pa.repeat(scorer.terms.currency.shown, len(some)),
        }
        yield pa.table(columns)


def _write_rule_results(out: Output, results: pd.DataFrame) -> None:
    out.write(tables.RULE_RESULTS, results)
    faulty = [
        f"Rule {each.number} ({each.rule} {each.applies_to}) {each.result}."
        for each in results.itertuples()
        if each.faulty
    ]
    for line in first_few(faulty, "The view rule_results lists them."):
        out.note(line)


def _write_held_back(out: Output, held: pd.DataFrame) -> None:
    out.write(tables.HELD_BACK, held)
    if len(held):
        kinds = ", ".join(f"{kind}: {count:,}" for kind, count in held.kind.value_counts().items())
        out.note(
            f"Restricted products are not offered as add-ons ({kinds}). The view held_back lists them, and an allow rule lets them in."
        )


def _say_what_is_missing(vocabulary: pd.DataFrame, out: Output) -> None:
    if not out.facts["strong"]:
        out.note(
            "No two products are bought together so far beyond chance that we could be sure of it. More orders will help."
        )
    if vocabulary.price.isna().all():
        out.note("Neither the catalogue nor the events have prices, so bundles have none.")
    if vocabulary.cost.isna().all():
        out.note("The catalogue has no costs, so margins are empty and no bundle is checked for a loss.")
    if absent := [f"{column}s" for column in ("brand", "rating") if vocabulary[column].isna().all()]:
        out.note(f"The catalogue has no {' or '.join(absent)}, so the ranking does without them.")
