"""One titled part of the report, and its tables as text."""

from dataclasses import dataclass, field

import pandas as pd

from bundling_tasks.report import figures

NO_TEST = "This needs an experiment, and there is none yet. `bundling experiment start` begins one."
ARM_KEY = (
    "CP offers the product most often bought with it, CC the best complement from another category of its department, "
    "DC the best from another department, VR the most alike, and TOP our own best. APPROVED is what a merchandiser approved. "
    "In an adaptive test, BEST offers what may earn most, and NEW what has been little tried."
)


@dataclass
class Exhibit:
    title: str
    how_to_read: str
    tables: list[tuple[str, pd.DataFrame]] = field(default_factory=list)  # each under its caption
    charts: list[tuple[str, figures.Figure]] = field(default_factory=list)
    missing: str = NO_TEST  # shown when it has neither


def shown(rows: pd.DataFrame, **columns: tuple[str, str]) -> pd.DataFrame:
    """The named columns as text: each keyword gives a heading and a format."""
    return pd.DataFrame(
        {
            title: ["–" if pd.isna(value) else format(value, spec) for value in rows[name]]
            for name, (title, spec) in columns.items()
        }
    )
