"""Which night is on show, as the lake knows it. Publishing and rolling back keep this in step with the warehouse."""

from datetime import date

from bundling_tasks.core import storage
from bundling_tasks.core.config import Config
from bundling_tasks.core.lake import Night, nights, open_lake


def _marker(config: Config) -> str:
    return f"{open_lake(config)}/showing.json"


def newest_published(config: Config) -> date | None:
    """It may have been rolled back."""
    return next((day for day in reversed(nights(config)) if Night(config, day).manifest("publish")), None)


def night_on_show(config: Config) -> date | None:
    marked = storage.read_json(_marker(config))
    return date.fromisoformat(marked["day"]) if marked else newest_published(config)


def mark_on_show(config: Config, day: date) -> None:
    storage.write_json(_marker(config), {"day": day})


def goes_on_show(night: Night) -> bool:
    """Whether shoppers see this night, or will once it is published. Any other night is a backfill."""
    return night.restoring or night.day >= (night_on_show(night.config) or date.min)


def serving_folder(config: Config) -> str:
    return f"{config.lake.path.rstrip('/')}/serving"


def serving_pointer(config: Config) -> str:
    """The small file that names the snapshot which `bundling serve` should answer from."""
    return f"{serving_folder(config)}/current.json"
