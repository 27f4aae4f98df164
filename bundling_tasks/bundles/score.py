"""The `score` stage: price, score and rank the pool under tonight's stock and rules."""

import numpy as np
import pandas as pd

from bundling_tasks.aisle_model.posterior import Posterior
from bundling_tasks.bundles.features import describe
from bundling_tasks.bundles.offer import Offer, in_scope, load_rules
from bundling_tasks.bundles.pool import PAIR, load_pool, measured
from bundling_tasks.bundles.ranking import OFFERED, choose
from bundling_tasks.bundles.reasons import reason
from bundling_tasks.embeddings.lists import complement_groups
from bundling_tasks.errors import BundlingError
from bundling_tasks.inputs.rules import PAIR_RULES
from bundling_tasks.lake import Night, Output
from bundling_tasks.products import load_products, rows_of

PUBLISHED = [
    "aisle", "rank", "focal_id", "focal_name", "addon_id", "addon_name", "bundle_type", "list_price", "bundle_price",
    "margin", "complementarity", "substitutability", "co_purchases", "p_add_to_cart", "p_low", "p_high", "basis",
    "reason", "addon_aisle", "discount", "affinity",
]  # fmt: skip
WORTH = {"revenue": ("bundle_price", "prices"), "profit": ("margin", "prices and costs")}


def run(night: Night, out: Output) -> None:
    settings = night.config.bundles
    products, rules = load_products(night), load_rules(night)
    offer, posterior = Offer(products, rules, settings.discount), Posterior.load(night)
    pins = offer.pins[["product_id", "addon_id"]].rename(columns={"product_id": "focal_id"})
    arms = measured(night, products, night.read("candidates", "candidates", PAIR))
    pool = [load_pool(night), arms, *([measured(night, products, pins)] if len(pins) else [])]
    pool = pd.concat([frame[pool[0].columns] for frame in pool if len(frame)]).drop_duplicates(PAIR)
    bundles = score_bundles(night, pool, products, offer, posterior)

    bundles["worth"] = bundles.p_add_to_cart * bundles.boost
    if settings.rank_by in WORTH:
        column, needs = WORTH[settings.rank_by]
        if bundles[column].isna().all():
            raise BundlingError(
                f'bundles.rank_by is "{settings.rank_by}", but the catalogue has no {needs}. Add them, or rank by "add_to_cart".'
            )
        bundles["worth"] *= bundles[column]
    order = ["pinned", "worth", "p_add_to_cart", *PAIR]
    bundles = bundles.sort_values(order, ascending=[False, False, False, True, True], ignore_index=True)
    allowed = bundles[bundles.outcome == ""]
    bundles.loc[allowed.index, "outcome"] = choose(allowed, offer.values["limit"], settings)

    ranked = _published(night, bundles[bundles.outcome == OFFERED], "aisle")
    # Each product's own list obeys limit rules too, but not the rules that keep an aisle's list varied.
    limit = offer.values["limit"]
    per_product = allowed.groupby("i").head(settings.per_product)
    per_product = per_product[per_product.pinned | (per_product.groupby("j").cumcount() < limit[per_product.j])]
    per_product = per_product[per_product.pinned | (per_product.groupby("i").cumcount() < limit[per_product.i])]
    out.write("bundles", ranked)
    out.write("product_bundles", _published(night, per_product, "focal_id"))
    out.write("discoveries", _published(night, _best_discoveries(allowed, offer, night), "aisle"))
    out.write("outcomes", bundles[[*PAIR, "outcome"]])
    out.write("discounts", _discounts(bundles[bundles.outcome == OFFERED], products, offer, posterior))
    out.write("rule_results", _rule_results(rules, products, bundles, out))
    out.facts = {"basis": posterior.basis, "pool": len(bundles), "aisles": ranked.aisle.nunique()}
    _say_what_is_missing(night, products[products.in_vocabulary], out)


def score_bundles(
    night: Night, pairs: pd.DataFrame, products: pd.DataFrame, offer: Offer, posterior: Posterior
) -> pd.DataFrame:
    """Measured pairs with their prices, add-to-cart probability, and in `outcome` any objection to offering them."""
    pairs = pairs.assign(i=rows_of(products, pairs.focal_id), j=rows_of(products, pairs.addon_id))
    pairs = pairs[(pairs.i >= 0) & (pairs.j >= 0)].reset_index(drop=True)
    i, j = pairs.i.to_numpy(), pairs.j.to_numpy()
    name, aisle, purchases = (products[column].to_numpy() for column in ("name", "aisle", "purchases"))
    category = complement_groups(products)
    kinds = [category[i] == category[j], (pairs.co_purchases == 0) & (aisle[i] != aisle[j])]
    baskets = night.facts("pairs")["purchase"]
    # Chance allows for basket size: two products meet more often in a shop whose baskets are large.
    chance = purchases[i] * purchases[j] * 2 * baskets["pairs"] / (baskets["baskets"] * baskets["mean"]) ** 2
    bundles = pairs.assign(
        aisle=aisle[i],
        addon_aisle=aisle[j],
        focal_name=name[i],
        addon_name=name[j],
        bundle_type=np.select(kinds, ["variety", "discovery"], "complement"),
        times_chance=pairs.co_purchases / np.maximum(chance, 1e-9),
        alike=pairs.substitutability > posterior.scaling.centre["substitutability"],
        basis=posterior.basis,
        pinned=offer.pinned(i, j),
        boost=offer.boost[i] * offer.boost[j],
        outcome=offer.objection(i, j),
        **offer.prices(i, j),
    )
    bundles = bundles.join(posterior.predict(describe(bundles, products)))
    tested = night.read("readout", "bundles") if night.has("readout", "bundles") else None
    if tested is None:
        return bundles.assign(viewers=0, carts=0)
    tested = tested[tested.trusted].groupby(PAIR)[["viewers", "carts"]].sum()
    return bundles.join(tested, on=PAIR).fillna({"viewers": 0, "carts": 0}).astype({"viewers": int, "carts": int})


def _published(night: Night, bundles: pd.DataFrame, within: str) -> pd.DataFrame:
    from_views = night.facts("neighbours")["substitutes_from"] == "views"
    reasons = pd.Series([reason(bundle, from_views) for bundle in bundles.itertuples()], bundles.index, "string")
    bundles = bundles.assign(rank=bundles.groupby(within).cumcount() + 1, reason=reasons)
    measures = dict.fromkeys(["complementarity", "substitutability", "affinity"], float)
    bundles = bundles.sort_values([within, "rank"])[PUBLISHED].astype(measures)
    return bundles.round(dict.fromkeys(measures, 4))


def _best_discoveries(allowed: pd.DataFrame, offer: Offer, night: Night) -> pd.DataFrame:
    new = allowed[(allowed.bundle_type == "discovery") & (allowed.appeal > 0)]
    settings = night.config.bundles.model_copy(update={"per_aisle": 10})
    return new[np.array(choose(new, offer.values["limit"], settings), object) == OFFERED]


def _discounts(bundles: pd.DataFrame, products: pd.DataFrame, offer: Offer, posterior: Posterior) -> pd.DataFrame:
    """What each aisle's listed bundles would earn for each 1,000 viewers, at each discount that was tested."""
    column, measure = ("margin", "profit") if bundles.margin.notna().any() else ("bundle_price", "revenue")
    rows = []
    for level in posterior.discounts:
        priced = bundles.assign(**offer.prices(bundles.i.to_numpy(), bundles.j.to_numpy(), level))
        chance = posterior.predict(describe(priced, products)).p_add_to_cart
        earned = pd.DataFrame({"p_add_to_cart": chance, "per_1000_viewers": 1000 * chance * priced[column]})
        rows.append(earned.groupby(priced.aisle).mean().dropna().reset_index().assign(discount=level, measure=measure))
    columns = ["aisle", "discount", "measure", "p_add_to_cart", "per_1000_viewers"]
    table = pd.concat(rows, ignore_index=True)[columns] if rows else pd.DataFrame(columns=columns)
    return table.assign(recommended=table.per_1000_viewers == table.groupby("aisle").per_1000_viewers.transform("max"))


def _rule_results(rules: pd.DataFrame, products: pd.DataFrame, bundles: pd.DataFrame, out: Output) -> pd.DataFrame:
    pinned = bundles[bundles.pinned].set_index(PAIR).outcome
    results = []
    for rule in rules.itertuples():
        scope = in_scope(products, rule)
        problem = ""
        if not scope.any() or (rule.rule in PAIR_RULES and not (products.product_id == rule.addon_id).any()):
            problem = "matches nothing in the catalogue; check its spelling"
        elif (
            rule.in_force
            and rule.rule == "pin"
            and (why := pinned.get((rule.product_id, rule.addon_id), OFFERED)) != OFFERED
        ):
            problem = f"is not offered, because {why}"
        elif rule.rule == "min_margin" and (unknown := int(products.cost[scope].isna().sum())):
            problem = f"cannot be checked for {unknown:,} products that have no cost"
        cells = [getattr(rule, name) for name in ("product_id", "addon_id", "brand", "category", "aisle", "department")]
        about = ", ".join(cell for cell in cells if pd.notna(cell)) or "everything"
        if problem and rule.in_force:
            out.note(f"Rule {rule.number} ({rule.rule} {about}) {problem}.")
        result = problem or ("applied" if rule.in_force else "not in force on this date")
        results.append((rule.number, rule.rule, about, int(scope.sum()), result))
    return pd.DataFrame(results, columns=["number", "rule", "applies_to", "products", "result"])


def _say_what_is_missing(night: Night, vocabulary: pd.DataFrame, out: Output) -> None:
    listed = night.read("catalog", "products", ["price"]).price.notna().any()
    if not listed:
        out.note(
            "The catalogue has no prices, so each product's is the median of what shoppers paid."
            if vocabulary.price.notna().any()
            else "Neither the catalogue nor the events have prices, so bundles have none."
        )
    if vocabulary.cost.isna().all():
        out.note("The catalogue has no costs, so margins are empty and no bundle is checked for a loss.")
    if absent := [f"{column}s" for column in ("brand", "rating") if vocabulary[column].isna().all()]:
        out.note(f"The catalogue has no {' or '.join(absent)}, so the ranking does without them.")
