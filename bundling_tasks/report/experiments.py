"""What the report says of the tests on shoppers."""

from typing import Any

import pandas as pd

from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night
from bundling_tasks.experiment.plans import UNPLANNED
from bundling_tasks.report import figures
from bundling_tasks.report.exhibit import ARM_KEY, NO_TEST, Exhibit, shown


def _p_value(value: float) -> str:
    return "–" if pd.isna(value) else "< 0.001" if value < 0.001 else f"{value:.3f}"


def experiments(night: Night, names: pd.Series) -> list[Exhibit]:
    def per_test(table: tables.Table) -> list[tuple[str, pd.DataFrame]]:
        rows = night.read(table) if night.has(table) else pd.DataFrame(columns=["experiment"])
        groups = rows.groupby([column for column in ("experiment", "scope") if column in rows])
        return [
            (
                ", ".join(
                    [
                        "The shop's own test" if key[0] == UNPLANNED else f"Test {key[0]}",
                        *(scope for scope in key[1:] if scope != "all"),
                    ]
                ),
                part,
            )
            for key, part in groups
        ]

    rate: dict[str, Any] = {
        "cart_rate": ("Cart rate", ".2%"),
        "cart_rate_low": ("At least", ".2%"),
        "cart_rate_high": ("At most", ".2%"),
    }
    counts = {
        name: (name.capitalize(), ",") for name in ("bundles", "views", "viewers", "clicks", "carts", "purchases")
    }
    funnel = Exhibit("How each arm did", f"The true cart rate very likely lies between the last two columns. {ARM_KEY}")
    funnel.tables = [(test, shown(rows, arm=("Arm", ""), **counts, **rate)) for test, rows in per_test(tables.FUNNEL)]
    pairs = Exhibit(
        "Arm against arm",
        "The first arm's rate less the second's, on the products that have both. Where the adjusted p-value is under 0.05, "
        "the gap is unlikely to be luck, however often you look. "
        "Complete cases are the products that were seen in every arm.",
    )
    for test, rows in per_test(tables.COMPARISONS):
        rows = rows[rows.outcome != "clicks"]
        rows = rows.assign(
            arms=rows.arm + " − " + rows.other_arm, p=rows.p_value.map(_p_value), adjusted=rows.p_any_time.map(_p_value)
        )
        gaps: dict[str, Any] = {"difference": ("Gap", "+.2%"), "low": ("At least", "+.2%"), "high": ("At most", "+.2%")}
        pairs.tables.append(
            (
                test,
                shown(
                    rows, outcome=("Outcome", ""), arms=("Arms", ""), **gaps, p=("p", ""), adjusted=("Adjusted p", "")
                ),
            )
        )
    balance = Exhibit(
        "Were the arms alike beforehand?",
        "Each arm's shoppers before the test, on average. A p-value far under 0.05 hints at unfair assignment.",
    )
    for test, rows in per_test(tables.BALANCE):
        wide = rows.pivot(index="measure", columns="arm", values="mean").map("{:,.2f}".format)
        wide["p"] = rows.groupby("measure").p_value.first().map(_p_value)
        balance.tables.append((test, wide.rename_axis("Before the test").reset_index()))
    best = Exhibit(
        "The best three bundles of each arm",
        "As measured. They were picked for doing well, so expect somewhat less of them in future.",
    )
    for test, rows in per_test(tables.BEST):
        rows = rows.assign(
            bundle=rows.focal_id.map(names).fillna(rows.focal_id)
            + " + "
            + rows.addon_id.map(names).fillna(rows.addon_id)
        )
        best.tables.append(
            (
                test,
                shown(
                    rows, arm=("Arm", ""), bundle=("Bundle", ""), viewers=counts["viewers"], cart_rate=rate["cart_rate"]
                ),
            )
        )
    fifths = Exhibit(
        "Add-to-cart by score",
        "Tested bundles in five groups by each score. A rising line means that the score helps to find bundles that sell.",
    )
    fifths.charts = [(test, figures.quintiles(rows)) for test, rows in per_test(tables.QUINTILES)]
    slopes = Exhibit(
        "What sells in each aisle",
        "A dot right of zero means that the score raises add-to-carts in that aisle. The line is the 95% interval.",
    )
    effects = night.read(tables.EFFECTS).query("basis == 'experiment'")
    slopes.charts = [("", figures.slopes(effects))] if len(effects) else []
    later = (
        "The bundling_experiment DAG adds this; it has not yet done so for this night." if funnel.tables else NO_TEST
    )
    value = Exhibit(
        "What the published list would have earned",
        "For each viewer, with each product's first add-on, beside always offering CP. It covers the viewers of "
        "products whose first add-on was on test.",
        missing=later,
    )
    worth = {
        name: (title, ".4f")
        for name, title in (
            ("ours", "Ours"),
            ("always_cp", "Always CP"),
            ("gain_low", "Gain at least"),
            ("gain_high", "Gain at most"),
        )
    }
    value.tables = [
        (test, shown(rows, outcome=("Outcome", ""), **worth, covered=("Covers", ".0%")))
        for test, rows in per_test(tables.VALUE)
    ]
    return [
        _earnings(per_test(tables.EARNINGS)),
        funnel,
        pairs,
        balance,
        best,
        fifths,
        slopes,
        _models(night, later),
        value,
    ]


def _earnings(tests: list[tuple[str, pd.DataFrame]]) -> Exhibit:
    exhibit = Exhibit(
        "Bundles against no bundles",
        "What each shopper left in the shop, over all their orders and less refunds. The true gain very likely lies "
        "between the two figures after it.",
        missing="This needs an experiment that holds some shoppers out, and there is no result from one yet.",
    )
    columns: dict[str, Any] = {
        "measure": ("For each shopper", ""), "with_bundles": ("With bundles", ",.2f"),
        "without_bundles": ("With none", ",.2f"), "gain": ("Gain", "+,.2f"), "gain_low": ("At least", "+,.2f"),
        "gain_high": ("At most", "+,.2f"), "verdict": ("Verdict", ""),
    }  # fmt: skip
    exhibit.tables = [(test, shown(rows, **columns)) for test, rows in tests]
    return exhibit


def _models(night: Night, missing: str) -> Exhibit:
    exhibit = Exhibit(
        "The four models",
        "Each term's effect on the log-odds of add-to-cart, with its standard error in brackets. An effect twice its error is unlikely to be luck.",
        missing=missing,
    )
    if night.has(tables.MODEL_TERMS):
        terms, tests = night.read(tables.MODEL_TERMS), night.read(tables.SCORE_TESTS)
        terms["cell"] = [
            f"{estimate:.3f} ({error:.3f})" for estimate, error in zip(terms.estimate, terms.error, strict=True)
        ]
        wide = terms.pivot(index="term", columns="model", values="cell").loc[terms.term.unique()].fillna("")
        tests = shown(
            tests.assign(p=tests.p_value.map(_p_value)),
            model=("Model", ""),
            test=("Test", ""),
            statistic=("Statistic", ".1f"),
            p=("p", ""),
        )
        exhibit.tables = [
            ("", wide.rename(lambda term: term.replace("_", " ")).reset_index(names="Term")),
            ("With and without the two scores", tests),
        ]
    return exhibit
