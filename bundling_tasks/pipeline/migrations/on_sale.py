"""What a night from before release 0.4 had on sale, beside its lists: products, blocked pairs and approved bundles."""

import pandas as pd

from bundling_tasks.core.lake import Night
from bundling_tasks.core.tables.declaring import BOOL, FLOAT, TEXT, of_type
from bundling_tasks.pipeline.migrations.amending import amending, frame, has
from bundling_tasks.pipeline.migrations.shelves import LEVELS, products_of

PAIR, PRICES = ["focal_id", "addon_id"], ["list_price", "bundle_price", "discount", "margin"]
ON_SALE = of_type(TEXT, "product_id", "name", "aisle") | {"available": BOOL}
BLOCKED = of_type(TEXT, "product_id", "other_id")
APPROVED = (
    of_type(TEXT, "aisle", "focal_id", "focal_name", "addon_id", "addon_name")
    | of_type(FLOAT, *PRICES)
    | of_type(TEXT, "rule", "decided_by", "decided_at", "problem", "currency")
)
UNPRICED = "the night did not list it, so it has no price until `bundling apply` has run"


def store_on_sale(night: Night) -> None:
    if not night.manifest("score") or has(night, "score", "approved"):
        return
    products, rules = _products(night), _rules(night)
    available = products.in_stock & ~_excluded(products, rules)
    with amending(night, "score") as out:
        out.write("on_sale", products.assign(available=available), ON_SALE)
        out.write("blocked", _blocked(night, products, rules), BLOCKED)
        out.write("approved", _approved(night, products, rules), APPROVED)


def _products(night: Night) -> pd.DataFrame:
    products = products_of(night)
    products["listed_aisle"] = products.aisle
    if has(night, "find_aisles", "aisles"):
        found = frame(night, "find_aisles", "aisles").set_index("product_id").aisle
        products["aisle"] = products.product_id.map(found).combine_first(products.aisle)
    return products


def _rules(night: Night) -> pd.DataFrame:
    """Those in force, with each variant replaced by its parent."""
    rules = frame(night, "rules", "rules")
    parents = dict(frame(night, "catalog", "variants", ["product_id", "parent_id"]).to_numpy())
    for side in ("product_id", "addon_id"):
        rules[side] = pd.Series([parents.get(each, each) for each in rules[side]], dtype=object)
    return rules[rules.in_force.astype(bool)]


def _excluded(products: pd.DataFrame, rules: pd.DataFrame) -> pd.Series:
    excluded = pd.Series(False, products.index)
    for rule in rules[rules.rule == "exclude"].to_dict("records"):
        matches = pd.Series(True, products.index)
        if pd.notna(rule["product_id"]):
            matches &= products.product_id == rule["product_id"]
        for level in ("brand", *LEVELS):
            if pd.notna(rule[level]):
                columns = ["aisle", "listed_aisle"] if level == "aisle" else [level]
                names = products[columns].astype("string").apply(lambda each: each.str.casefold())
                matches &= names.isin([rule[level].casefold()]).any(axis=1)
        excluded |= matches
    return excluded


def _blocked(night: Night, products: pd.DataFrame, rules: pd.DataFrame) -> pd.DataFrame:
    named = rules.loc[rules.rule == "block", ["product_id", "addon_id"]].to_numpy().tolist()
    kits = frame(night, "catalog", "apart", list(BLOCKED)).to_numpy().tolist()
    sold = set(products.product_id)
    pairs = {(first, second) for first, second in named + kits if first in sold and second in sold}
    return pd.DataFrame(sorted(pairs | {(second, first) for first, second in pairs}), columns=list(BLOCKED))


def _approved(night: Night, products: pd.DataFrame, rules: pd.DataFrame) -> pd.DataFrame:
    """For each focal: its pins, then its approved add-ons, at the prices that the night listed."""
    chosen = rules[rules.rule.isin(["pin", "approve"])].rename(columns={"product_id": "focal_id"})
    chosen = chosen.drop(columns="aisle").sort_values("rule", ascending=False, kind="stable").drop_duplicates(PAIR)
    described = products.set_index("product_id")
    chosen = chosen.join(described[["name", "aisle"]].rename(columns={"name": "focal_name"}), "focal_id", "inner")
    chosen = chosen.join(described.name.rename("addon_name"), "addon_id", "inner")
    if chosen.empty:
        return pd.DataFrame()
    on_pages, in_aisles = (
        frame(night, "score", name, [*PAIR, "rank", *PRICES]) for name in ("product_bundles", "bundles")
    )
    listed = pd.concat([on_pages, in_aisles.drop(columns="rank")]).drop_duplicates(PAIR).assign(is_listed=True)
    rows = chosen.reset_index(drop=True).merge(listed, on=PAIR, how="left")
    rows["problem"] = pd.Series(UNPRICED, rows.index).where(rows.is_listed.isna(), None)
    return rows.sort_values(["focal_id", "rule", "rank"], ascending=[True, False, True])
