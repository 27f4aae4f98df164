"""What the checkpoints expect of all that a night learns and offers."""

import numpy as np
import pandas as pd

from bundling_tasks.aisle_model import MAX_DIVERGENT_SHARE, MAX_R_HAT, MIN_EFFECTIVE_DRAWS
from bundling_tasks.checkpoints.bundle_rows import bundle_figures, listed_bundles, with_names
from bundling_tasks.checkpoints.runner import ABOUT, OUR_FAULT, Check, between, one_row, validate
from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night, Output
from bundling_tasks.embeddings import load_space

LOSS_MARGIN = 1.25  # times the loss of knowing nothing; a small shop's few held-out baskets are noisy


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
            None,
            LOSS_MARGIN,
            f"the loss is under {LOSS_MARGIN} times that of knowing nothing",
            fix,
        ),
        between("spaces", "spread", 1e-3, None, "the vectors have not collapsed to one direction", fix),
    ]
    table = pd.DataFrame(rows, columns=[ABOUT, "broken_vectors", "relative_loss", "spread"])
    validate(night, out, "embeddings", {"spaces": table}, checks)


def check_model(night: Night, out: Output) -> None:
    facts, draws = night.facts("fit_aisle_model"), night.read(tables.DRAWS).drop(columns="aisle")
    figures = {name: np.nan_to_num(value, nan=-1) for name, value in facts.get("diagnostics", {}).items()}
    table = one_row("the aisle model", broken_draws=int((~np.isfinite(draws)).sum().sum()), **figures)
    checks = [between("fit", "broken_draws", 0, 0, "every coefficient is finite", OUR_FAULT)]
    if figures:
        fix = "The sampler failed twice. Raise model.tune and model.draws, and run again."
        checks += [
            between("fit", "r_hat", 0, MAX_R_HAT, f"R-hat is at most {MAX_R_HAT}", fix),
            between(
                "fit",
                "effective_draws",
                MIN_EFFECTIVE_DRAWS,
                None,
                f"the effective sample size is at least {MIN_EFFECTIVE_DRAWS}",
                fix,
            ),
            between(
                "fit",
                "divergent_share",
                0,
                MAX_DIVERGENT_SHARE,
                f"at most {MAX_DIVERGENT_SHARE:.1%} of draws diverge",
                fix,
            ),
        ]
    validate(night, out, "model", {"fit": table}, checks)


def check_bundles(night: Night, out: Output) -> None:
    bundles = listed_bundles(night)
    table = bundle_figures(bundles, night.arrow(tables.PRODUCTS, ["product_id", "in_stock", "excluded"]))
    checks = [
        Check(
            "bundles", "ExpectCompoundColumnsToBeUnique", "a pair appears once in a list", OUR_FAULT,
            {"column_list": ["list", "first", "second"]},
        ),
        between("bundles", "unsellable", 0, 0, "each bundle is two different products that are in stock", OUR_FAULT),
        between("bundles", "margin", 0.0005, None, "every known margin is positive", OUR_FAULT),
        between("bundles", "p_add_to_cart", 0, 1, "every chance is between 0 and 1", OUR_FAULT),
        between("bundles", "room_in_interval", 0, None, "every chance lies within its interval", OUR_FAULT),
    ]  # fmt: skip
    if len(table):
        validate(
            night, out, "bundles", {"bundles": table}, checks, named=lambda: {"bundles": with_names(table, bundles)}
        )
