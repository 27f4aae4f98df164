"""What may be sold tonight, beside the ranked lists: the blocked pairs and the approved bundles."""

import numpy as np
import pandas as pd

from bundling_tasks.bundles.limits import REACHED, Limits
from bundling_tasks.bundles.scoring import Scorer
from bundling_tasks.catalog import ROWS, day_in_force, load_rules, pair_keys, with_rows
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night, Output
from bundling_tasks.core.tables import APPROVING, PAIR
from bundling_tasks.offers import APART, SENTENCES, Objection, Terms
from bundling_tasks.partners import MEASURES, look_up_or_measure, stacked

DECIDED = [*PAIR, "rule", "decided_by", "decided_at", "in_force"]
PRICES = ["discount", "list_price", "bundle_price", "margin"]


def approvals(night: Night, scorer: Scorer, pairs: pd.DataFrame, limits: Limits) -> pd.DataFrame:
    """Each pair that is approved or pinned, now or from a later day, scored. `pairs` are those that are measured already.

    They take their places under the `limits` before any other bundle: pins first, and then in the order of the rules.
    """
    products, rules, day = scorer.products, load_rules(night), str(day_in_force(night))
    chosen = rules[rules.rule.isin(APPROVING) & (rules.end.fillna(day) >= day)].rename(
        columns={"product_id": "focal_id"}
    )
    chosen = chosen.sort_values(["in_force", "rule"], ascending=False, kind="stable").drop_duplicates(PAIR)
    chosen = with_rows(products, chosen[DECIDED])

    keys = pair_keys(products, chosen)
    known = pairs.loc[pd.Series(pair_keys(products, pairs)).isin(keys).to_numpy(), MEASURES]
    unknown = chosen.loc[~np.isin(keys, pair_keys(products, known)), PAIR]
    measured = [look_up_or_measure(night, products, unknown)[MEASURES]] if len(unknown) else []
    scored = scorer.score(chosen.merge(stacked([known, *measured]), on=ROWS).astype(dict.fromkeys(ROWS, int)))

    # The catalogue's facts are the night's to judge. The service judges the rest again, on the terms of its minute.
    verdict = scorer.terms.judge(scored.focal.to_numpy(), scored.addon.to_numpy())
    scored["may_be_served"] = (verdict == Objection.NONE) | (scored.rule == "pin")
    scored["problem"] = [why or None for why in SENTENCES[scored.objection]]
    asking = scored[scored.may_be_served]
    over_limit = asking.index[~limits.admits(asking.assign(pinned=asking.rule == "pin"))]
    scored.loc[over_limit, "may_be_served"] = False
    scored.loc[over_limit, "problem"] = REACHED
    return scored


def write_on_sale(out: Output, scorer: Scorer, decided: pd.DataFrame, scored: pd.DataFrame, on_pages: pd.Index) -> None:
    """`decided` are the `approvals`. `on_pages` are those of the `scored` pairs that products' pages list, best first."""
    products, terms = scorer.products, scorer.terms
    out.write(tables.BLOCKED, _blocked(products, terms, scored))
    out.write(tables.ADVICE, decided[decided.may_be_served])
    out.write(tables.APPROVED, _approved(scorer, decided[decided.in_force], scored[ROWS].take(on_pages)))


def _blocked(products: pd.DataFrame, terms: Terms, scored: pd.DataFrame) -> pd.DataFrame:
    """A rule with scopes may cover millions of pairs. Only those that could have been on offer are listed."""
    rules, ids = terms.rules, products.product_id.to_numpy()
    focal = np.r_[np.array([pair.focal for pair in rules.pairs], int), scored.focal]
    addon = np.r_[np.array([pair.addon for pair in rules.pairs], int), scored.addon]
    is_blocked = rules.blocks(focal, addon) | rules.covers(APART, focal, addon)
    first, second = ids[focal[is_blocked]], ids[addon[is_blocked]]
    both_ways = pd.DataFrame({"product_id": np.r_[first, second], "other_id": np.r_[second, first]})
    return both_ways.drop_duplicates().sort_values(["product_id", "other_id"])


def _approved(scorer: Scorer, decided: pd.DataFrame, on_pages: pd.DataFrame) -> pd.DataFrame:
    """A bundle stays approved when a night ranks it lower."""
    products, focal, addon = scorer.products, decided.focal.to_numpy(), decided.addon.to_numpy()
    on_pages = on_pages[on_pages.focal.isin(focal)]
    place = pd.Series(np.arange(len(on_pages)), pair_keys(products, on_pages)).reindex(pair_keys(products, decided))
    rows = decided[[*DECIDED, *PRICES, "problem"]].assign(
        aisle=products.aisle.to_numpy()[focal],
        focal_name=products.name.to_numpy()[focal],
        addon_name=products.name.to_numpy()[addon],
        currency=scorer.terms.currency.shown,
        place=place.to_numpy(),
    )
    return rows.sort_values(["focal_id", "rule", "place"], ascending=[True, False, True])
