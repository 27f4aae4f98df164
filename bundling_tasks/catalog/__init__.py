"""What a product is on a given day: variants, prices, stock, restrictions and aisles."""

from bundling_tasks.catalog.groups import Groups, group_products
from bundling_tasks.catalog.history import (
    PRICES,
    Snapshot,
    content_of,
    day_in_force,
    keep_snapshot,
    prices_on,
    say_if_too_early,
    snapshot_for,
    snapshots,
)
from bundling_tasks.catalog.listed_fit import ListedFit
from bundling_tasks.catalog.name_parts import parts_of_products
from bundling_tasks.catalog.prices import FURTHEST_FROM_PAID, list_price_over_paid
from bundling_tasks.catalog.products import (
    DESCRIBED,
    FOUND,
    NO_AISLE,
    complement_groups,
    find_product,
    has_category,
    in_vocabulary_order,
    listed_products,
    load_products,
    pair_keys,
    pair_rows,
    parent_ids,
    rows_of,
    shop_currency,
)
from bundling_tasks.catalog.restricted import restricted_kinds, restricted_products
from bundling_tasks.catalog.seasons import DUE, STOPPED
from bundling_tasks.catalog.sense import WRONG_WAY, Sense
from bundling_tasks.catalog.words import name_vectors, name_words

__all__ = [
    "DESCRIBED",
    "DUE",
    "FOUND",
    "FURTHEST_FROM_PAID",
    "Groups",
    "ListedFit",
    "NO_AISLE",
    "PRICES",
    "STOPPED",
    "Sense",
    "Snapshot",
    "WRONG_WAY",
    "complement_groups",
    "content_of",
    "day_in_force",
    "find_product",
    "group_products",
    "has_category",
    "in_vocabulary_order",
    "keep_snapshot",
    "list_price_over_paid",
    "listed_products",
    "load_products",
    "name_vectors",
    "name_words",
    "pair_keys",
    "pair_rows",
    "parent_ids",
    "parts_of_products",
    "prices_on",
    "restricted_kinds",
    "restricted_products",
    "rows_of",
    "say_if_too_early",
    "shop_currency",
    "snapshot_for",
    "snapshots",
]
