"""From raw exposures to one row for each shopper and bundle, with what had to be left out counted."""

from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

import numpy as np
import pandas as pd

from bundling_tasks.core.config import Config
from bundling_tasks.core.tables import PAIR
from bundling_tasks.experiment.plans import UNPLANNED, Plan

NO_ARM = "all"
UNIT = ["experiment", "user_id", "focal_id"]
OUTCOMES = {"click": "clicks", "cart": "carts", "purchase": "purchases"}
SLOT = ["focal_id", "slot", "discount_slot"]


@dataclass(frozen=True)
class Served:
    """A plan, and the bundles that it gave the storefront from each night that set them. A fixed plan has one."""

    plan: Plan
    allocations: dict[str, pd.DataFrame]
    served_from: dict[str, datetime] = field(default_factory=dict)  # when each allocation was really published

    @classmethod
    def load(cls, plan: Plan, config: Config, before: str) -> "Served":
        nights = [night for night in plan.allocation_nights(config) if night < before or night == plan.night]
        allocations = {night: plan.bundles(config, night) for night in nights}
        return cls(plan, allocations, {night: plan.served_from(config, night) for night in nights})

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """Each pair as it was first offered, so with features from before any shopper saw it."""
        return pd.concat(self.allocations.values()).drop_duplicates(PAIR)

    def allocation_of(self, days: pd.Series) -> np.ndarray:
        """The number of the allocation in force on each day."""
        return (pd.to_datetime(list(self.allocations)).searchsorted(days) - 1).clip(0)

    def slots(self, number: int) -> pd.DataFrame:
        """`chance` is that of a slot, and `share` that of its add-on, among the shoppers who are shown any bundle."""
        rows = self.plan.slotted(list(self.allocations.values())[number])
        rows = rows[[*SLOT, "arm", "addon_id", "discount"]]
        rows = rows.assign(chance=1 / rows.groupby("focal_id").slot.transform("size"))
        return rows.assign(share=rows.groupby(PAIR).chance.transform("sum"))

    def due(self, rows: pd.DataFrame) -> pd.DataFrame:
        """What the plan gave each exposure's shopper, by the allocation in force when they first met its focal."""
        first = rows.groupby(["user_id", "focal_id"])[["day", "event_time"]].transform("min")
        named = pd.Index(list(self.allocations)).get_indexer(rows.deal)  # our own service says which it was
        number = np.where(named >= 0, named, self.allocation_of(first.day))
        due = self._under(rows, number)

        # An allocation stays in force until a later night is published, which may be days late.
        served_from = pd.to_datetime([self.served_from.get(night) for night in self.allocations], utc=True)
        first_met = pd.DatetimeIndex(pd.to_datetime(first.event_time, utc=True))
        while True:
            not_yet_served = served_from[number] > first_met
            doubtful = (due.addon_id != rows.addon_id).to_numpy() & not_yet_served & (named < 0) & (number > 0)
            if not doubtful.any():
                return due
            number = number - doubtful
            earlier = self._under(rows[doubtful], number[doubtful])
            matches = earlier[earlier.addon_id == rows.addon_id[doubtful]]
            due.loc[matches.index] = matches

    def _under(self, rows: pd.DataFrame, numbers: np.ndarray) -> pd.DataFrame:
        parts = rows[SLOT].groupby(numbers)
        found = [part.merge(self.slots(int(n)), on=SLOT, how="left").set_index(part.index) for n, part in parts]
        return pd.concat(found).loc[rows.index]

    def intended(self, days: pd.DataFrame) -> pd.DataFrame:
        """Each arm's `share` and add-on, for each `focal_id` and `day`."""
        parts = []
        for number, part in days.groupby(self.allocation_of(days.day)):
            arms = self.slots(int(number)).groupby(["focal_id", "arm"], as_index=False)
            parts.append(part.merge(arms.agg(share=("chance", "sum"), addon_id=("addon_id", "first"))))
        return pd.concat(parts)


def attribute(exposures: pd.DataFrame, plans: list[Served]) -> pd.DataFrame:
    """Add `experiment` and `misassigned`, and fill in a planned exposure's arm, discount and `share`.

    An exposure belongs to a plan if it shows one of the plan's bundles on one of the plan's days, unless our own
    service says that it offered the bundle outside the test.
    """
    rows = exposures.reset_index(drop=True).astype({"arm": object, "focal_id": object, "addon_id": object})
    named = rows.get("experiment", pd.Series(None, rows.index, object)).astype("string")
    rows = rows.assign(deal=rows.get("deal"), experiment=UNPLANNED, misassigned=False, share=np.nan)
    for served in plans:
        pairs = served.pairs.set_index(PAIR)
        is_its_pair = pd.MultiIndex.from_frame(rows[PAIR]).isin(pairs.index)
        ours = rows[served.plan.running(rows.day) & is_its_pair & (named.fillna(served.plan.name) == served.plan.name)]
        if ours.empty:
            continue
        due, shown = served.due(ours), pairs.loc[pd.MultiIndex.from_frame(ours[PAIR])].set_index(ours.index)
        # Two arms may share an add-on, and then only the hash tells them apart.
        right = due.addon_id == ours.addon_id
        discount = due.discount if served.plan.discounts else shown.discount.mask(right, due.discount)
        found = {
            "experiment": served.plan.name,
            "misassigned": ~right,
            "arm": due.arm.where(right, shown.arm),
            "discount": ours.discount.fillna(discount),
            "share": due.share.where(right),
        }
        for column, values in found.items():
            rows.loc[ours.index, column] = values
    return rows


def kept(rows: pd.DataFrame) -> pd.DataFrame:
    """The bundle that each shopper first saw for each focal, from attributed exposures."""
    seen = rows[(rows.action == "view") & ~rows.misassigned].sort_values("event_time", kind="stable")
    return seen.drop_duplicates(["experiment", "focal_id", "ticket"])


def shown(rows: pd.DataFrame) -> pd.DataFrame:
    """Each shopper, day and bundle, and whether they bought it. A cart stands for that if no purchase is logged."""
    bought = rows.action == ("purchase" if (rows.action == "purchase").any() else "cart")
    days = rows.assign(user_id=rows.shopper, bought=bought, held_out=rows.action == "holdout").groupby(
        ["user_id", "day", *PAIR], as_index=False
    )
    return days.agg(bought=("bought", "max"), held_out=("held_out", "min"), discount=("discount", "first"))


def viewings(rows: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, int]]:
    """One test's sound viewings, and a count of each kind of flaw."""
    repeat = rows.duplicated([*UNIT, "addon_id", "action", "event_time"])
    flaws = {"repeated_events": int(repeat.sum())}
    rows = rows[~repeat].sort_values("event_time", kind="stable")
    bundle = [*UNIT, "addon_id"]
    # A storefront may log the arm and the discount on the view alone.
    arm = rows.arm.where(rows.arm.notna(), rows.groupby(bundle).arm.transform("first"))
    rows = rows.assign(arm=arm.where(arm.notna(), NO_ARM), views=rows.action == "view")
    rows = rows.assign(**{column: rows.action == action for action, column in OUTCOMES.items()})
    how = {"views": "sum", "discount": "first", "share": "first", "day": "min", "misassigned": "max"} | dict.fromkeys(
        OUTCOMES.values(), "max"
    )
    units = rows.groupby([*bundle, "arm"], as_index=False).agg(how)
    in_arms = units[units.arm != NO_ARM].groupby(UNIT).arm.transform("nunique").reindex(units.index) > 1
    unseen = units.views == 0
    flaws["users_in_two_arms"] = len(units[in_arms].drop_duplicates(UNIT))
    flaws["carts_without_view"] = int((unseen & units.carts).sum())
    flaws["shown_wrong_arm"] = int(units.misassigned.sum())
    sound = units[~in_arms & ~unseen].drop(columns="misassigned").assign(viewers=1)
    return sound.astype(dict.fromkeys(OUTCOMES.values(), int)), flaws
