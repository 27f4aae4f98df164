"""Product exports whose rows are not one product each, rearranged into our catalogue's columns."""

import re

import pandas as pd

from bundling_tasks.inputs.presets import CATALOG, CATEGORY_TREE

COLUMNS = ["file", "unreadable", *CATALOG.columns]


def catalog_rows(by_preset: dict[str, pd.DataFrame]) -> pd.DataFrame:
    frames = [by_preset[CATALOG.name]] if CATALOG.name in by_preset else []
    if "Shopify products" in by_preset:
        frames.append(_shopify(by_preset["Shopify products"]))
    if "WooCommerce products" in by_preset:
        frames.append(_woocommerce(by_preset["WooCommerce products"]))
    if "RetailRocket item properties" in by_preset:
        frames.append(_retailrocket(by_preset["RetailRocket item properties"], by_preset.get(CATEGORY_TREE.name)))
    return (
        pd.concat([frame[COLUMNS] for frame in frames], ignore_index=True) if frames else pd.DataFrame(columns=COLUMNS)
    )


def _shopify(rows: pd.DataFrame) -> pd.DataFrame:
    """A product's first row describes it; later rows are its other variants, or only images."""
    rows = rows[rows.handle.notna()].copy()
    shared = ["name", "brand", "path", "category", "state", "published"]
    rows[shared] = rows.groupby("handle")[shared].transform("first")
    rows = rows[rows[["product_id", "price", "option1"]].notna().any(axis=1)].copy()
    # An order line with no SKU carries "Title - Option / Option" instead.
    options = rows[["option1", "option2", "option3"]].replace("Default Title", None)
    variant = pd.Series([" / ".join(filter(None, row)) for row in options.to_numpy()], rows.index, dtype=object)
    rows["product_id"] = rows.product_id.fillna(rows.name.where(variant == "", rows.name + " - " + variant))
    # A product with one variant keeps the id that its orders use.
    rows["parent_id"] = rows.handle.where(rows.duplicated("handle", keep=False))
    rows["path"] = rows.path.where(rows.path != "Uncategorized")
    rows["category"] = rows.category.where(rows.path.isna())
    backorder = rows.backorder.fillna("").str.lower().isin(["continue", "true"])
    untracked = rows.tracker.isna() & rows.tracker.notna().any()
    sold_out = (rows.quantity <= 0) & ~backorder & ~untracked
    hidden = rows.state.fillna("").str.lower().isin(["draft", "archived"])
    # A shop with a storefront of its own publishes nothing to Shopify's, and sells all the same.
    published = rows.published.fillna("").str.lower()
    hidden |= published.eq("false") & published.eq("true").any()
    return rows.assign(in_stock=(~(sold_out | hidden)).astype(str))


def _woocommerce(rows: pd.DataFrame) -> pd.DataFrame:
    """A variation names its parent by SKU or as id:123, and a product may be in several categories."""
    by_number = dict(zip("id:" + rows.number.fillna(""), rows.product_id, strict=True))
    paths = rows.path.map(lambda text: re.split(r"(?<!\\),\s*", text), na_action="ignore")
    deepest = paths.map(
        lambda each: max(each, key=lambda path: path.count(">")).replace("\\,", ","), na_action="ignore"
    )
    published = ~rows.state.isin(["0", "-1", "'-1", "2"])  # private, draft (also guarded for spreadsheets), pending
    rows = rows.assign(
        parent_id=rows.parent_id.map(lambda parent: by_number.get(parent, parent)),
        path=deepest,
        in_stock=rows.in_stock.where(published, "0"),
    )
    # Orders may name a product by its number although it has a SKU.
    numbered = rows[rows.number.notna() & ~rows.number.isin(rows.product_id)]
    aliases = numbered.assign(product_id=numbered.number, parent_id=numbered.product_id)
    return pd.concat([rows, aliases], ignore_index=True)


def _retailrocket(log: pd.DataFrame, tree: pd.DataFrame | None) -> pd.DataFrame:
    """The properties are a log of changes; the latest category and availability count."""
    latest = log[log.property.isin(["categoryid", "available"])].sort_values("event_time", kind="stable")
    values = (
        latest.groupby(["product_id", "property"]).text.last().unstack().reindex(columns=["categoryid", "available"])
    )
    parents = {} if tree is None else dict(zip(tree.product_id, tree.parent_id, strict=True))

    def path(category: str) -> str:
        levels = [category]
        while (parent := parents.get(levels[0])) and parent not in levels:
            levels.insert(0, parent)
        return " > ".join(levels)

    rows = latest.drop_duplicates("product_id").set_index("product_id").loc[values.index]
    return rows.assign(path=values.categoryid.map(path, na_action="ignore"), in_stock=values.available).reset_index()
