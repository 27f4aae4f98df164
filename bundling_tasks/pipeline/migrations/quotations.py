"""Take the cells of events and exposures out of the notes, counts and reports in which earlier releases quoted them.

sql/migrations/007_notes.sql does the same to the warehouse's notes.
"""

import re
from collections import Counter
from html import unescape
from typing import Any

from bundling_tasks.core import storage
from bundling_tasks.core.lake import Night
from bundling_tasks.pipeline.migrations.amending import amending, frame, has

# The words around a quotation, and what is left of them. A report has the notes without their backticks.
QUOTING = {
    r"as a till has: .*\. Each of their orders": "as a till has. Each of their orders",
    r"identical orders of .* on ([0-9-]+) look like a burst": r"identical orders on \1 look like a burst",
    r"are never offered, such as .*\. They are": "are never offered. They are",
    r"(differs only in case(?: \([0-9,]+ in all\))?): .*": r"\1.",
    r"main currency\. Those in .* are not used": "main currency. Those in other currencies are not used",
    r"(left out of baskets and bundles \([0-9,]+ in all\)): .*\. (`?bundling export)": r"\1. \2",
    r"(and so in no bundle \([0-9,]+ in all\)): .*": r"\1.",
    r"viewers by arm \{.*\}; ": "",
}
QUOTING_STAGES = ["catalog", "sessionize", "pairs", "readout"]
UNUSED_TYPE, WITHHELD = "an event type that we do not use", "(withheld)"
# Any other reason for which a row was ignored is its own event type.
OUR_REASONS = {
    UNUSED_TYPE,
    "a cancelled order",
    "a draft order",
    "a list of items",
    "a shopper who was forgotten",
    "a test order",
    "an amount typed in at the till",
    "an order that is still pending",
    "an order that was not paid",
    "an order that was not placed",
}


def without_quotations(note: str) -> str:
    for pattern, rest in QUOTING.items():
        note = re.sub(pattern, rest, note, flags=re.DOTALL)
    return note


def clean_notes(night: Night) -> None:
    for stage, manifest in night.manifests(QUOTING_STAGES).items():
        if (notes := list(map(without_quotations, manifest["notes"]))) != manifest["notes"]:
            with amending(night, stage) as out:
                out.manifest["notes"] = notes


def clean_report_and_counts(night: Night) -> None:
    """The report goes first, since only the counts can tell which of its cells are event types."""
    if not night.manifest("ingest"):
        return
    counts = [count for file in night.facts("ingest")["files"] for count in file["counts"]]
    types = {count["reason"] for count in counts if _is_event_type(count)}
    _clean_report(night, types | _unlisted_charges(night))
    if types:
        with amending(night, "ingest") as out:
            for file in out.facts["files"]:
                file["counts"] = _merged(file["counts"])


def clean_records(root: str) -> None:
    """Those of the ingested files, from which `bundling forget` gives the nights their counts anew."""
    for uri in storage.listing(f"{root}/ingest/files"):
        record = storage.read_rebuildable_json(uri) if uri.endswith(".json") else None
        if record and any(map(_is_event_type, record["counts"])):
            storage.write_json(uri, record | {"counts": _merged(record["counts"])})


def _is_event_type(count: dict[str, Any]) -> bool:
    return count["status"] == "ignored" and count["reason"] not in OUR_REASONS


def _merged(counts: list[dict[str, Any]]) -> list[dict[str, Any]]:
    rows: Counter[tuple[str, str, str]] = Counter()
    for count in counts:
        reason = UNUSED_TYPE if _is_event_type(count) else count["reason"]
        rows[count["day"], count["status"], reason] += count["rows"]
    return [{"day": day, "status": status, "reason": reason, "rows": n} for (day, status, reason), n in rows.items()]


def _unlisted_charges(night: Night) -> set[str]:
    """The names of what was not merchandise, where the events alone had them."""
    if not has(night, "catalog", "left_out") or night.damage("catalog", ["left_out", "products"]):
        return set()
    left_out, products = frame(night, "catalog", "left_out"), frame(night, "catalog", "products", ["product_id"])
    return set(left_out.name[~left_out.product_id.isin(products.product_id)].dropna())


def _clean_report(night: Night, cells: set[str]) -> None:
    if not storage.exists(uri := f"{night.folder}/report.html"):
        return
    page = storage.read_bytes(uri).decode(errors="replace")

    def note(found: re.Match[str]) -> str:
        return f"<li>{without_quotations(found[1])}</li>"

    def cell(found: re.Match[str]) -> str:
        return f">{WITHHELD}</td>" if unescape(found[1]) in cells else found[0]

    cleaned = re.sub(r"<li>([^<]+)</li>", note, page)
    cleaned = re.sub(r">([^<>]+)</td>", cell, cleaned)
    if cleaned != page:
        storage.write_bytes(uri, cleaned.encode())
