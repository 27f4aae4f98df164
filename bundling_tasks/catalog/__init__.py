"""What a product is on a given day: variants, prices, stock, restrictions and aisles."""

from bundling_tasks.catalog.decisions import clicks
from bundling_tasks.catalog.found_aisles import find_aisles
from bundling_tasks.catalog.history import (
    PRICES,
    Snapshot,
    content_of,
    day_in_force,
    keep_snapshots,
    prices_on,
    say_if_too_early,
    snapshot_for,
    snapshots,
)
from bundling_tasks.catalog.name_parts import parts_of_products
from bundling_tasks.catalog.prices import FURTHEST_FROM_PAID, list_price_over_paid
from bundling_tasks.catalog.products import (
    ROWS,
    complement_groups,
    find_product,
    has_category,
    is_code,
    listed_products,
    load_products,
    median_line_price,
    pair_keys,
    pair_rows,
    parent_ids,
    rows_of,
    rows_of_numbers,
    shop_currency,
    with_found_aisles,
    with_ids,
    with_rows,
)
from bundling_tasks.catalog.restricted import restricted_kinds, restricted_products
from bundling_tasks.catalog.rule_places import Promoter
from bundling_tasks.catalog.rules import load_rules, records_of, todays_rules
from bundling_tasks.catalog.scopes import in_scope, names_a_pair, over_products, rulebook_of
from bundling_tasks.catalog.seasons import DUE, STOPPED
from bundling_tasks.catalog.words import name_vectors, name_words
from bundling_tasks.core.tables import FOUND, NO_AISLE

__all__ = [
    "DUE",
    "FOUND",
    "FURTHEST_FROM_PAID",
    "NO_AISLE",
    "PRICES",
    "Promoter",
    "ROWS",
    "STOPPED",
    "Snapshot",
    "clicks",
    "complement_groups",
    "content_of",
    "day_in_force",
    "find_aisles",
    "find_product",
    "has_category",
    "in_scope",
    "is_code",
    "keep_snapshots",
    "names_a_pair",
    "over_products",
    "rulebook_of",
    "list_price_over_paid",
    "listed_products",
    "load_products",
    "load_rules",
    "median_line_price",
    "name_vectors",
    "name_words",
    "pair_keys",
    "pair_rows",
    "parent_ids",
    "parts_of_products",
    "prices_on",
    "records_of",
    "restricted_kinds",
    "restricted_products",
    "rows_of",
    "rows_of_numbers",
    "say_if_too_early",
    "shop_currency",
    "snapshot_for",
    "snapshots",
    "todays_rules",
    "with_found_aisles",
    "with_ids",
    "with_rows",
]
