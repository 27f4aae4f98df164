"""From category paths to a department, an aisle and a category."""

import pandas as pd

from bundling_tasks.catalog.products import LEVELS, NO_AISLE
from bundling_tasks.inputs import split_path


def with_levels(rows: pd.DataFrame) -> pd.DataFrame:
    """Fill in the three levels from a path, or from a category and a subcategory."""
    rows = rows.copy(deep=False)
    if (finer := rows.subcategory.notna()).any():
        rows["aisle"] = rows.aisle.mask(finer & rows.aisle.isna(), rows.category)
        rows["category"] = rows.category.mask(finer, rows.subcategory)
    # A lone `category` column often holds the whole path.
    whole = (
        rows.department.isna()
        & rows.aisle.isna()
        & rows.category.isin([text for text in rows.category.dropna().unique() if ">" in text])
    )
    path = rows.path.where(rows.path.notna(), rows.category.where(whole))
    split = {text: _three(text) for text in path.dropna().unique()}
    for depth, level in enumerate(LEVELS if split else ()):
        from_path = path.map({text: levels[depth] for text, levels in split.items()}).astype(object)
        rows[level] = from_path.where(path.notna() & (rows[level].isna() | whole), rows[level])
    return rows


def _three(text: str) -> list[str | None]:
    levels = split_path(text)
    if text.rstrip().endswith(">") and levels[:1] == ("Home",):  # a site's breadcrumb, such as Home/Apparel/
        levels = levels[1:]
    return [*levels[:2], None, None][:2] + [" > ".join(levels[2:]) or None]


def fill_levels(products: pd.DataFrame) -> pd.DataFrame:
    """A missing level repeats its neighbour, so that a catalogue of one or two levels needs no special case."""

    def first(*columns: pd.Series) -> pd.Series:
        return columns[0] if len(columns) == 1 else columns[0].where(columns[0].notna(), first(*columns[1:]))

    aisle = first(products.aisle, products.department, products.category, pd.Series(NO_AISLE, products.index))
    return products.assign(
        name=first(products.name, products.product_id),
        department=first(products.department, aisle),
        aisle=aisle,
        category=first(products.category, aisle),
    )
