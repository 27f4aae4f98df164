"""The sets that are proposed under tonight's terms. A set stands on its focal's pair with each of its add-ons."""

from itertools import permutations

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bundling_tasks.bundles.choosing import Choice
from bundling_tasks.bundles.profit.advice import STEP
from bundling_tasks.bundles.profit.margin import FEWEST_ORDERS
from bundling_tasks.bundles.scoring import Scorer
from bundling_tasks.catalog import ROWS, pair_keys
from bundling_tasks.core import tables
from bundling_tasks.core.config import ranking
from bundling_tasks.core.lake import Night
from bundling_tasks.core.money import net_of_tax, saved_units
from bundling_tasks.offers import APART, LEAST_SAVING, Objection, first_objection
from bundling_tasks.offers.promotions import WHOLE, losses
from bundling_tasks.partners.sets import SET_ROWS
from bundling_tasks.partners.verdicts import NOT_TOGETHER

SIZES = {3: "three", 4: "four"}
NO_DISCOUNT = " No discount, since it is unlikely to win enough extra sales to pay for itself."


def proposed_sets(night: Night, choice: Choice) -> pd.DataFrame:
    """The table SETS."""
    scorer, stored = choice.scorer, night.arrow(tables.LIKELY_SETS)
    sets = stored.drop_columns(tables.SET_IDS).to_pandas()
    ids = pa.concat_arrays([stored[name].combine_chunks().cast(pa.string()) for name in tables.SET_IDS])
    found = pc.index_in(ids, scorer.texts["product_id"]).fill_null(-1).to_numpy().astype(int)
    sets = sets.assign(**dict(zip(SET_ROWS, np.split(found, len(SET_ROWS)), strict=True)))
    size = sum(stored[name].is_valid().to_numpy() for name in tables.SET_IDS)
    pairs = _sound_pairs(choice, sets)
    offered = [_offered(sets[size == each], SET_ROWS[:each], pairs, scorer) for each in SIZES] if len(pairs) else []
    if not any(map(len, offered)):
        return tables.SETS.empty()

    sets = pd.concat([each for each in offered if len(each)]).sort_index()
    sets = sets.sort_values(["focal", "worth"], ascending=[True, False], kind="stable")
    sets["rank"] = sets.groupby("focal").cumcount() + 1
    sets = sets[sets["rank"] <= ranking.SETS_LISTED].copy()
    for side in SET_ROWS:
        rows = np.ma.masked_less(sets[side].to_numpy(), 0)
        for column, text in {f"{side}_id": "product_id", f"{side}_name": "name"}.items():
            sets[column] = pd.arrays.ArrowStringArray(scorer.texts[text].take(rows))
    aisle = scorer.products.aisle.to_numpy()[sets.focal]
    return sets.assign(aisle=aisle, affinity=sets.affinity.round(4), currency=scorer.terms.currency.shown)


def _sound_pairs(choice: Choice, sets: pd.DataFrame) -> pd.DataFrame:
    """The `discount` and the `boost` of those of the sets' pairs that could be on a list tonight, by their keys."""
    products, allowed = choice.scorer.products, choice.allowed
    allowed = allowed.loc[np.isin(allowed.focal, sets.focal), ROWS]
    wanted = np.concatenate(
        [pair_keys(products, sets.assign(addon=sets[side])[sets[side] >= 0]) for side in SET_ROWS[1:]]
    )
    pairs = choice.bundles.take(allowed.index[pd.Series(pair_keys(products, allowed)).isin(wanted)])
    # A second opinion may have taken the judge's place; and a pair's pin lets no restricted add-on into a set.
    pairs = pairs[(pairs.acceptance >= ranking.SET_ACCEPTANCE) & ~choice.scorer.terms.held_back[pairs.addon]]
    return choice.scorer.score(pairs, ["discount", "boost"]).set_axis(pair_keys(products, pairs))


def _offered(sets: pd.DataFrame, sides: list[str], pairs: pd.DataFrame, scorer: Scorer) -> pd.DataFrame:
    """Of sets that are of one size, those that may be offered, with their figures."""
    terms, units = scorer.terms, sets[sides].to_numpy()
    keys = units[:, :1] * len(scorer.products) + units[:, 1:]
    pair = pairs.index.get_indexer(keys.ravel()).reshape(keys.shape)
    stands = (units >= 0).all(axis=1) & (pair >= 0).all(axis=1) & ~_are_kept_apart(units[:, 1:], scorer)
    sets, units, pair = sets[stands], units[stands], pair[stands]

    # The least of its pairs' discounts pays for each of them, and a rule that bounds one bounds the set.
    discount = (np.floor(pairs.discount.to_numpy()[pair].min(axis=1) / STEP + WHOLE) * STEP).round(2)
    price = terms.pricing.price[units]
    discount[saved_units(price[:, 1:], discount[:, None]).sum(axis=1) < LEAST_SAVING] = 0
    shares = discount[:, None] * (np.arange(len(sides)) > 0)
    saving = saved_units(price, shares)
    margins = net_of_tax(price - saving, terms.pricing.tax_rate[units]) - terms.pricing.cost[units]

    orders = scorer.products.purchases.to_numpy()[units[:, 0]]
    anyway = (sets.co_purchases / np.maximum(orders, 1)).where(orders >= FEWEST_ORDERS)
    given = 100 * anyway * net_of_tax(saving, terms.pricing.tax_rate[units]).sum(axis=1)
    left = margins[:, 1:].sum(axis=1)
    figures = {
        "discount": discount,
        "list_price": terms.currency.from_units(price.sum(axis=1)),
        "bundle_price": terms.currency.from_units((price - saving).sum(axis=1)),
        "margin": terms.currency.from_units(margins.sum(axis=1).round()),
        "bought_anyway": anyway.round(4),
        "break_even_sales": (given / np.where(left > 0, left, np.nan)).round(2),
        "worth": sets.affinity * pairs.boost.to_numpy()[pair].prod(axis=1),
    }
    sets = sets.assign(**figures)[first_objection(losses(terms, units, shares)) == Objection.NONE]
    return sets.assign(reason=_reasons(sets, SIZES[len(sides)], scorer))


def _are_kept_apart(addons: np.ndarray, scorer: Scorer) -> np.ndarray:
    """Whether a rule, a kit or a second opinion parts any two of each row's add-ons."""
    rules, verdicts = scorer.terms.rules, scorer.verdicts
    refused = pair_keys(scorer.products, verdicts[verdicts.label.isin(NOT_TOGETHER)])
    are_apart = np.zeros(len(addons), bool)
    for first, second in permutations(addons.T, 2):
        are_apart |= rules.covers("block", first, second) | rules.covers(APART, first, second)
        are_apart |= np.isin(first * len(scorer.products) + second, refused)
    return are_apart


def _reasons(sets: pd.DataFrame, size: str, scorer: Scorer) -> list[str]:
    """As a pair's, they cite only what was counted among enough shoppers."""

    def reason(baskets: int, shoppers: int, discount: float) -> str:
        by_whom = f" by {shoppers:,} shoppers" * scorer.knows_shoppers
        sentence = f"All {size} were bought together in {baskets:,} baskets{by_whom}."
        if shoppers < scorer.settings.min_shoppers:
            sentence = (
                f"Too few have bought all {size} to count, but each add-on goes with the main product and the rest."
            )
        return sentence + NO_DISCOUNT * (discount == 0)

    return list(map(reason, sets.co_purchases.tolist(), sets.shoppers.tolist(), sets.discount.tolist()))
