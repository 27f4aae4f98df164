"""WooCommerce order exports with one row for each order, whose items are packed into its cells."""

import re
from typing import Any

from bundling_tasks.inputs.jsonlines import parse
from bundling_tasks.inputs.table import PROBLEM, Record, plain

_ITEM = ("sku", "product_id", "name", "quantity", "subtotal", "total")


def unpack(record: Record) -> Record:
    """The order with its `items`, from one `line_items` cell or from `line_item_1`, `line_item_2` and so on."""
    packed = {key: value for key, value in record.items() if re.fullmatch(r"lineitem(s|\d+)", plain(key))}
    try:
        items = [item for value in packed.values() if value for item in _items(value)]
        order = {key: value for key, value in record.items() if key not in packed}
        return order | {"items": [{name: item.get(name) for name in _ITEM} for item in items]}
    except (ValueError, TypeError, AttributeError, RecursionError):
        return {PROBLEM: "its line items are neither JSON nor name:value pairs between bars"}


def _items(value: Any) -> list[Record]:
    if not isinstance(value, str):
        return value
    if value.lstrip().startswith("["):
        return parse(value)
    # A semicolon may also end an HTML entity in a name, so a new item must start with its first key.
    items = [
        dict(pair.split(":", 1) for pair in re.split(r"(?<!\\)\|", item) if ":" in pair)
        for item in re.split(r"(?<!\\);(?=(?:id|name):)", value)
    ]
    if not all(items):
        raise ValueError(value)
    return [{key.strip(): re.sub(r"\\([:|;])", r"\1", text) for key, text in item.items()} for item in items]
