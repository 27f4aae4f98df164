"""Timings of this checkout and of the last release, kept in a folder so that they can be taken a few at a time."""

import argparse
import json
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

from benchmarks.measuring import release

OURS, RELEASE = "ours", "release"


def add_choices(parser: argparse.ArgumentParser, parts: Sequence[str]) -> None:
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts, help="what to time, in order")
    parser.add_argument(
        "--of", nargs="+", choices=[OURS, RELEASE], default=[OURS, RELEASE], help="this checkout, release 0.4 or both"
    )
    parser.add_argument(
        "--keep", type=Path, help="a folder to work in and leave behind; what is not timed again is taken from it"
    )


class Timings:
    """The latest figures of each version. The release's names start with `release_`."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.file = folder, folder / "timings.json"
        self.figures: dict[str, float] = json.loads(self.file.read_text()) if self.file.exists() else {}

    @cached_property
    def _release(self) -> Path:
        return release(self.folder / "source")

    def source(self, version: str) -> Path | None:
        return self._release if version == RELEASE else None

    def record(self, version: str, **figures: float) -> None:
        """Keep them, and print them with any ratio that they change."""
        before = self.with_ratios()
        prefix = f"{RELEASE}_" if version == RELEASE else ""
        self.figures |= {prefix + name: value for name, value in figures.items()}
        self.file.write_text(json.dumps(self.figures))
        for name, value in self.with_ratios().items():
            if value != before.get(name):
                print(f"{name}: {round(value, 3):,}", flush=True)

    def with_ratios(self) -> dict[str, float]:
        """NAME_ratio is our NAME_seconds over the release's."""
        ratios = {
            name.replace("_seconds", "_ratio"): seconds / self.figures[f"{RELEASE}_{name}"]
            for name, seconds in self.figures.items()
            if name.endswith("_seconds") and f"{RELEASE}_{name}" in self.figures
        }
        return ratios | self.figures
