"""What the checkpoints expect of the input and of its baskets."""

from collections import Counter
from datetime import timedelta
from typing import Any

import pandas as pd

from bundling_tasks.checkpoints import arrivals
from bundling_tasks.checkpoints.runner import ABOUT, OUR_FAULT, between, one_row, validate
from bundling_tasks.core import tables
from bundling_tasks.core.baskets import FEWEST_BASKETS
from bundling_tasks.core.lake import Night, Output
from bundling_tasks.inputs import (
    IN_A_LIST,
    MOST_UNKNOWN,
    causes_text,
    files_in_window,
    rejected_by_day,
    rejected_share,
    tally,
)

NOTED_FILES = 3  # those with the most rejected rows


def check_input(night: Night, out: Output) -> None:
    limits, window = night.config.checks, files_in_window(night)
    events, usual = arrivals.volume(night)
    frames = {
        "files": pd.DataFrame(_rejected_shares(night) or [("no files", 0.0)], columns=[ABOUT, "rejected_share"]),
        "day": one_row(f"{night.day} (a usual day has {usual:,.0f})" if usual else night.day, events=events),
        "catalog": one_row(night.config.input.catalog or "the events", products=night.rows(tables.PRODUCTS)),
    }
    checks = [
        between(
            "files", "rejected_share", 0, limits.max_rejected_share,
            f"at most {limits.max_rejected_share:.0%} of a day's or a catalogue file's rows are rejected",
            "Run `bundling check FILE` to see a file's faults, or `bundling export rejects` for every file's. "
            "Then correct the files or raise checks.max_rejected_share.",
        ),
        between("catalog", "products", 1, None, "the catalogue has products", "Run `bundling check` on that file."),
    ]  # fmt: skip
    if arrivals.accepted(night):
        out.note(f"{night.day} was declared closed or quiet, so its {events:,} events were accepted.")
    elif events == 0 or not usual:
        checks.append(between("day", "events", 1, None, "the day has events", arrivals.no_input(night)))
    else:
        expected = f"the day has at least {limits.min_volume_share:.0%} of a usual day's events"
        fix = f"Look for a missing or partial file in {night.config.input.events}. {arrivals.how_to_accept(night)}"
        checks.append(between("day", "events", limits.min_volume_share * usual, None, expected, fix))
    _say_what_was_rejected(night, window, out)
    kept = tally(window, "kept", "reason")
    if kept[IN_A_LIST] > kept["view"]:
        out.note(
            "Most product views come from events that list several items, which may be a page's recommendations and "
            'not what the shopper opened. They count as views; input.list_views = "ignore" leaves them out.'
        )
    validate(night, out, "input", frames, checks)


def _rejected_shares(night: Night) -> list[tuple[str, float]]:
    """Events and exposures are judged by the day. A catalogue has no days, so each of its files stands alone."""
    first_exposed = night.day - timedelta(days=night.config.model.days - 1)
    shares = rejected_by_day(night.facts("ingest")["files"], night.first_day, night.day)
    shares += rejected_by_day(night.facts("exposures")["files"], first_exposed, night.day)
    for file in night.facts("catalog")["files"]:
        about = f"{file['uri']} ({causes_text(file['rejected'])})"
        shares.append((about, rejected_share(file["kept"], file["rejected"])))
    return shares


def _say_what_was_rejected(night: Night, window: list[dict[str, Any]], out: Output) -> None:
    rejected = {file["uri"]: tally([file], "rejected", "reason") for file in window}
    for stage in ("catalog", "exposures"):
        rejected |= {file["uri"]: Counter(file["rejected"]) for file in night.facts(stage)["files"]}
    for uri in sorted(rejected, key=lambda uri: -rejected[uri].total())[:NOTED_FILES]:
        if rejected[uri]:
            out.note(f"{uri}: rejected {causes_text(rejected[uri])}. `bundling export rejects` lists such rows.")


def check_baskets(night: Night, out: Output) -> None:
    window, sessions, pairs = files_in_window(night), night.facts("sessionize"), night.facts("pairs")
    read = sum(count["rows"] for file in window for count in file["counts"])
    rows = {name: sessions[name] for name in ("kept", "duplicates")}
    rows |= {status: tally(window, status, "day").total() for status in ("rejected", "ignored")}
    out.facts["rows"] = {"read": read} | rows
    table = one_row(
        f"the {night.window_days} days to {night.day}",
        baskets=pairs["trainable"]["purchase"],
        unaccounted_rows=read - sum(rows.values()),
        unaccounted_pairs=pairs["purchase"]["pairs"] - pairs["pair_total"],
        unknown_share=pairs["unknown_share"],
    )
    checks = [
        between(
            "window", "baskets", FEWEST_BASKETS, None,
            f"at least {FEWEST_BASKETS} purchase baskets hold two or more catalogue products",
            f"That is too few to learn from: {FEWEST_BASKETS} such orders are needed, and a few thousand give good lists. "
            "Add older orders, or raise window.days.",
        ),
        between(
            "window", "unknown_share", 0, MOST_UNKNOWN, "at most half of the purchases are of products missing from the catalogue",
            "The events and the catalogue seem to use different ids. Compare them with `bundling check`; "
            'input.product_key = "name" matches products by name.',
        ),
        between("window", "unaccounted_rows", 0, 0, "rows read = kept + duplicates + rejected + ignored", OUR_FAULT),
        between("window", "unaccounted_pairs", 0, 0, "the pair counts add up to the baskets' pairs", OUR_FAULT),
    ]  # fmt: skip
    validate(night, out, "baskets", {"window": table}, checks)
