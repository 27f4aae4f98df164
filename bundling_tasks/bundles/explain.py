"""`bundling show` and `bundling explain`: one product's partners, and one pair's fate."""

import pandas as pd

from bundling_tasks.bundles.ranking import OFFERED
from bundling_tasks.bundles.reasons import reason
from bundling_tasks.bundles.scoring import Scorer
from bundling_tasks.catalog import find_product, load_products
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night
from bundling_tasks.core.tables.partners import PAIR
from bundling_tasks.core.terminal import columns_text
from bundling_tasks.partners import look_up_or_measure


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
    products = load_products(night)
    a, b = (products.product_id[find_product(night, products, wanted)] for wanted in (first, second))
    pairs = look_up_or_measure(night, products, pd.DataFrame([(a, b), (b, a)], columns=PAIR).drop_duplicates())
    scorer = Scorer.of(night)
    bundles, money = scorer.score(pairs), scorer.offer.currency.text
    outcomes = night.read(tables.OUTCOMES, filters=[("focal_id", "in", [a, b])]).set_index(PAIR).outcome
    ranks = night.read(tables.BUNDLES).set_index(PAIR)["rank"]
    on_pages = night.read(tables.PRODUCT_BUNDLES, filters=[("focal_id", "in", [a, b])]).set_index(PAIR)["rank"]
    lines = []
    for bundle in bundles.itertuples():
        pair = bundle.focal_id, bundle.addon_id
        unlisted = "other add-ons suit it better"
        outcome = outcomes.get(pair, bundle.outcome or unlisted)
        places = [f"number {ranks[pair]} in {bundle.aisle}"] if outcome == OFFERED else []
        places += [f"number {on_pages[pair]} on the main product's page"] if pair in on_pages else []
        verdict = f"Offered: {', and '.join(places)}." if places else f"Not offered: {outcome}."
        if places and outcome != OFFERED:
            verdict += f" It is not in the aisle's list: {outcome}."
        if places and pd.notna(bundle.bundle_price):
            instead = f" instead of {money(bundle.list_price)}" * (bundle.bundle_price < bundle.list_price)
            verdict += f" It costs {money(bundle.bundle_price)}{instead}."
        source = (
            "from your own test"
            if bundle.basis == "experiment"
            else "a guess: a published study's usual rate, moved by our own score"
        )
        lines += [
            f"{bundle.focal_name} ({bundle.focal_id}) + {bundle.addon_name} ({bundle.addon_id}), as of {night.day}",
            f"  {verdict}",
            f"  {reason(bundle, night.config.bundles)}",
            f"  Confidence that the two go together: {bundle.confidence:.0%}. Evidence: {bundle.evidence}.",
            f"  Chance of add-to-cart: {bundle.p_add_to_cart:.1%}, between {bundle.p_low:.1%} and {bundle.p_high:.1%} ({source}).",
        ]
    return "\n".join(lines)
