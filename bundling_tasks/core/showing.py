"""Which night is on show, and as what. Publishing and rolling back keep this record in step with the warehouse."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import date

from bundling_tasks.core import storage
from bundling_tasks.core.config import Config
from bundling_tasks.core.lake import Night, nights, open_lake

# `apply` runs these again. It may fail before it publishes, so a night remembers the outputs that it last published.
REPUBLISHED = ("catalog", "rules", "score", "adapt")


@dataclass(frozen=True)
class Showing:
    day: date | None
    withdrawn: Collection[date] = ()  # the nights that have been rolled back

    def holds_back(self, day: date) -> bool:
        """A rollback holds until it is lifted, or until a night later than all that it withdrew is published."""
        return self.day is not None and self.day < day <= max(self.withdrawn, default=date.min)

    @property
    def is_rolled_back(self) -> bool:
        return any(map(self.holds_back, self.withdrawn))


def _marker(config: Config) -> str:
    return f"{open_lake(config)}/showing.json"


def newest_published(config: Config) -> date | None:
    """It may have been rolled back."""
    return next((day for day in reversed(nights(config)) if Night(config, day).manifest("publish")), None)


def showing(config: Config) -> Showing:
    mend = "Delete it and run `bundling apply`, which writes it again from the warehouse."
    if marked := storage.read_json(_marker(config), mend):
        return Showing(date.fromisoformat(marked["day"]), [*map(date.fromisoformat, marked.get("withdrawn", []))])
    return Showing(newest_published(config))


def night_on_show(config: Config) -> date | None:
    return showing(config).day


def mark_showing(config: Config, now: Showing) -> None:
    storage.write_json(_marker(config), {"day": now.day, "withdrawn": sorted(now.withdrawn)})


def goes_on_show(night: Night) -> bool:
    """Whether shoppers see this night, or will once it is published. Any other night is a backfill."""
    now = showing(night.config)
    return night.restoring or (night.day >= (now.day or date.min) and not now.holds_back(night.day))


def remember_published(night: Night) -> None:
    storage.write_json(f"{night.folder}/published.json", night.manifests(REPUBLISHED))


def as_published(night: Night) -> Night:
    """The night as readers have it, whatever has been run for its date since."""
    return replace(night, pinned=storage.read_rebuildable_json(f"{night.folder}/published.json") or {})


def published_night(config: Config) -> Night | None:
    """What readers see; None if that is nothing yet, or has left the lake."""
    day = night_on_show(config)
    night = as_published(Night(config, day)) if day else None
    return night if night and night.manifest("score") else None


def serving_folder(config: Config) -> str:
    return f"{config.lake.path.rstrip('/')}/serving"


def serving_pointer(config: Config) -> str:
    """The small file that names the snapshot which `bundling serve` should answer from."""
    return f"{serving_folder(config)}/current.json"
