"""The lists that page.js shows, column by column. A product is referred to by its row, which keeps the page small."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bundling_tasks.catalog import content_of
from bundling_tasks.core import tables
from bundling_tasks.core.cache import remembered
from bundling_tasks.core.lake import Night

PARTNERS = 5
KINDS = ("complement", "substitute")
WORDS = ["aisle", "bundle_type", "reason"]
AMOUNTS = ["list_price", "bundle_price", "margin"]


def partners(night: Night, ids: pa.Array) -> dict[str, Any]:
    """For each kind, the partners of the product in row n are `rows[starts[n]:starts[n + 1]]`."""

    def find() -> pa.Table:
        best = (pc.field("rank") <= PARTNERS) & pc.field("kind").isin(KINDS)
        neighbours = night.arrow(tables.NEIGHBOURS, ["product_id", "neighbour_id", "kind"], best)
        rows = {name: pc.index_in(neighbours[name], ids) for name in ("product_id", "neighbour_id")}
        return pa.table(rows | {"kind": neighbours["kind"]}).drop_null().sort_by("product_id")

    token = night.committed(tables.NEIGHBOURS.stage)["token"]
    found = remembered(night, find, "the report's partners", token, content_of(pa.table({"product_id": ids})))
    lists = {}
    for kind in KINDS:
        rows = found.filter(pc.field("kind") == kind)
        starts = np.searchsorted(rows["product_id"].to_numpy(), np.arange(len(ids) + 1))
        lists[kind] = {"starts": starts.tolist(), "rows": rows["neighbour_id"].to_numpy().tolist()}
    return lists


def bundles(night: Night, table: tables.Table, ids: pa.Array) -> dict[str, Any]:
    """Of the product pages' bundles, only those of the products in `ids`."""
    columns = ["focal_id", "focal_name", "addon_id", "addon_name", "p_add_to_cart", *WORDS, *AMOUNTS]
    rows = night.arrow(table, columns, pc.field("focal_id").isin(ids) if table is tables.PRODUCT_BUNDLES else None)
    return {
        "focal": _products(rows["focal_id"], rows["focal_name"], ids),
        "addon": _products(rows["addon_id"], rows["addon_name"], ids),
        "chance": rows["p_add_to_cart"].to_numpy().astype(float).round(4).tolist(),
        **{name: rows[name].to_numpy().tolist() for name in AMOUNTS},
        **{name: _coded(rows[name]) for name in WORDS},
    }


def _products(wanted: pa.ChunkedArray, names: pa.ChunkedArray, ids: pa.Array) -> list[int | str]:
    """A pinned product may be too rare to be listed, and then it goes by its name."""
    rows = pc.index_in(wanted, ids).fill_null(-1).to_numpy()
    products, is_unlisted = rows.astype(object), rows < 0
    products[is_unlisted] = names.filter(is_unlisted).to_numpy()
    return products.tolist()


def _coded(texts: pa.ChunkedArray) -> dict[str, list[Any]]:
    encoded = texts.combine_chunks().dictionary_encode(null_encoding="encode")
    return {"texts": encoded.dictionary.to_pylist(), "codes": encoded.indices.to_numpy().tolist()}
