"""What shoppers buy together when no bundle is on offer."""

import numpy as np
import pandas as pd
from scipy import sparse

from bundling_tasks.core import tables
from bundling_tasks.core.blocks import on_every_core
from bundling_tasks.core.lake import Night
from bundling_tasks.core.orders import Orders
from bundling_tasks.core.products import complement_groups, pair_rows, rows_of

SMOOTHING = 10  # orders from the focal's page that weigh as much as all its other orders
WITHIN_SMOOTHING = 3  # the same in lines, for the add-on's share of its category
BLOCK = 2000  # focals at a time
NONE_SHOWN = pd.DataFrame(columns=[*tables.SHOWN.types])


class Baseline:
    """What is bought with each focal, in the orders that no bundle from the add-on's category could have swayed."""

    def __init__(self, orders: Orders, viewed: sparse.csr_matrix, products: pd.DataFrame, shown: pd.DataFrame) -> None:
        """`viewed` marks the orders' products whose page was opened. `shown` has the columns of SHOWN."""
        matrix, size, category = orders.matrix, len(products), complement_groups(products)
        shown = shown.assign(focal=rows_of(products, shown.focal_id), addon=rows_of(products, shown.addon_id))
        shown = shown[(shown.focal >= 0) & (shown.addon >= 0)]
        self.matrix, self.category = matrix, category
        members = _counted(np.arange(size), category, (size, category.max() + 1))
        self.sold = matrix.getnnz(axis=0)
        self.share_of_category = (self.sold + 0.5) / np.bincount(category, self.sold + 0.5)[category]

        visits = orders.visits[orders.visits.day.isin(shown.day.unique())].rename_axis("order").dropna().reset_index()
        met = shown.merge(visits, on=["user_id", "day"]) if len(shown) else shown.assign(order=0)
        met = met.astype(dict.fromkeys(["order", "focal", "addon"], int) | {"bought": bool, "held_out": bool})
        met = met[_at(matrix, met.order, met.focal) > 0]
        self.by_product = matrix.T.tocsr()
        self.by_page = (viewed + _counted(met.order, met.focal, matrix.shape)).sign().T.tocsr()
        met = met[~met.held_out].sort_values("bought", ascending=False, kind="stable")
        met = met.assign(shelf=category[met.addon]).drop_duplicates(["order", "focal", "shelf"], ignore_index=True)
        lines = matrix[met.order.to_numpy()].tocoo()
        focal, addon = met.focal.to_numpy()[lines.row], met.addon.to_numpy()[lines.row]
        alike, same = (category[lines.col] == category[addon]) & (lines.col != focal), lines.col == addon
        self.swayed_orders = _counted(met.focal, met.shelf, members.shape)
        self.swayed_lines = _counted(focal[alike], lines.col[alike], (size, size))
        self.by_shelf, self.swayed_shelves = matrix @ members, self.swayed_lines @ members
        own, like = (np.bincount(lines.row[alike & which], minlength=len(met)) for which in (same, ~same))
        met = met.assign(orders=1, own=own * ~met.bought, like=like, bought=met.bought.astype(int))
        # For each bundle and discount: orders of the focal by its viewers, and what else they held.
        groups = met.groupby(["focal", "addon", "discount"], dropna=False, as_index=False)
        self.tested = groups[["orders", "bought", "own", "like"]].sum()

    @classmethod
    def load(cls, night: Night, products: pd.DataFrame) -> "Baseline":
        orders, viewed = (Orders.load(night, products, kind) for kind in ("purchase", "viewed_and_bought"))
        return cls(orders, viewed.matrix, products, night.read(tables.SHOWN) if night.has(tables.SHOWN) else NONE_SHOWN)

    def with_rates(self, pairs: pd.DataFrame, products: pd.DataFrame) -> pd.DataFrame:
        rates = self.rates(*pair_rows(products, pairs))
        return pairs.assign(**{name: values.to_numpy() for name, values in rates.items()})

    def _counts(self, anchors: sparse.csr_matrix, focal: np.ndarray, addon: np.ndarray) -> tuple[np.ndarray, ...]:
        """The focal's orders among `anchors`, those with the add-on, and their lines from its category."""
        shelf, (both, shelved) = self.category[addon], np.zeros((2, len(focal)))
        focals, place = np.unique(focal, return_inverse=True)

        def count(start: int) -> None:
            rows, part = anchors[focals[start : start + BLOCK]], place // BLOCK == start // BLOCK
            both[part] = _at(rows @ self.matrix, place[part] - start, addon[part])
            shelved[part] = _at(rows @ self.by_shelf, place[part] - start, shelf[part])

        on_every_core(count, range(0, len(focals), BLOCK))
        orders = anchors.indptr[focal + 1] - anchors.indptr[focal]  # each holds the focal's own line
        both -= _at(self.swayed_lines, focal, addon) + orders * (focal == addon)
        shelved -= _at(self.swayed_shelves, focal, shelf) + orders * (self.category[focal] == shelf)
        return orders - _at(self.swayed_orders, focal, shelf), both, shelved

    def rates(self, focal: np.ndarray, addon: np.ndarray) -> pd.DataFrame:
        """The focal's `orders`, and the share that were `counted` with the add-on.

        Only those who open the focal's page meet its bundle, and they may differ from those who add it to another
        order. So for them, from `page_orders` as far as there are any: the share who buy the add-on (`own`), and the
        share who buy another product of its category (`like`).
        """
        orders, both, shelved = self._counts(self.by_product, focal, addon)
        counted = np.divide(both, orders, out=np.full(len(both), np.nan), where=orders > 0)
        of_category = (shelved + 0.1) / (orders + 1)
        within = (both + WITHIN_SMOOTHING * self.share_of_category[addon]) / (shelved + WITHIN_SMOOTHING)
        page_orders, both, shelved = self._counts(self.by_page, focal, addon)
        of_category = (shelved + SMOOTHING * of_category) / (page_orders + SMOOTHING)
        own = (of_category * (both + WITHIN_SMOOTHING * within) / (shelved + WITHIN_SMOOTHING)).clip(1e-4, 0.99)
        shares = {"counted": counted, "own": own, "like": (of_category - own).clip(1e-4, 0.9)}
        return pd.DataFrame({"orders": orders, "page_orders": page_orders} | shares)


def _counted(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> sparse.csr_matrix:
    return sparse.csr_matrix((np.ones(len(rows), np.float32), (rows, columns)), shape)


def _at(matrix: sparse.csr_matrix, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.asarray(matrix[np.array(rows), np.array(columns)]).ravel() if len(rows) else np.zeros(0)
