"""Bring a lake of format 3 to format 4, in which `neighbours` holds all that a night learnt, and `score` its candidates.

No list changes. The outputs of the stages that have gone stay in the night's folder until it expires.
"""

from functools import partial

import pyarrow as pa

from bundling_tasks.core import tables
from bundling_tasks.core.config import Config
from bundling_tasks.core.lake import Night, nights
from bundling_tasks.pipeline.migrations import partners, quotations, terms
from bundling_tasks.pipeline.migrations.amending import (
    Amendment,
    amending,
    arrow,
    change_files,
    columns_of,
    frame,
    has,
    upgrade_nights,
    with_values,
)
from bundling_tasks.pipeline.migrations.shelves import Counts

# The parts of an output that later stages depend on alone.
PARTS = {"catalog": ["behaviour"], "rules": ["rules", "discounts"], "exposures": ["sold"]}
# The tables that every night now has, and that an earlier release may not have stored.
ALWAYS_THERE = {
    "catalog": ["last_year", "options", "dated_sales"],
    "pairs": ["trade", "quantities"],
    "neighbours": ["aisles", "traits", "doubted", "sets"],
    "score": ["candidates", "aisle_status", "held_back", "promotions", "sets", "multi_buys"],
}
LEARNING_STAGES = ("choose_settings", "find_aisles", "traits", "evaluate", "pool")
LEARNT_TABLES = {"aisles": "find_aisles", "traits": "traits", "quality": "evaluate", "calibration": "evaluate"}
PAIR_TABLES = ("partners", "arms", "random")
# What an added column holds, where that is not empty. An earlier release stored only the pairs that it had accepted.
ADDED_VALUES = {"acceptance": 1.0}
GONE_FROM_CANDIDATES = ("appeal", "clue", "evidence_shoppers")


def migrate(config: Config, root: str) -> None:
    steps = [
        _add_digests,
        _describe_counting,
        _describe_learning,
        _gather_learnt_tables,
        _store_pairs,
        _move_candidates,
        _add_advice,
        _count_shown_bundles,
        _add_empty_tables,
        _add_new_columns,
        terms.record_terms,
        _count_exposures,
        quotations.clean_notes,
        quotations.clean_report_and_counts,
    ]
    upgrade_nights(config, steps)
    quotations.clean_records(root)


def _add_digests(night: Night) -> None:
    """A part that has no digest of its own changes whenever the whole output does."""
    for stage, manifest in night.manifests(list(PARTS)).items():
        with amending(night, stage) as out:
            for part in PARTS[stage]:
                out.manifest["digests"].setdefault(part, manifest["fingerprint"])


def _describe_counting(night: Night) -> None:
    """Its reasons spoke of shoppers, whether or not the orders had their ids. It did not count its recent days apart."""
    if night.manifest("pairs"):
        with amending(night, "pairs") as out:
            out.facts.setdefault("knows_shoppers", True)
            out.facts.setdefault("recent_days", 0)


def _count_exposures(night: Night) -> None:
    """Their files' rows were not counted by day, so they are judged together."""
    if night.manifest("exposures"):
        with amending(night, "exposures") as out:
            for file in out.facts["files"]:
                rows = [("kept", "", file["kept"]), *(("rejected", *each) for each in file["rejected"].items())]
                counts = [{"day": "", "status": status, "reason": reason, "rows": n} for status, reason, n in rows]
                file.setdefault("counts", counts)


def _describe_learning(night: Night) -> None:
    """The tables of pairs are listed before they are written.

    If the night never got as far as its `pool`, or that is damaged, they then count as damaged and are made anew.
    """
    if not night.manifest("neighbours") or "model" in night.facts("neighbours"):
        return
    with amending(night, "neighbours") as out:
        settings = (night.manifest("choose_settings") or {"facts": {}})["facts"]
        out.facts.update(model={}, settings=settings)  # the earlier weights were of other signals
        out.manifest["rows"] |= dict.fromkeys(PAIR_TABLES, 0)
        _take_over(night, out, LEARNING_STAGES)


def _take_over(night: Night, out: Amendment, stages: tuple[str, ...]) -> None:
    """Their notes and their time, which the report and `pipeline_runs` give."""
    for manifest in night.manifests(stages).values():
        out.manifest["notes"] += manifest["notes"]
        out.manifest["seconds"] += manifest["seconds"]


def _gather_learnt_tables(night: Night) -> None:
    for table, stage in LEARNT_TABLES.items():
        if night.manifest("neighbours") and has(night, stage, table) and not has(night, "neighbours", table):
            with amending(night, "neighbours") as out:
                out.write(table, arrow(night, stage, table))


def _store_pairs(night: Night) -> None:
    if night.manifest("neighbours") and night.manifest("pool") and night.damage("neighbours", PAIR_TABLES):
        with amending(night, "neighbours") as out:
            partners.write_pairs(night, out)


def _move_candidates(night: Night) -> None:
    if night.manifest("score") and has(night, "candidates", "candidates") and not has(night, "score", "candidates"):
        rows = arrow(night, "candidates", "candidates")
        with amending(night, "score") as out:
            out.write(
                "candidates", rows.select([name for name in rows.column_names if name not in GONE_FROM_CANDIDATES])
            )
            _take_over(night, out, ("candidates",))


def _add_advice(night: Night) -> None:
    """An approved bundle keeps the discount that it had. One that was over the usual came from a rule, which may end."""
    if has(night, "score", "approved") and not has(night, "score", "advice"):
        approved = frame(night, "score", "approved").query("problem.isna()")
        with amending(night, "score") as out:
            out.write(
                "advice",
                approved.assign(advised=approved.discount.clip(upper=night.config.bundles.usual_discount)),
                tables.ADVICE.types,
            )


def _count_shown_bundles(night: Night) -> None:
    """A readout may have run on a day with no night of its own, on the newest night before it."""
    if not has(night, "readout", "shown_bundles") or "category_lines" in columns_of(night, "readout", "shown_bundles"):
        return
    if days := [day for day in nights(night.config) if day <= night.day and Night(night.config, day).manifest("pairs")]:
        shown = frame(night, "readout", "shown_bundles")
        counted = Counts(Night(night.config, days[-1])).of(shown)
        columns = {name: counted[name] for name in partners.COUNTED}
        with amending(night, "readout") as out:
            out.write("shown_bundles", with_values(arrow(night, "readout", "shown_bundles"), columns))


def _add_empty_tables(night: Night) -> None:
    for table in tables.DECLARED:
        if table.name in ALWAYS_THERE.get(table.stage, ()) and night.manifest(table.stage) and not night.has(table):
            with amending(night, table.stage) as out:
                out.write(table.name, table.schema.empty_table())


def _add_new_columns(night: Night) -> None:
    """Those that were declared after the night ran."""
    for table in tables.DECLARED:
        is_whole = night.has(table) and not night.damage(table.stage, [table.name])
        if is_whole and table.types.keys() - columns_of(night, table.stage, table.name):
            change_files(night, table.stage, table.name, partial(_with_new_columns, table))


def _with_new_columns(table: tables.Table, rows: pa.Table) -> pa.Table:
    missing = {name: kind for name, kind in table.types.items() if name not in rows.column_names}
    values = {name: pa.repeat(pa.scalar(ADDED_VALUES.get(name), kind), len(rows)) for name, kind in missing.items()}
    return with_values(rows, values)
