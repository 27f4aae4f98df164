"""The night's products as one table: the vocabulary in its order, then the rest of what can be sold."""

import re
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bundling_tasks.core import tables
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.core.lake import Night, read_table
from bundling_tasks.core.money import HIGHEST_VAT, NO_CURRENCY, Currency
from bundling_tasks.core.tables import NO_AISLE

LEVELS = ["department", "aisle", "category"]
DESCRIBED = ["product_id", "name", "brand", *LEVELS, "price", "cost", "rating", "in_stock", "excluded"]
DESCRIBED += ["usual_price", "tax_rate", "min_quantity", "fits", "season", "returns", "by_weight"]
ROWS = ["focal", "addon"]  # the columns that give a pair as two rows of the products
CODE = r"(?i)(?:(?:category|cat|group|type|id)[\W_]?)?[^\W\d]{0,2}[\W_]?\d[\d\W_e]*"  # in place of an aisle's name


def load_products(night: Night) -> pd.DataFrame:
    """With the aisles that were found."""
    return with_found_aisles(listed_products(night), night.read(tables.FOUND_AISLES))


def with_found_aisles(products: pd.DataFrame, found: pd.DataFrame) -> pd.DataFrame:
    """Their codes stay the catalogue's, since a found aisle is no evidence."""
    if found.empty:
        return products
    aisle = products.product_id.map(found.set_index("product_id").aisle)
    return products.assign(aisle=aisle.where(aisle.notna() & ~_is_named(products.aisle), products.aisle))


def _is_named(aisles: pd.Series) -> pd.Series:
    return (aisles != NO_AISLE) & ~is_code(aisles)


def is_code(aisles: pd.Series) -> pd.Series:
    return aisles.isin([aisle for aisle in aisles.unique() if re.fullmatch(CODE, aisle)])


def shop_currency(night: Night) -> Currency:
    return Currency(night.config.input.currency or night.facts("catalog")["currency"] or NO_CURRENCY)


def listed_products(night: Night) -> pd.DataFrame:
    """As the catalogue has them, with no found aisles."""
    return _listed(night.uri(tables.PRODUCTS), night.uri(tables.DEMAND)).copy()


@lru_cache(maxsize=1)  # most stages need them, and a committed table never changes
def _listed(products_uri: str, demand_uri: str) -> pd.DataFrame:
    return in_vocabulary_order(read_table(products_uri, DESCRIBED), read_table(demand_uri))


def in_vocabulary_order(catalog: pa.Table, demand: pa.Table) -> pd.DataFrame:
    """A product that has left the catalogue since the vocabulary was chosen keeps its row, out of stock."""
    catalog = catalog.filter(pc.invert(catalog["excluded"]))
    listed_ids, demand_ids = (rows["product_id"].cast(pa.string()).combine_chunks() for rows in (catalog, demand))
    vocabulary = demand_ids.filter(demand["in_vocabulary"].combine_chunks())
    others = listed_ids.filter(pc.invert(pc.is_in(listed_ids, vocabulary)))
    ids = pa.concat_arrays([vocabulary, others])

    listed = catalog.take(pc.index_in(ids, listed_ids))
    sold = demand.take(pc.index_in(ids, demand_ids))
    columns = {
        "product_id": ids,
        "name": pc.coalesce(listed["name"].cast(pa.string()), ids),
        "brand": listed["brand"],
        **{level: listed[level].fill_null(NO_AISLE) for level in LEVELS},
        **{name: listed[name] for name in ("price", "usual_price", "cost", "rating", "min_quantity", "fits", "season")},
        **{name: listed[name].fill_null(0) for name in ("tax_rate", "returns")},
        "highest_tax_rate": listed["tax_rate"].fill_null(HIGHEST_VAT),
        **{name: listed[name].fill_null(False) for name in ("in_stock", "by_weight")},
        "views": sold["views"].fill_null(0),
        **{name: sold[name].fill_null(0) for name in ("purchases", "page_purchases")},
        "number": sold["number"].fill_null(-1).cast(pa.int64()),
        "in_vocabulary": sold["in_vocabulary"].fill_null(False),
    }
    return with_codes(pa.table(columns).to_pandas())


def with_codes(products: pd.DataFrame) -> pd.DataFrame:
    """Add integer codes. A category is its whole path, since one name may stand in many aisles."""
    return products.assign(
        listed_aisle=products.aisle,
        department_code=pd.factorize(products.department)[0].astype(np.int32),
        aisle_code=pd.factorize(products.aisle)[0].astype(np.int32),
        category_code=products.groupby(LEVELS, sort=False).ngroup().astype(np.int32),
        brand_code=pd.factorize(products.brand)[0].astype(np.int32),
    )


def rows_of(products: pd.DataFrame, ids: pd.Series | list[str]) -> np.ndarray:
    """The row of each id; -1 where there is none."""
    return pd.Index(products.product_id).get_indexer(ids)


def rows_of_numbers(products: pd.DataFrame, numbers: np.ndarray) -> np.ndarray:
    """The row of each product number; -1 where there is none."""
    numbered = products.number.to_numpy()
    rows = np.full(max(numbered.max(initial=0), numbers.max(initial=0)) + 2, -1, np.int32)
    rows[numbered] = np.arange(len(numbered))  # products that have no number land in the spare last place
    return rows[numbers]


def pair_rows(products: pd.DataFrame, pairs: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    ids = pd.Index(products.product_id)
    return ids.get_indexer(pairs.focal_id), ids.get_indexer(pairs.addon_id)


def with_rows(products: pd.DataFrame, pairs: pd.DataFrame) -> pd.DataFrame:
    """Add the ROWS of pairs that are given by their ids. One with an unknown product is dropped."""
    focal, addon = pair_rows(products, pairs)
    return pairs.assign(focal=focal, addon=addon)[(focal >= 0) & (addon >= 0)].reset_index(drop=True)


def with_ids(product_ids: pd.Series | pa.Array, pairs: pd.DataFrame) -> pd.DataFrame:
    """Add the ids of pairs that are given by their ROWS, as Arrow's strings, which millions of rows need."""
    ids = pa.array(product_ids, pa.string())
    return pairs.assign(**{f"{side}_id": pd.arrays.ArrowStringArray(ids.take(pairs[side].to_numpy())) for side in ROWS})


def pair_keys(products: pd.DataFrame, pairs: pd.DataFrame) -> np.ndarray:
    """One number for each pair of ROWS."""
    return pairs.focal.to_numpy(np.int64) * len(products) + pairs.addon.to_numpy(np.int64)


def parent_ids(night: Night, ids: pd.Series) -> pd.Series:
    """The same ids, with each variant replaced by its parent."""
    parents = ids.map(night.read(tables.VARIANTS).astype(object).set_index("product_id").parent_id)
    return parents.astype(object).where(parents.notna(), ids)


def find_product(night: Night, products: pd.DataFrame, wanted: str) -> int:
    """The row of the product that a person means by an id or by words of its name; the best seller if several."""
    row = rows_of(products, parent_ids(night, pd.Series([wanted])))[0]
    if row >= 0:
        return int(row)
    names = products.name.str.casefold()
    for matches in (names == wanted.casefold(), names.str.contains(wanted.casefold(), regex=False)):
        if matches.any():
            return int(products.purchases[matches].idxmax())
    raise BundlingError(f"No product on sale has the id or name {wanted!r}. Check the catalogue and input.exclude.")


def complement_groups(products: pd.DataFrame) -> np.ndarray:
    """A complement comes from another category, unless the catalogue has only one."""
    codes = products.category_code.to_numpy()
    return codes if len(np.unique(codes[products.in_vocabulary])) > 1 else np.arange(len(codes))


def has_category(products: pd.DataFrame) -> pd.Series:
    """Whether the catalogue gives it a category that is narrower than its aisle. A whole aisle holds complements too."""
    category = products.category.to_numpy()
    return pd.Series((category != products.listed_aisle.to_numpy()) & (category != NO_AISLE), products.index)


def median_line_price(prices: pd.Series, lines: pd.Series) -> float:
    """The middle price among all the lines that were sold, given each product's price and its number of them."""
    sold = lines[prices.notna()].groupby(prices).sum()
    return float(sold.index[sold.cumsum().searchsorted(sold.sum() / 2)]) if sold.sum() else np.nan
