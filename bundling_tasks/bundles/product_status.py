"""Every product of the night, with what it sold, and why it leads no bundle if it leads none."""

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from bundling_tasks.bundles.accounts import refusals
from bundling_tasks.bundles.choosing import Choice
from bundling_tasks.bundles.limits import REACHED
from bundling_tasks.catalog import ROWS, STOPPED, with_rows
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night
from bundling_tasks.offers import SENTENCES

TOO_FEW = "Too few shoppers have bought it to tell what goes with it, and products like it give no add-on either."
UNSURE = "Nothing that would make a sensible add-on is bought with it so far beyond chance that we could be sure of it."
LEFT_OUT = "It is left out: input.exclude names it, or it was taken for a fee or the like (see input.merchandise)."


def product_status(night: Night, choice: Choice) -> pd.DataFrame:
    """The table ON_SALE."""
    scorer = choice.scorer
    on_sale = scorer.products[["product_id", "name", "aisle", "price", "views"]]
    on_sale = on_sale.assign(available=scorer.terms.available, cause=_causes(night, choice))
    left_out = night.read(tables.PRODUCTS, ["product_id", "name", "aisle", "price"], pc.field("excluded"))
    left_out = left_out[~left_out.product_id.isin(on_sale.product_id)].assign(views=0, available=False, cause=LEFT_OUT)
    products = pd.concat([on_sale, left_out], ignore_index=True) if len(left_out) else on_sale

    trade = night.read(tables.TRADE).set_index("product_id")
    is_counted = len(trade) > 0
    sold = trade.reindex(products.product_id).set_axis(products.index)
    at_list_price = (sold.unpriced_units * products.price.astype(float)).where(sold.unpriced_units.notna(), 0)
    revenue = (sold.revenue + at_list_price.fillna(0)).fillna(at_list_price)
    return products.assign(
        views=products.views.astype("Int64").where(np.full(len(products), night.facts("pairs")["by_views"])),
        orders=sold.orders.fillna(0).astype("Int64") if is_counted else None,
        revenue=scorer.terms.currency.rounded(revenue) if is_counted else None,
    )


def _causes(night: Night, choice: Choice) -> np.ndarray:
    """Of each product, the first that applies. It is None for one that has a page."""
    products, terms = choice.scorer.products, choice.scorer.terms
    has_page = np.bincount(choice.bundles.focal.to_numpy()[choice.on_pages], minlength=len(products)) > 0
    of_its_best = _of_best_addons(night, choice, ~has_page)
    causes = [
        (has_page, None),
        (~terms.in_stock, "It is out of stock."),
        (terms.rules.excluded, "An exclude rule covers it."),
        (terms.goods.in_bulk, "It has a minimum order of several."),
        (terms.goods.by_weight, "It is sold by weight or length, so a bundle would have no one price."),
        ((products.season == STOPPED).to_numpy(), "It has stopped selling."),
        (pd.notna(of_its_best), of_its_best),
        (products.purchases.to_numpy() < choice.scorer.settings.min_shoppers, TOO_FEW),
    ]
    found = np.full(len(products), UNSURE, object)
    for applies, cause in reversed(causes):
        found[applies] = cause[applies] if isinstance(cause, np.ndarray) else cause
    return found


def _of_best_addons(night: Night, choice: Choice, is_wanted: np.ndarray) -> np.ndarray:
    """Why each wanted product's best add-on is refused: by the terms if the judge let one through, or else by the judge."""
    products, bundles = choice.scorer.products, choice.bundles
    could_lead = bundles.may_lead & bundles.is_likely & is_wanted[bundles.focal]
    refused = bundles.loc[could_lead, [*ROWS, "objection", "loses"]].drop_duplicates("focal")
    doubted = with_rows(products, night.read(tables.DOUBTED))
    doubted = doubted[is_wanted[doubted.focal]]

    causes, names = np.full(len(products), None, object), products.name.to_numpy(object)
    whys = [(doubted, SENTENCES[doubted.objection]), (refused, refusals(refused).replace("", REACHED).to_numpy())]
    for pairs, why in whys:
        causes[pairs.focal] = "Its best add-on, " + names[pairs.addon] + ", is not offered, because " + why + "."
    return causes
