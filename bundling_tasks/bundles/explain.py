"""`bundling show` and `bundling explain`: one product's partners, and one pair's fate."""

from typing import Any

import pandas as pd

from bundling_tasks.bundles.profit.margin import LOSES
from bundling_tasks.bundles.ranking import OFFERED
from bundling_tasks.bundles.reasons import reasons
from bundling_tasks.bundles.scoring import Scorer
from bundling_tasks.catalog import ROWS, find_product, load_products
from bundling_tasks.core import tables
from bundling_tasks.core.config.ranking import AISLE_ACCEPTANCE, LEAD_ACCEPTANCE
from bundling_tasks.core.lake import Night
from bundling_tasks.core.tables import PAIR
from bundling_tasks.core.terminal import columns_text
from bundling_tasks.offers import SENTENCES, Objection
from bundling_tasks.partners import Judge, Measurer, look_up_or_measure
from bundling_tasks.partners.verdicts import LABELS

UNSURE = "there is too little evidence that the two go together"
WEAKER = "we are not sure enough of it for an aisle's list"
UNSOLD = "the main product has not sold yet"
OUTRANKED = "other add-ons suit it better"
BASES = {"experiment": "from your own test", "prior": "a guess: a published study's usual rate, moved by our own score"}


def show(night: Night, wanted: str) -> str:
    products = load_products(night)
    product = products.loc[find_product(night, products, wanted)]
    lines = [f"{product['name']} ({product.product_id}), {product.department} > {product.aisle} > {product.category}"]
    if not product.in_vocabulary:
        lines.append("It is new or rarely seen, so its partners come from products like it.")
    neighbours = night.read(tables.NEIGHBOURS, filters=[("product_id", "=", product.product_id), ("rank", "<=", 5)])
    neighbours = neighbours.join(products.set_index("product_id")[["name", "aisle"]], on="neighbour_id")
    titles = {
        "complement": "Complements",
        "substitute": f"Substitutes, from {night.facts('neighbours')['substitutes_from']}",
        "discovery": "Discoveries: complements never bought with it",
    }
    for kind, title in titles.items():
        rows = neighbours.loc[neighbours.kind == kind, ["neighbour_id", "name", "aisle", "score"]]
        if len(rows):
            lines += [
                "",
                title,
                columns_text(["id", "name", "aisle", "score"], rows.astype({"score": float}).round(3).to_numpy()),
            ]
    bundles = night.read(tables.PRODUCT_BUNDLES).query("focal_id == @product.product_id")
    lines += ["", f"Bundles as of {night.day}" if len(bundles) else f"It leads no bundle as of {night.day}."]
    lines += [f"  {bundle.rank}. + {bundle.addon_name}: {bundle.reason}" for bundle in bundles.itertuples()]
    return "\n".join(lines)


def explain(night: Night, first: str, second: str) -> str:
    """Each way round: its fate, and then the four steps that led to it."""
    products = load_products(night)
    a, b = (products.product_id[find_product(night, products, wanted)] for wanted in (first, second))
    pairs = look_up_or_measure(night, products, pd.DataFrame([(a, b), (b, a)], columns=PAIR).drop_duplicates())
    judge = Judge.load(night, products)
    scorer = Scorer.of(night, products, judge)
    bundles = scorer.score(pairs)
    bundles["reason"] = reasons(bundles, products, scorer.settings, scorer.knows_shoppers).to_pylist()
    bundles["verdict"] = judge(bundles.focal.to_numpy(), bundles.addon.to_numpy())
    bundles["label"] = bundles[ROWS].merge(scorer.verdicts, how="left").label
    is_doubted = (bundles.acceptance < AISLE_ACCEPTANCE).any()
    bundles["doubt"] = Measurer.load(night, products).of(bundles[ROWS]).doubt if is_doubted else Objection.NONE

    lines = []
    for bundle in bundles.itertuples():
        names = products.name[bundle.focal], products.name[bundle.addon]
        margin = night.config.affinity.min_lift
        lines += [
            f"{names[0]} ({bundle.focal_id}) + {names[1]} ({bundle.addon_id}), as of {night.day}",
            f"  {_fate(night, bundle)}",
            f"  {bundle.reason}",
            f"  Predict: new shoppers will buy the two together {bundle.lift:.1f} times as often as chance. Confidence that "
            f"it is over {margin:g} times: {bundle.confidence:.0%}. Evidence: {bundle.evidence}.",
            f"  Judge: {_judged(bundle)}.",
            f"  Terms: {_terms(bundle, scorer)}.",
            f"  Rank: its chance of add-to-cart is {bundle.p_add_to_cart:.1%}, between {bundle.p_low:.1%} and "
            f"{bundle.p_high:.1%} ({BASES[scorer.posterior.basis]}).",
        ]
    return "\n".join(lines)


def _doubt(bundle: Any) -> str:
    return (
        f"the shop's language model says that {LABELS[bundle.label]}"
        if pd.notna(bundle.label)
        else SENTENCES[bundle.doubt]
    )


def _judged(bundle: Any) -> str:
    if bundle.verdict or pd.notna(bundle.label):
        return SENTENCES[bundle.verdict] or _doubt(bundle)
    chance = f"the chance that a merchandiser would accept it is {bundle.acceptance:.0%}"
    return f"{chance}; the main doubt is that {_doubt(bundle)}" if bundle.acceptance < AISLE_ACCEPTANCE else chance


def _fate(night: Night, bundle: Any) -> str:
    def stored(table: tables.Table, column: str) -> Any:
        rows = night.read(table, [column], [("focal_id", "=", bundle.focal_id), ("addon_id", "=", bundle.addon_id)])
        return next(iter(rows[column].dropna()), None)

    settings, in_aisle = night.config.bundles, stored(tables.OUTCOMES, "outcome")
    places = [f"number {stored(tables.BUNDLES, 'rank')} in {bundle.aisle}"] if in_aisle == OFFERED else []
    if on_page := stored(tables.PRODUCT_BUNDLES, "rank"):
        places.append(f"number {on_page} on the main product's page")
    if not places:
        whys = [
            SENTENCES[bundle.objection],
            in_aisle,
            bundle.confidence < settings.page_bar and UNSURE,
            bundle.acceptance < LEAD_ACCEPTANCE and _doubt(bundle),
            bundle.loses and LOSES,
        ]
        return f"Not offered: {next(filter(None, whys), OUTRANKED)}."
    fate = f"Offered: {', and '.join(places)}."
    if in_aisle != OFFERED:
        is_weaker = bundle.confidence < settings.min_confidence or bundle.acceptance < AISLE_ACCEPTANCE
        fate += f" It is not in the aisle's list: {in_aisle or (WEAKER if is_weaker else UNSOLD)}."
    return fate


def _terms(bundle: Any, scorer: Scorer) -> str:
    money = scorer.terms.currency.text
    if bundle.objection and bundle.objection != bundle.verdict:
        return SENTENCES[bundle.objection]
    if pd.isna(bundle.bundle_price):
        return "it has no price"
    instead = f" instead of {money(bundle.list_price)}" if bundle.bundle_price < bundle.list_price else ""
    return f"it costs {money(bundle.bundle_price)}{instead}"
