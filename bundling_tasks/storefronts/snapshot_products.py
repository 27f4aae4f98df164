"""The products and the rules of a snapshot: all that the service needs to judge an offer again."""

import json
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bundling_tasks.catalog import load_products, over_products, restricted_products
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night
from bundling_tasks.offers import PairRule

Record = dict[str, Any]
OF_A_PRODUCT = ["product_id", "name", "price", "cost", "tax_rate", "highest_tax_rate", "in_stock", "by_weight"]
OF_ITS_PAGE = ["product_id", "image", "url", "platform_id"]
OF_A_VARIANT = ["product_id", "variant_id", "label", "platform_id", "price", "cost", "in_stock"]


def among(column: str, values: Any) -> pc.Expression:
    """With no values it is plainly false, so that no row is read."""
    return pc.field(column).isin(pa.array(list(values), pa.string())) if len(values) else pc.scalar(False)


def products_and_rules(night: Night, ids: np.ndarray, rules: pd.DataFrame) -> tuple[pd.DataFrame, dict[int, Record]]:
    """The snapshot's table `products`, and by its index each of the `rules` that is about one of them."""
    if not len(ids):
        return pd.DataFrame(columns=["product_id", "shown"]), {}
    products = load_products(night)
    products = products[products.product_id.isin(ids)].reset_index(drop=True)
    records = _records(night, products)
    found = {}
    for number, rule in over_products(products, rules).items():
        is_pair = isinstance(rule, PairRule)
        if isinstance(rule, PairRule):
            sides = [[rule.focal], [rule.addon]]
        else:
            sides = [np.flatnonzero(side).tolist() for side in (rule.focals, rule.addons) if side is not None]
        for key, rows in zip(("scopes", "addon_scopes"), sides, strict=False):
            for row in rows:
                records[row].setdefault(key, []).append(number)
        about = {"name": rule.name, "value": rule.value, "start": rules.start[number], "end": rules.end[number]}
        about["campaign"] = rules.campaign[number]
        found[number] = _known(about | {"is_two_sided": len(sides) == 2, "names_a_pair": is_pair})
    return pd.DataFrame({"product_id": products.product_id, "shown": list(map(json.dumps, records))}), found


def _records(night: Night, products: pd.DataFrame) -> list[Record]:
    ours = among("product_id", products.product_id)
    sales = {sale.pop("product_id"): _known(sale) for sale in night.arrow(tables.DATED_SALES).to_pylist()}
    variants = defaultdict(list)
    for variant in night.arrow(tables.OPTIONS, OF_A_VARIANT, ours).to_pylist():
        variants[variant.pop("product_id")].append(_with_sale(_known(variant), sales.get(variant["variant_id"])))

    rows = products[OF_A_PRODUCT].merge(night.read(tables.PRODUCTS, OF_ITS_PAGE, ours), how="left")
    rows["in_bulk"] = products.min_quantity > 1
    rows["restricted"] = rows.product_id.isin(restricted_products(night).product_id)
    return [
        _with_sale(_known(row), sales.get(row["product_id"])) | {"variants": variants[row["product_id"]]}
        for row in _rows(rows)
    ]


def _rows(table: pd.DataFrame) -> Iterator[Record]:
    for batch in pa.Table.from_pandas(table, preserve_index=False).to_batches():
        yield from batch.to_pylist()


def _known(record: Record) -> Record:
    return {key: value for key, value in record.items() if not pd.isna(value)}


def _with_sale(record: Record, sale: Record | None) -> Record:
    """A price that is neither of the sale's two was set from what shoppers pay, and stays."""
    is_listed = sale and record.get("price") in (sale["price"], sale["regular_price"])
    return record | {"sale": sale} if is_listed else record
