"""The aisle model beside lme4 (needs Rscript and lme4), its intervals' coverage, and its speed."""

import argparse
import io
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.measuring import finish, peak, watch
from benchmarks.planted import VARYING, AsGiven, planted_test
from bundling_tasks.aisle_model.posterior import Posterior, prior_draws
from bundling_tasks.aisle_model.priors import INTERCEPT, PAPER, WEAK
from bundling_tasks.core.config import Model
from bundling_tasks.core.tables import PREDICTORS, SCORES, TERMS

GLMER = """suppressMessages(library(lme4)); rows <- read.csv(file("stdin"))
seconds <- system.time(fit <- glmer(cbind(carts, viewers - carts) ~ {formula}, rows, binomial))[["elapsed"]]
fixed <- fixef(fit); errors <- sqrt(diag(as.matrix(vcov(fit)))); names(errors) <- names(fixed)
own <- as.data.frame(ranef(fit)); own <- own[own$grpvar == "aisle", ]; term <- as.character(own$term)
sds <- as.data.frame(VarCorr(fit)); sds <- sds[is.na(sds$var2), ]
part <- function(kind, group, term, estimate, error) data.frame(kind, group, term, estimate, error, row.names = NULL)
write.csv(rbind(part("fixed", "all", names(fixed), fixed, errors), part("spread", sds$grp, sds$var1, sds$sdcor, NA),\
 part("slope", own$grp, term, fixed[term] + own$condval, own$condsd), part("seconds", "all", "all", seconds, NA)))"""


def r(code: str, given: str = "") -> pd.DataFrame:
    done = subprocess.run(
        ["Rscript", "-e", code.replace("\n", "; ")], input=given, stdout=subprocess.PIPE, text=True, check=True
    )
    return pd.read_csv(io.StringIO(done.stdout), index_col=0)


def beside_lme4(
    rows: pd.DataFrame, terms: list[str], varying: list[str], covariances: list[str], own: bool = False
) -> dict[str, float]:
    """The largest gaps: of the fixed effects and of each aisle's own slopes in lme4's standard errors, and of the
    spreads in ours, since lme4 gives none. With `own`, both fit focals' and bundles' effects too."""
    from bundling_tasks.aisle_model import quick

    formula = f"{' + '.join(terms)} + ({' + '.join(['1', *varying[1:]])} | aisle)"
    formula += " + (1 | focal_id) + (1 | addon_id)" * own
    theirs = r(GLMER.format(formula=formula), rows.to_csv(index=False)).replace({"(Intercept)": INTERCEPT})
    fixed, slopes, spreads = (theirs[theirs.kind == kind].set_index("term") for kind in ("fixed", "slope", "spread"))
    figures = {"lme4_seconds": float(theirs.estimate[theirs.kind == "seconds"].iloc[0])}
    for covariance in covariances:
        started, prior = time.perf_counter(), replace(WEAK, own_sd=PAPER.own_sd * own)
        fit = quick.fit(rows, terms, varying, prior, Model.model_validate({"covariance": covariance}))
        found = {"seconds": time.perf_counter() - started}
        ours = [
            fit.aisles[aisle][:, fit.population.columns.get_loc(term)].mean() for term, aisle in slopes.group.items()
        ]
        between = spreads.estimate[spreads.group == "aisle"]
        found["gap"] = ((fit.population.mean() - fixed.estimate).abs() / fixed.error).max()
        found["slope_gap"] = ((ours - slopes.estimate).abs() / slopes.error).max()
        found["spread_gap"] = ((fit.spreads.mean() - between).abs() / fit.spreads.std()).max()
        if own:
            sds = spreads.set_index("group").estimate
            found["own_sd_ratio"] = np.hypot(fit.own.focal_sd, fit.own.bundle_sd) / np.hypot(sds.focal_id, sds.addon_id)
        figures |= {f"{covariance}_{name}": float(value) for name, value in found.items()}
        print(covariance, fit.diagnostics, fit.spreads.mean().to_dict(), between.to_dict(), file=sys.stderr)
    return figures


def cbpp() -> tuple[pd.DataFrame, list[str]]:
    """Herds stand for aisles, and the three later periods for three of our terms."""
    herds = r("write.csv(lme4::cbpp)").reset_index(drop=True)
    periods = {term: (herds.period == n) * 1.0 for n, term in enumerate(TERMS[:3], 2)}
    ids = dict.fromkeys(["aisle", "focal_id", "addon_id"], "herd " + herds.herd.astype(str))
    return pd.DataFrame(ids | {"viewers": herds["size"], "carts": herds.incidence} | periods), TERMS[:3]


def coverage(repeats: int) -> dict[str, float]:
    """The shares of planted aisle slopes, and of bundles' true chances, inside the nightly model's 95% intervals."""
    from bundling_tasks.aisle_model import quick

    slopes, chances = [], []
    for seed in range(1, repeats + 1):
        rows, truth = planted_test(seed, bundles=2432, viewers=4 * 37, own_sd=0.3)
        fit = quick.fit(rows, PREDICTORS, VARYING, PAPER, Model())
        posterior = fit.posterior(PAPER, AsGiven(), [])
        for row in posterior.effects(list(fit.aisles), SCORES).itertuples():
            slopes.append(row.low <= truth.loc[row.aisle, row.term] <= row.high)
        found = posterior.predict(rows)
        chances.append(rows.chance.between(found.p_low, found.p_high).mean())
    return {"coverage": float(np.mean(slopes)), "intervals": len(slopes), "bundle_coverage": float(np.mean(chances))}


def time_bambi() -> dict[str, float]:
    """The nightly fit of the largest test that bambi is given by default."""
    from bundling_tasks.aisle_model import model

    rows, _ = planted_test(0, bundles=Model().bambi_rows, own_sd=0.3)
    started = time.perf_counter()
    fit = model.fit(rows, PREDICTORS, VARYING, PAPER, Model(), retry=False)
    print(fit.diagnostics, file=sys.stderr)
    return {"bambi_seconds": time.perf_counter() - started, "bambi_mixed": fit.diagnostics.passed}


def score_a_million() -> None:
    rows, truth = planted_test(0, bundles=1_000_000)
    draws = prior_draws(PAPER, 1000)[0].to_numpy(np.float32)
    Posterior(dict.fromkeys(truth.index, draws), AsGiven(), "experiment").predict(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=8, help="simulated tests for the coverage")
    repeats = parser.parse_args().repeats
    seconds, samples = watch(["-c", "from benchmarks.aisle_model import score_a_million; score_a_million()"])
    races = {
        "paper": beside_lme4(planted_test(0)[0], TERMS[:-1], VARYING, ["independent", "full"]),
        "own": beside_lme4(planted_test(0, 2432, viewers=600, own_sd=0.3)[0], SCORES, VARYING, ["full"], own=True),
        "cbpp": beside_lme4(*cbpp(), [INTERCEPT], ["independent"]),
    }
    figures = {f"{race}_{name}": value for race, found in races.items() for name, value in found.items()}

    def largest(*endings: str) -> float:
        return max(value for name, value in figures.items() if name.endswith(endings))

    finish(
        largest_gap_in_se=largest("independent_gap", "full_gap"),
        largest_slope_gap_in_se=largest("slope_gap"),
        largest_spread_gap_in_se=largest("spread_gap"),
        fit_seconds=figures["paper_independent_seconds"],
        time_ratio=figures["paper_full_seconds"] / figures["paper_lme4_seconds"],
        **figures,
        **coverage(repeats),
        **time_bambi(),
        million_seconds=seconds,
        million_gb=peak(samples),
    )


if __name__ == "__main__":
    main()
