"""The night's products as one table: the vocabulary in its order, then the rest of what can be sold."""

import numpy as np
import pandas as pd

from bundling_tasks.core import tables
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.core.held import hold
from bundling_tasks.core.lake import Night

LEVELS = ["department", "aisle", "category"]
NO_AISLE = "Other"
FOUND = " (found)"  # ends the name of an aisle that the catalogue does not have


def load_products(night: Night) -> pd.DataFrame:
    """Do not change it in place: stages share it."""
    listed = listed_products(night)
    if not night.has(tables.FOUND_AISLES):
        return listed

    def with_found_aisles() -> pd.DataFrame:  # the codes stay the catalogue's: a found aisle is no evidence
        found = listed.product_id.map(night.read(tables.FOUND_AISLES).set_index("product_id").aisle)
        return listed.assign(aisle=found.where(found.notna() & (listed.aisle == NO_AISLE), listed.aisle))

    return hold("products", night.uri(tables.FOUND_AISLES), with_found_aisles, source=listed)


def listed_products(night: Night) -> pd.DataFrame:
    """As the catalogue has them, with no found aisles."""
    key = night.folder, *(night.committed(stage)["token"] for stage in ("catalog", "sessionize", "pairs"))
    return hold("listed products", key, lambda: _listed(night))


def _listed(night: Night) -> pd.DataFrame:
    catalog = night.read(tables.PRODUCTS)
    catalog = catalog.drop(columns=catalog.filter(like="platform").columns)
    demand = night.read(tables.DEMAND, ["product_id", "views", "purchases", "number", "in_vocabulary"])
    vocabulary = pd.Index(demand.product_id[demand.in_vocabulary], dtype=object)
    catalog = catalog[~catalog.excluded].astype(dict.fromkeys(["product_id", "name", "brand", *LEVELS], object))
    catalog = catalog.set_index("product_id").drop(columns="excluded")
    # A product that has left the catalogue since the vocabulary was chosen keeps its row, out of stock.
    products = catalog.reindex(vocabulary.append(catalog.index[~catalog.index.isin(vocabulary)]))
    products = products.join(demand.set_index("product_id")).rename_axis("product_id").reset_index()
    if night.facts("sessionize").get("paid_prices"):
        paid = night.read(tables.PRICES).set_index("product_id").paid
        products["price"] = products.price.fillna(products.product_id.map(paid).round(2))
    products[LEVELS] = products[LEVELS].where(products[LEVELS].notna(), NO_AISLE)
    return with_codes(
        products.assign(
            name=products.name.where(products.name.notna(), products.product_id),
            brand=products.brand.where(products.brand.notna(), None),
            in_stock=products.in_stock.eq(True),
            in_vocabulary=products.in_vocabulary.eq(True),
            views=products.views.fillna(0),
            purchases=products.purchases.fillna(0),
            number=products.number.fillna(-1).astype(int),
        )
    )


def with_codes(products: pd.DataFrame) -> pd.DataFrame:
    """Add integer codes. A category is its whole path, since one name may stand in many aisles."""
    return products.assign(
        department_code=pd.factorize(products.department)[0].astype(np.int32),
        aisle_code=pd.factorize(products.aisle)[0].astype(np.int32),
        category_code=products.groupby(LEVELS, sort=False).ngroup().astype(np.int32),
        brand_code=pd.factorize(products.brand)[0].astype(np.int32),
    )


def rows_of(products: pd.DataFrame, ids: pd.Series | list[str]) -> np.ndarray:
    """The row of each id; -1 where there is none."""
    return hold("rows", None, lambda: pd.Index(products.product_id), source=products).get_indexer(ids)


def pair_rows(products: pd.DataFrame, pairs: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    return rows_of(products, pairs.focal_id), rows_of(products, pairs.addon_id)


def pair_keys(products: pd.DataFrame, pairs: pd.DataFrame) -> np.ndarray:
    """A number for each pair, which is far quicker to match than its ids; -1 if either product is unknown."""
    focal, addon = pair_rows(products, pairs)
    return np.where(np.minimum(focal, addon) < 0, -1, focal * len(products) + addon)


def parent_ids(night: Night, ids: pd.Series) -> pd.Series:
    """The same ids, with each variant replaced by its parent."""
    parents = ids.map(night.read(tables.VARIANTS).astype(object).set_index("product_id").parent_id)
    return parents.where(parents.notna(), ids)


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
    """Whether the catalogue puts it on a narrower shelf than its aisle. A broad shelf holds complements too."""
    category = products.category.to_numpy()
    return pd.Series((category != products.aisle.to_numpy()) & (category != NO_AISLE), products.index)
