"""A platform's category paths, such as Home > Kitchen > Mugs."""

import re
from collections import Counter

import pandas as pd

_SHOP_WINDOW = re.compile(
    r"sales?|clearance|outlet|promotions?|offers?|deals|specials|featured|best ?sellers?|new|new (in|arrivals)|"
    r"what.s new|collections|brands|all|all products|shop all",
    re.IGNORECASE,
)
Path = tuple[str, ...]


def split_path(text: str) -> Path:
    return tuple(level.strip() for level in text.split(">") if level.strip())


def best_path(paths: list[str]) -> str | None:
    """Of the categories that hold one product, the deepest that says what it is rather than how it is promoted."""
    found = [levels for path in paths if (levels := split_path(path)) and levels != ("Uncategorized",)]
    best = max(found, key=lambda levels: (not any(map(_SHOP_WINDOW.fullmatch, levels)), len(levels)), default=None)
    return best and " > ".join(best) or None


def slashed(path: str) -> str:
    """A path written with slashes, in which a slash within a name has a backslash before it."""
    return " > ".join(level.replace("\\/", "/") for level in re.split(r"(?<!\\)/", path))


def telling_levels(paths: pd.Series, products: pd.Series, types: pd.Series) -> pd.Series:
    """The paths without the upper levels that a shop's products have in common.

    The aisle is the second level, unless that holds most of the shop: then it is the first level below that divides
    it. Where the taxonomy ends undivided, the shop's own `types` go on.
    """
    rows = pd.DataFrame({"path": paths, "type": types, "product": products}).dropna(subset="path")
    firsts = rows.drop_duplicates("product")
    half = len(firsts) / 2
    crowded = firsts.path.map(firsts.path.value_counts()) > half
    typed = set(firsts.path[crowded]) if firsts.type[crowded].nunique() > 1 else set()

    def whole(path: str, kind: object) -> Path:
        return split_path(path) + ((kind,) if path in typed and isinstance(kind, str) else ())

    leaves = Counter(map(whole, firsts.path, firsts.type))
    under: Counter[Path] = Counter()
    kinds: Counter[Path] = Counter()
    for leaf, count in leaves.items():
        for depth in range(1, len(leaf) + 1):
            under[leaf[:depth]] += count
            kinds[leaf[:depth]] += 1

    def shortened(levels: Path) -> str:
        depth = 2
        while depth < len(levels) and under[levels[:depth]] > half and kinds[levels[:depth]] > 1:
            depth += 1
        return " > ".join(levels[depth - 2 :])

    told = [shortened(levels) for levels in map(whole, rows.path, rows.type)]
    return pd.Series(told, rows.index, dtype=object).reindex(paths.index)
