"""The frame that the bundles' checkpoint validates: a row of numbers for each bundle of each list."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bundling_tasks.checkpoints.runner import ABOUT
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night

LISTS = {"ranked": tables.BUNDLES, "product": tables.PRODUCT_BUNDLES, "untried": tables.DISCOVERIES}
COLUMNS = ["aisle", "focal_id", "addon_id", "margin", "p_add_to_cart", "p_low", "p_high"]


def listed_bundles(night: Night) -> pa.Table:
    """The COLUMNS of all the lists' rows. `kind` is the place of a row's table in LISTS."""
    parts = []
    for kind, table in enumerate(LISTS.values()):
        rows = night.arrow(table, COLUMNS)
        parts.append(rows.append_column("kind", pa.repeat(kind, len(rows))))
    return pa.concat_tables(parts, promote_options="permissive")


def bundle_figures(bundles: pa.Table, catalog: pa.Table) -> pd.DataFrame:
    """Lists and products are numbered, since strings are slow to compare."""
    both_sides = pa.chunked_array([*bundles["focal_id"].chunks, *bundles["addon_id"].chunks], bundles["focal_id"].type)
    numbers, ids = _numbered(both_sides)
    focal, addon = np.split(numbers, 2)
    on_sale = catalog.filter(pc.field("in_stock") & ~pc.field("excluded"))["product_id"]
    is_on_sale = pc.is_in(ids, on_sale.cast(ids.type)).to_numpy(zero_copy_only=False)

    kind = bundles["kind"].to_numpy()
    aisle, _ = _numbered(bundles["aisle"])
    list_of = np.where(kind == list(LISTS).index("product"), focal, aisle)
    chance, low, high = (bundles[name].to_numpy() for name in ("p_add_to_cart", "p_low", "p_high"))
    figures = {
        "list": list_of * len(LISTS) + kind,
        "first": np.minimum(focal, addon),
        "second": np.maximum(focal, addon),
        "unsellable": (~is_on_sale[focal] | ~is_on_sale[addon] | (focal == addon)).astype(np.int8),
        "margin": bundles["margin"].to_numpy(),
        "p_add_to_cart": np.nan_to_num(chance, nan=-1),
        "room_in_interval": np.nan_to_num(np.minimum(chance - low, high - chance), nan=-1),
    }
    return pd.DataFrame(figures)


def _numbered(texts: pa.ChunkedArray) -> tuple[np.ndarray, pa.Array]:
    """Each text's place among the distinct ones, and those."""
    encoded = texts.combine_chunks().dictionary_encode(null_encoding="encode")
    return encoded.indices.to_numpy(), encoded.dictionary


def with_names(figures: pd.DataFrame, bundles: pa.Table) -> pd.DataFrame:
    """The same figures, with words in place of the numbers of rows, lists and products."""
    rows = bundles.to_pandas(ignore_metadata=True)
    kind = rows.kind.map(dict(enumerate(LISTS))).astype(object)
    ordered = rows.focal_id < rows.addon_id
    names = {
        ABOUT: rows.focal_id + " + " + rows.addon_id + " in " + rows.aisle + " (" + kind + " bundles)",
        "list": kind + " " + rows.focal_id.where(kind == "product", rows.aisle),
        "first": rows.focal_id.where(ordered, rows.addon_id),
        "second": rows.addon_id.where(ordered, rows.focal_id),
    }
    return figures.assign(**names)
