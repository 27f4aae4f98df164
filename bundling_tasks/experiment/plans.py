"""Test plans in the lake, and what they draw for each exposure."""

from dataclasses import asdict, dataclass
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd

from bundling_tasks.core import storage
from bundling_tasks.core.config import Config
from bundling_tasks.core.lake import open_lake, read_table
from bundling_tasks.core.shop_day import day_start
from bundling_tasks.experiment.assignment import assign, is_held_out, ticket

UNPLANNED = "unplanned"  # the test of an exposure that belongs to no plan
MEND = (
    "It records what shoppers were shown, and cannot be rebuilt. "
    "Restore it from a backup; or move the test's folder out of the lake, which ends the test."
)
ADAPTIVE_SLOTS = 40  # an adaptive plan splits each focal's shoppers into this many equal shares
# For a test that has no planned size, these make its always-valid intervals tightest at some thousands of held-out
# shoppers, and at some hundreds of add-to-carts in an arm.
EARNINGS_TUNING, CART_TUNING = 500, 20


@dataclass(frozen=True)
class Plan:
    name: str
    salt: str
    night: str  # whose bundles and features it froze
    start: str
    end: str | None
    discounts: list[float]  # randomised; empty if each bundle has its own
    token: str
    holdout: float = 0.0  # the share of shoppers who see no bundle
    adaptive: bool = False  # later nights allocate its slots again
    approved: bool = False  # its bundles are the merchandisers' own, and each ends when its approval does
    earnings_tuning: float = EARNINGS_TUNING  # frozen, since an interval holds only if it is chosen beforehand
    cart_tuning: float = CART_TUNING
    planned_days: int = 0  # after which it should have its answer; 0 if that cannot be said

    @property
    def discount_slots(self) -> int:
        """In an adaptive plan, a slot holds its discount too."""
        return 1 if self.adaptive else len(self.discounts) or 1

    def running(self, days: pd.Series) -> pd.Series:
        return days.between(pd.Timestamp(self.start), pd.Timestamp(self.end or "2100-01-01"))

    def goes_on_after(self, day: date) -> bool:
        return self.end is None or date.fromisoformat(self.end) > day

    def folder(self, config: Config) -> str:
        return f"{open_lake(config)}/experiments/{self.name}"

    def bundles_uri(self, config: Config, night: date | str | None = None) -> str:
        name = self.token if str(night or self.night) == self.night else f"deals/{night}"
        return f"{self.folder(config)}/{name}.parquet"

    def bundles(self, config: Config, night: str | None = None) -> pd.DataFrame:
        """As they were frozen, or as one of `allocation_nights` allocated them."""
        uri = self.bundles_uri(config, night)
        try:
            return read_table(uri).to_pandas()
        except (OSError, ValueError):
            raise storage.Damaged(f"{uri} is damaged or missing. {MEND}") from None

    def rules_uri(self, config: Config) -> str:
        """The merchandiser's rules as they stood at its start, by which a later cut is known."""
        return f"{self.folder(config)}/{self.token}-rules.parquet"

    def allocation_nights(self, config: Config) -> list[str]:
        """The nights that set what shoppers see, oldest first."""
        files = storage.listing(f"{self.folder(config)}/deals").values() if self.adaptive else []
        return [self.night, *sorted(file.base_name[:10] for file in files if file.base_name[10:] == ".parquet")]

    def slotted(self, bundles: pd.DataFrame) -> pd.DataFrame:
        """A row for each focal, slot and discount slot that shows a bundle, with its discount."""
        if self.adaptive:
            rows = bundles.explode("slot").astype({"slot": int}).assign(discount_slot=0)
        else:
            levels = enumerate(self.discounts or [bundles.discount])
            rows = pd.concat([bundles.assign(discount_slot=slot, discount=level) for slot, level in levels])
        return rows.reset_index(drop=True)

    def ends_at(self, timezone: str) -> datetime | None:
        return day_start(timezone, date.fromisoformat(self.end) + timedelta(days=1)) if self.end else None

    def record_allocation(self, config: Config, night: date, parquet: bytes) -> None:
        """Call it once shoppers are being given the allocation. It is a record of that, so it is never replaced."""
        uri = self.bundles_uri(config, night)
        storage.write_json(f"{uri}.json", {"served_from": datetime.now(UTC).isoformat()})
        storage.write_bytes(uri, parquet)

    def served_from(self, config: Config, night: str) -> datetime:
        """Where that was not recorded, the allocation is taken to have been published within a day."""
        if recorded := storage.read_json(f"{self.bundles_uri(config, night)}.json"):
            return datetime.fromisoformat(recorded["served_from"])
        return day_start(config.input.timezone, date.fromisoformat(night) + timedelta(days=2))

    def row(self, timezone: str) -> pd.DataFrame:
        """As the warehouse lists it."""
        days = {"start_date": date.fromisoformat(self.start), "end_date": self.end and date.fromisoformat(self.end)}
        split = {"discounts": self.discount_slots, "holdout": self.holdout, "adaptive": self.adaptive}
        row = pd.DataFrame([{"experiment": self.name, "salt": self.salt} | days | split])
        return row.assign(ends_at=pd.to_datetime([self.ends_at(timezone)], utc=True))

    def save(self, config: Config) -> None:
        storage.write_json(f"{self.folder(config)}/plan.json", asdict(self))


def load_plans(config: Config) -> list[Plan]:
    found = (
        storage.read_json(f"{folder}/plan.json", MEND) for folder in storage.listing(f"{open_lake(config)}/experiments")
    )
    return sorted((Plan(**plan) for plan in found if plan), key=lambda plan: (plan.start, plan.name))


def with_draws(exposures: pd.DataFrame, config: Config, parents: pd.Series) -> pd.DataFrame:
    """Add what the day's plan drew for each row, so that nothing later needs the id that the storefront knew.

    `parents` maps a variant's id to its parent's. Only the results are kept, since the hash would give the id away.
    """
    rows = exposures.reset_index(drop=True).assign(slot=-1, discount_slot=-1, held_out=False, ticket=0)
    parent = rows.focal_id.astype(object).map(parents.astype(object))
    focals = parent.where(parent.notna(), rows.focal_id)
    for plan in load_plans(config):
        if (running := plan.running(rows.day) & rows.user_id.notna()).any():
            drawn = draws(plan, plan.bundles(config), rows.user_id[running], focals[running])
            rows.loc[drawn.index, drawn.columns] = drawn
    return rows


def draws(plan: Plan, bundles: pd.DataFrame, users: pd.Series, focals: pd.Series) -> pd.DataFrame:
    """`slot`, `discount_slot`, `held_out` and `ticket`. A focal that is not on test has the slot -1."""
    slots = dict(zip(bundles.focal_id, bundles.slots, strict=True))
    found = np.zeros((len(users), 3), np.int64)
    for row, (user, focal) in enumerate(zip(users, focals, strict=True)):
        if plan.adaptive:
            found[row] = *assign(plan.salt, user, focal, ADAPTIVE_SLOTS), ticket(plan.salt, user, focal)
        else:
            found[row, :2] = assign(plan.salt, user, focal, slots[focal], plan.discount_slots) if focal in slots else -1
    drawn = pd.DataFrame(found, users.index, ["slot", "discount_slot", "ticket"])
    return drawn.assign(held_out=held_out(plan, users))


def held_out(plan: Plan, users: pd.Series) -> pd.Series:
    held = [user for user in users.unique() if is_held_out(plan.salt, user, plan.holdout)] if plan.holdout else []
    return users.isin(held)
