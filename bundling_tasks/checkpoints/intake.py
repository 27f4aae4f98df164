"""What the checkpoints expect of the input and of its baskets."""

import pandas as pd

from bundling_tasks.checkpoints import arrivals
from bundling_tasks.checkpoints.runner import ABOUT, OUR_FAULT, between, one_row, validate
from bundling_tasks.core import tables
from bundling_tasks.core.baskets import FEWEST_BASKETS
from bundling_tasks.core.lake import Night, Output
from bundling_tasks.inputs import IN_A_LIST, MOST_UNKNOWN, files_in_window, rejected_share, tally


def check_input(night: Night, out: Output) -> None:
    limits, window = night.config.checks, files_in_window(night)
    files = [
        {
            "uri": file["uri"],
            "kept": tally([file], "kept", "day").total(),
            "rejected": tally([file], "rejected", "reason"),
        }
        for file in window
    ]
    files += [file for stage in ("catalog", "exposures") for file in night.facts(stage)["files"]]
    shares = [
        (f"{file['uri']} ({_causes(file['rejected'])})", rejected_share(file["kept"], file["rejected"]))
        for file in files
    ]
    events, usual = arrivals.volume(night)
    frames = {
        "files": pd.DataFrame(shares or [("no files", 0.0)], columns=[ABOUT, "rejected_share"]),
        "day": one_row(f"{night.day} (a usual day has {usual:,.0f})" if usual else night.day, events=events),
        "catalog": one_row(night.config.input.catalog or "the events", products=night.rows(tables.PRODUCTS)),
    }
    checks = [
        between(
            "files", "rejected_share", 0, limits.max_rejected_share,
            f"at most {limits.max_rejected_share:.0%} of each file's rows are rejected",
            "Run `bundling check FILE` to see the rows, then correct the file or raise checks.max_rejected_share.",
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
    for file in sorted(files, key=lambda file: -sum(file["rejected"].values()))[:3]:
        if file["rejected"]:
            out.note(f"{file['uri']}: rejected {_causes(file['rejected'])}. `bundling export rejects` lists such rows.")
    kept = tally(window, "kept", "reason")
    if kept[IN_A_LIST] > kept["view"]:
        out.note(
            "Most product views come from events that list several items, which may be a page's recommendations and "
            'not what the shopper opened. They count as views; input.list_views = "ignore" leaves them out.'
        )
    validate(night, out, "input", frames, checks)


def _causes(rejected: dict[str, int]) -> str:
    worst = sorted(rejected.items(), key=lambda item: -item[1])[:3]
    return "; ".join(f"{count:,} × {reason}" for reason, count in worst) or "none rejected"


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
