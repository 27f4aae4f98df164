"""The settings that a night uses: as configured, or a tuning run's winner. `run` is the `choose_settings` stage."""

from typing import Any

from bundling_tasks.core import storage
from bundling_tasks.core.lake import Night, Output, digest

SECTIONS = ("embeddings", "affinity")


def tuning_uri(night: Night) -> str:
    return f"{night.root}/tuning/{night.day}.json"


def current_settings(night: Night) -> dict[str, Any]:
    """The newest winner from before this night. A value written in the config is never overridden."""
    adopted: dict[str, Any] = {"source": "configured"}
    for uri, entry in reversed(storage.listing(f"{night.root}/tuning").items()):
        day = entry.base_name.removesuffix(".json")
        if (
            day[:1].isdigit()
            and day < str(night.day)
            and (result := storage.read_rebuildable_json(uri) or {}).get("adopted")
        ):
            adopted = result["winner"] | {"source": f"tuned on {day}"}
            break
    for name in SECTIONS:
        section = getattr(night.config, name)
        adopted[name] = section.model_dump() | adopted.get(name, {}) | section.model_dump(exclude_unset=True)
    return adopted


def run(night: Night, out: Output) -> None:
    out.facts = current_settings(night)
    out.digests = {name: digest(out.facts[name]) for name in SECTIONS}
