"""The published rows of the pairs that were chosen for a list."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bundling_tasks.bundles.profit.monthly import monthly_worth
from bundling_tasks.bundles.reasons import reasons
from bundling_tasks.bundles.scoring import Scorer
from bundling_tasks.core import tables
from bundling_tasks.core.blocks import pieces

WRITTEN = 200_000  # rows at a time
BUNDLE_TYPES, STRENGTHS = pa.array(["complement", "variety", "discovery"]), pa.array(["weaker", "strong"])


def listed(
    bundles: pd.DataFrame, chosen: pd.Index, is_counted: np.ndarray, within: str, scorer: Scorer
) -> Iterator[pa.Table]:
    """The `chosen`, which come best first, as lists: one for each value that their focals have in the column `within`.

    `is_counted` is of all the `bundles`.
    """
    texts = scorer.texts
    focals, of_chosen = np.unique(bundles.focal.to_numpy()[chosen], return_inverse=True)
    lists = pc.rank(texts[within].take(focals), tiebreaker="dense").to_numpy()[of_chosen]
    order = np.argsort(lists, kind="stable")
    lists, places = lists[order], chosen.to_numpy()[order]
    ranks = np.arange(len(lists)) - lists.searchsorted(lists) + 1

    for part in pieces(len(places), cells=WRITTEN):
        some = scorer.score(bundles.take(places[part]))
        focal, addon = some.focal.to_numpy(), some.addon.to_numpy()
        columns = {name: pa.array(some[name]) for name in tables.PRODUCT_BUNDLES.types if name in some}
        columns |= {
            name: some[name].astype(float).round(4) for name in ("complementarity", "substitutability", "affinity")
        }
        worth = monthly_worth(some, scorer.profit, scorer.audience)
        columns |= {name: pa.array(amounts, from_pandas=True) for name, amounts in worth.items()}
        columns |= {
            "is_counted": is_counted[places[part]],
            "rank": ranks[part],
            "focal_name": texts["name"].take(focal),
            "addon_name": texts["name"].take(addon),
            "addon_aisle": texts["aisle"].take(addon),
            "bundle_type": BUNDLE_TYPES.take(np.select([some.variety, some.is_discovery], [1, 2])),
            "strength": STRENGTHS.take(some.is_strong.to_numpy(np.int8)),
            "reason": reasons(some, scorer.products, scorer.settings, scorer.knows_shoppers),
            "basis": pa.repeat(scorer.posterior.basis, len(some)),
            "currency": pa.repeat(scorer.terms.currency.shown, len(some)),
        }
        yield pa.table(columns)
