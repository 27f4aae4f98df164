"""What each checkpoint expects."""

import numpy as np
import pandas as pd

from bundling_tasks.aisle_model import diagnostics
from bundling_tasks.checkpoints import arrivals
from bundling_tasks.checkpoints.runner import ABOUT, Check, between, validate
from bundling_tasks.embeddings.baskets import FEWEST_BASKETS
from bundling_tasks.embeddings.evidence import load_space
from bundling_tasks.inputs.ingested import files_in_window, tally
from bundling_tasks.inputs.reader import rejected_share
from bundling_tasks.lake import Night, Output

OUR_FAULT = "Clear the night's tasks to run it again. If it fails again, report it as a bug, with this log."
LOSS_MARGIN = 1.25  # times the loss of knowing nothing; a small shop's few held-out baskets are noisy


def _one_row(about: object, **values: float) -> pd.DataFrame:
    return pd.DataFrame([{ABOUT: str(about), **values}])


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
    tables = {
        "files": pd.DataFrame(shares or [("no files", 0.0)], columns=[ABOUT, "rejected_share"]),
        "day": _one_row(f"{night.day} (a usual day has {usual:,.0f})" if usual else night.day, events=events),
        "catalog": _one_row(
            night.config.input.catalog or "the events", products=night.committed("catalog")["rows"]["products"]
        ),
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
    if kept["view in a list"] > kept["view"]:
        out.note(
            "Most product views come from events that list several items, which may be a page's recommendations and "
            'not what the shopper opened. They count as views; input.list_views = "ignore" leaves them out.'
        )
    validate(night, out, "input", tables, checks)


def _causes(rejected: dict[str, int]) -> str:
    worst = sorted(rejected.items(), key=lambda item: -item[1])[:3]
    return "; ".join(f"{count:,} × {reason}" for reason, count in worst) or "none rejected"


def check_baskets(night: Night, out: Output) -> None:
    window, sessions, pairs = files_in_window(night), night.facts("sessionize"), night.facts("pairs")
    read = sum(count["rows"] for file in window for count in file["counts"])
    rows = {name: sessions[name] for name in ("kept", "duplicates")}
    rows |= {status: tally(window, status, "day").total() for status in ("rejected", "ignored")}
    out.facts["rows"] = {"read": read} | rows
    table = _one_row(
        f"the {night.config.window.days} days to {night.day}",
        baskets=night.committed("pairs")["rows"]["purchase"],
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
            "window", "unknown_share", 0, 0.5, "at most half of the purchases are of products missing from the catalogue",
            "The events and the catalogue seem to use different ids. Compare them with `bundling check`; "
            'input.product_key = "name" matches products by name.',
        ),
        between("window", "unaccounted_rows", 0, 0, "rows read = kept + duplicates + rejected + ignored", OUR_FAULT),
        between("window", "unaccounted_pairs", 0, 0, "the pair counts add up to the baskets' pairs", OUR_FAULT),
    ]  # fmt: skip
    validate(night, out, "baskets", {"window": table}, checks)


def check_embeddings(night: Night, out: Output) -> None:
    rows = []
    for kind in ("purchase", "search"):
        if space := load_space(night, kind):
            facts = night.facts(f"embed_{kind}")
            with np.errstate(all="ignore"):
                broken = int((~np.isfinite(space.v + space.u)).any(axis=1).sum())
                spread = float(np.nan_to_num(space.direction[space.trained].std(axis=0).sum()))
            rows.append((f"the {kind} space", broken, min(facts["loss"] / facts["blind_loss"], 1e9), spread))
    fix = "Training diverged. Lower embeddings.learning_rate, or remove it to use the default, and run again."
    checks = [
        between("spaces", "broken_vectors", 0, 0, "every vector is finite", fix),
        between(
            "spaces",
            "relative_loss",
            0,
            LOSS_MARGIN,
            f"held-out loss is under {LOSS_MARGIN} times that of knowing nothing",
            fix,
        ),
        between("spaces", "spread", 1e-3, None, "the vectors have not collapsed to one direction", fix),
    ]
    table = pd.DataFrame(rows, columns=[ABOUT, "broken_vectors", "relative_loss", "spread"])
    validate(night, out, "embeddings", {"spaces": table}, checks)


def check_model(night: Night, out: Output) -> None:
    facts, draws = night.facts("fit_aisle_model"), night.read("fit_aisle_model", "draws").drop(columns="aisle")
    figures = {name: np.nan_to_num(value, nan=-1) for name, value in facts.get("diagnostics", {}).items()}
    table = _one_row("the aisle model", broken_draws=int((~np.isfinite(draws)).sum().sum()), **figures)
    checks = [between("fit", "broken_draws", 0, 0, "every coefficient is finite", OUR_FAULT)]
    if figures:
        fix = "The sampler failed twice. Raise model.tune and model.draws, and run again."
        checks += [
            between("fit", "r_hat", 0, diagnostics.MAX_R_HAT, f"R-hat is at most {diagnostics.MAX_R_HAT}", fix),
            between(
                "fit",
                "effective_draws",
                diagnostics.MIN_EFFECTIVE_DRAWS,
                None,
                f"the effective sample size is at least {diagnostics.MIN_EFFECTIVE_DRAWS}",
                fix,
            ),
            between(
                "fit",
                "divergent_share",
                0,
                diagnostics.MAX_DIVERGENT_SHARE,
                f"at most {diagnostics.MAX_DIVERGENT_SHARE:.1%} of draws diverge",
                fix,
            ),
        ]
    validate(night, out, "model", {"fit": table}, checks)


def check_bundles(night: Night, out: Output) -> None:
    bundles = night.read("score", "bundles")
    catalog = night.read("catalog", "products", ["product_id", "in_stock", "excluded"])
    on_sale = catalog.product_id[catalog.in_stock & ~catalog.excluded]
    ordered = bundles.focal_id < bundles.addon_id
    table = pd.DataFrame(
        {
            ABOUT: bundles.focal_id + " + " + bundles.addon_id + " in " + bundles.aisle,
            "aisle": bundles.aisle,
            "first": bundles.focal_id.where(ordered, bundles.addon_id),
            "second": bundles.addon_id.where(ordered, bundles.focal_id),
            "unsellable": (
                ~bundles.focal_id.isin(on_sale)
                | ~bundles.addon_id.isin(on_sale)
                | (bundles.focal_id == bundles.addon_id)
            ).astype(int),
            "margin": bundles.margin,
            "p_add_to_cart": bundles.p_add_to_cart.fillna(-1),
            "room_in_interval": np.minimum(
                bundles.p_add_to_cart - bundles.p_low, bundles.p_high - bundles.p_add_to_cart
            ).fillna(-1),
        }
    )
    checks = [
        Check(
            "bundles", "ExpectTableRowCountToBeBetween", "there is at least one bundle",
            "Stock, costs or rules forbid every pair. `bundling explain A B` says why for any two products.", {"min_value": 1},
        ),
        Check(
            "bundles", "ExpectCompoundColumnsToBeUnique", "a pair appears once in an aisle's list", OUR_FAULT,
            {"column_list": ["aisle", "first", "second"]},
        ),
        between("bundles", "unsellable", 0, 0, "each bundle is two different products that are in stock", OUR_FAULT),
        between("bundles", "margin", 0.005, None, "every known margin is positive", OUR_FAULT),
        between("bundles", "p_add_to_cart", 0, 1, "every chance is between 0 and 1", OUR_FAULT),
        between("bundles", "room_in_interval", 0, None, "every chance lies within its interval", OUR_FAULT),
    ]  # fmt: skip
    validate(night, out, "bundles", {"bundles": table}, checks if len(table) else checks[:1])
