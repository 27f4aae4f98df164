"""The approved sets, multi-buys and pairs with a choice or one price, under tonight's terms."""

from typing import Any

import numpy as np
import pandas as pd

from bundling_tasks.catalog import Promoter, day_in_force, records_of
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night
from bundling_tasks.core.money import net_of_tax
from bundling_tasks.offers import Objection, Terms
from bundling_tasks.offers.objections import GUESSES
from bundling_tasks.offers.places import Promotion, place_of_each_unit, with_choices, write_places
from bundling_tasks.offers.promotions import judge, savings, whole_price

OF_THE_RULE = ["number", "rule", "campaign", "in_force", "decided_by", "decided_at"]


def approved_promotions(night: Night, products: pd.DataFrame, terms: Terms) -> pd.DataFrame:
    """The table PROMOTIONS."""
    rules, day = night.read(tables.RULES), str(day_in_force(night))
    rules = rules[rules.places.notna() & (rules.end.fillna(day) >= day)]
    if rules.empty:
        return tables.PROMOTIONS.empty()
    promoter, rows = Promoter(night, products), []
    for rule in records_of(rules):
        promotion = promoter.promotion(rule)
        choices = promoter.rows_of(promotion.places)
        places = with_choices(
            promotion, [list(promoter.rows[kept]) for kept in _sensible(terms, promotion, choices)]
        ).places
        about: dict[str, Any] = {"offer_id": promotion.id, "kind": promotion.kind.value, "name": promotion.name}
        about |= {"focal_id": promotion.main, "places": write_places(places), "price": promotion.price}
        about |= {"first_day": rule["start"], "last_day": rule["end"]}
        about |= {"value": promotion.share, "currency": terms.currency.shown}
        rows.append({name: rule[name] for name in OF_THE_RULE} | about | quote(terms, promotion, choices))
    return pd.DataFrame(rows)


def _sensible(terms: Terms, promotion: Promotion, choices: list[np.ndarray]) -> list[np.ndarray]:
    """The catalogue's facts, such as fit, are the night's to judge. The service judges the rest again."""
    main, *addons = choices
    if promotion.pinned or not len(main):
        return choices
    verdicts = (terms.judge(np.full(len(rows), main[0]), rows) if len(rows) else rows for rows in addons)
    allowed = [Objection.NONE, *GUESSES]
    return [main, *(rows[np.isin(verdict, allowed)] for rows, verdict in zip(addons, verdicts, strict=True))]


def quote(terms: Terms, promotion: Promotion, choices: list[np.ndarray]) -> dict[str, Any]:
    """Its `problem`, and its amounts with the first choice in each place."""
    verdict = judge(terms, promotion, choices)
    found: dict[str, Any] = {"problem": verdict.objection.sentence or None, "choices": sum(map(len, verdict.choices))}
    amounts = dict.fromkeys(["list_price", "bundle_price", "margin"], np.nan)
    if verdict.objection != Objection.NOT_LISTED:
        pricing = terms.pricing
        units = np.array([verdict.choices[place][0] for place in place_of_each_unit(promotion.places)])
        prices = np.nan_to_num(pricing.price[units])
        capped, listed = promotion._replace(share=verdict.share), prices.tolist()
        paid = prices - savings(capped, whole_price(terms, promotion), listed, listed, [True] * len(units))
        margin = np.round((net_of_tax(paid, pricing.tax_rate[units]) - pricing.cost[units]).sum())
        amounts = {"list_price": prices.sum(), "bundle_price": paid.sum(), "margin": margin}
    found["discount"] = verdict.share if promotion.price is None else np.nan
    return found | {name: float(terms.currency.from_units(each)) for name, each in amounts.items()}
