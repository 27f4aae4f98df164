"""`bundling export shopify`, `woocommerce` and `magento`: each product's add-ons, for the platform's own importer.

A file holds only the columns that name a product and its links, since an importer overwrites every column it is given.
"""

import logging
import re
from collections.abc import Callable

import pandas as pd

from bundling_tasks.bundles import load_rules
from bundling_tasks.core import tables
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.core.lake import Night
from bundling_tasks.core.tables import PAIR

log = logging.getLogger(__name__)

COMPLEMENTARY = (
    "Complementary products (product.metafields.shopify--discovery--product_recommendation.complementary_products)"
)
SHOPIFY_MOST = 10  # that the field holds
Links = dict[str, list[str]]  # by product, the platform's ids of other products


def storefront_file(night: Night, platform: str, everything: bool = False) -> pd.DataFrame:
    rules, approved = load_rules(night), night.read(tables.APPROVED)
    if everything or not rules.rule.isin(["approve", "pin"]).any():
        if not everything:
            log.warning("No bundle has been approved or pinned yet, so this file holds all of the night's.")
        pairs = night.read(tables.PRODUCT_BUNDLES).sort_values(["focal_id", "rank"])
    else:
        for row in approved[approved.problem.notna()].itertuples():
            log.warning("Left out %s + %s, because %s.", row.focal_name, row.addon_name, row.problem)
        pairs = approved[approved.problem.isna()]
    blocks = rules.loc[rules.in_force & (rules.rule == "block"), ["product_id", "addon_id"]]
    return import_rows(platform, night.read(tables.PRODUCTS), pairs[PAIR], blocks)


def import_rows(platform: str, products: pd.DataFrame, pairs: pd.DataFrame, blocks: pd.DataFrame) -> pd.DataFrame:
    theirs = products[(products.platform == platform).fillna(False) & products.platform_id.notna()]
    if theirs.empty and platform == "magento":
        log.warning("The catalogue is not Magento's own export, so its product ids are taken to be Magento's SKUs.")
        theirs = products.assign(platform_id=products.product_id, platform_links=None)
    elif theirs.empty:
        raise BundlingError(
            f"The catalogue does not hold {platform}'s own ids. Set input.catalog to the product export of "
            f"{platform}, with all its columns, and run the night again."
        )
    theirs = theirs.set_index("product_id", drop=False)
    ids = theirs.platform_id.to_dict()
    ours: Links = {}
    for focal, addon in pairs.to_numpy():
        if focal in ids and addon in ids and "," not in ids[addon]:  # a comma would split the id in two
            ours.setdefault(focal, []).append(ids[addon])
        else:
            log.warning("Left out %s + %s: one of them has no id that %s can import.", focal, addon, platform)
    blocked: Links = {}
    for first, second in (*blocks.to_numpy(), *blocks.to_numpy()[:, ::-1]):
        if first in ids and second in ids:
            blocked.setdefault(first, []).append(ids[second])
    return WRITERS[platform](theirs, ours, blocked)


def _existing(products: pd.DataFrame, separator: str) -> Links:
    cells = products.platform_links.dropna().to_dict()
    return {key: [link.strip() for link in re.split(separator, cell) if link.strip()] for key, cell in cells.items()}


def _merged(existing: Links, ours: Links, blocked: Links) -> Links:
    """An import replaces a product's list, so the links that the shop has stay first, unless a rule blocks them."""
    touched = ours.keys() | {key for key in blocked if set(blocked[key]) & set(existing.get(key, ()))}
    return {
        key: [
            link
            for link in dict.fromkeys(existing.get(key, []) + ours.get(key, []))
            if link not in blocked.get(key, ())
        ]
        for key in sorted(touched)
    }


def _shopify(products: pd.DataFrame, ours: Links, blocked: Links) -> pd.DataFrame:
    """The importer demands the title. With any variant's column, it would also rebuild the variants."""
    rows = [
        (products.platform_id[key], products.platform_title[key], "; ".join(links[:SHOPIFY_MOST]))
        for key, links in _merged(_existing(products, ";"), ours, blocked).items()
    ]
    return pd.DataFrame(rows, columns=["Handle", "Title", COMPLEMENTARY])


def _woocommerce(products: pd.DataFrame, ours: Links, blocked: Links) -> pd.DataFrame:
    """By number, since the importer makes a new product of any SKU that it does not know."""
    numbers = products.platform_id.to_dict()
    existing = {
        key: [link[3:] if re.fullmatch(r"id:\d+", link) else numbers.get(link, f"sku:{link}") for link in links]
        for key, links in _existing(products, r"(?<!\\),").items()
    }
    rows = [
        (numbers[key], ", ".join(link[4:] if link.startswith("sku:") else f"id:{link}" for link in links))
        for key, links in _merged(existing, ours, blocked).items()
    ]
    return pd.DataFrame(rows, columns=["ID", "Cross-sells"])


def _magento(products: pd.DataFrame, ours: Links, blocked: Links) -> pd.DataFrame:
    """Add/Update adds links and removes none, so the file holds the new ones, placed after those that are there."""
    existing, rows = _existing(products, ","), []
    for key in sorted(blocked):
        for link in set(blocked[key]) & set(existing.get(key, ())):
            log.warning("%s is blocked as a cross-sell of %s. Remove it in Magento: an import cannot.", link, key)
    for key in sorted(ours):
        there = existing.get(key, [])
        if new := [link for link in ours[key] if link not in there]:
            places = range(len(there) + 1, len(there) + len(new) + 1)
            rows.append((products.platform_id[key], ",".join(new), ",".join(map(str, places))))
    return pd.DataFrame(rows, columns=["sku", "crosssell_skus", "crosssell_position"])


WRITERS: dict[str, Callable[[pd.DataFrame, Links, Links], pd.DataFrame]] = {
    "shopify": _shopify,
    "woocommerce": _woocommerce,
    "magento": _magento,
}
