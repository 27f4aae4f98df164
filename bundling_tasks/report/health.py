"""The report on the night's health."""

from collections.abc import Sequence

import pandas as pd

from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night
from bundling_tasks.inputs import files_in_window, tally
from bundling_tasks.report import figures
from bundling_tasks.report.exhibit import Exhibit, shown

SHOWN_CHARGES = 50


def _listed_charges(night: Night) -> pd.DataFrame:
    """What the catalogue lists and is not merchandise. A name that only the events have may be a shopper's."""
    if not night.has(tables.LEFT_OUT):
        return tables.LEFT_OUT.empty()
    left_out = night.read(tables.LEFT_OUT)
    excluded = night.read(tables.PRODUCTS, ["product_id"], [("excluded", "=", True)])
    return left_out[left_out.product_id.isin(excluded.product_id)].head(SHOWN_CHARGES)


def health(night: Night, stages: Sequence[str]) -> list[Exhibit]:
    manifests = night.manifests(stages)
    rows = pd.DataFrame(night.facts("check_baskets")["rows"].items(), columns=["Rows", "count"])
    counts = Exhibit("Rows in", "Every row read is kept, a duplicate, rejected, or ignored as playing no part.")
    counts.tables = [("", shown(rows, Rows=("Rows", ""), count=("Number", ",")))]
    for status, caption in (("rejected", "Rejected because"), ("ignored", "Ignored")):
        if found := tally(files_in_window(night), status, "reason").most_common(10):
            counts.tables.append(
                ("", pd.DataFrame([(why, f"{count:,}") for why, count in found], columns=[caption, "Number"]))
            )
    if len(left_out := _listed_charges(night)):
        columns = {"name": ("Not merchandise", ""), "reason": ("Taken for", ""), "lines": ("Order lines", ",")}
        counts.tables.append(("", shown(left_out, **columns)))
    passed = [
        (name.removeprefix("check_"), check)
        for name, manifest in manifests.items()
        for check in manifest["facts"].get("checks", [])
    ]
    rules = Exhibit("Rules", "What each row of the rules file did tonight.", missing="There are no rules.")
    if len(results := night.read(tables.RULE_RESULTS)):
        rules.tables = [
            (
                "",
                shown(
                    results, number=("No.", ""), rule=("Rule", ""), applies_to=("Applies to", ""), result=("Result", "")
                ),
            )
        ]
    return [
        counts,
        Exhibit(
            "Checks passed",
            "A night is published only if all of these hold.",
            [("", pd.DataFrame(passed, columns=["Checkpoint", "Check"]))],
        ),
        rules,
        Exhibit(
            "Timings",
            "How long each stage took when it last ran.",
            charts=[("", figures.timings({name: manifest["seconds"] for name, manifest in manifests.items()}))],
        ),
    ]
