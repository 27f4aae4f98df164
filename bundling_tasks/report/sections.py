"""What the report says below the merchandiser's part: the evidence, the tests and the night's health."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bundling_tasks.bundles.arms import ARMS
from bundling_tasks.bundles.features import describe
from bundling_tasks.experiment.viewings import UNPLANNED
from bundling_tasks.inputs.ingested import files_in_window, tally
from bundling_tasks.lake import Night
from bundling_tasks.report import figures

NO_TEST = "This needs an experiment, and there is none yet. `bundling experiment start` begins one."
ARM_KEY = (
    "CP offers the product most often bought with it, CC the best complement from another category of its department, "
    "DC the best from another department, VR the most alike, and TOP our own best."
)


@dataclass
class Exhibit:
    title: str
    how_to_read: str
    tables: list[tuple[str, pd.DataFrame]] = field(default_factory=list)  # each under its caption
    charts: list[tuple[str, figures.Figure]] = field(default_factory=list)
    missing: str = NO_TEST  # shown when it has neither


def _shown(rows: pd.DataFrame, **columns: tuple[str, str]) -> pd.DataFrame:
    """The named columns as text: each keyword gives a heading and a format."""
    return pd.DataFrame(
        {
            title: ["–" if pd.isna(value) else format(value, spec) for value in rows[name]]
            for name, (title, spec) in columns.items()
        }
    )


def _p_value(value: float) -> str:
    return "–" if pd.isna(value) else "< 0.001" if value < 0.001 else f"{value:.3f}"


def evidence(night: Night, products: pd.DataFrame) -> list[Exhibit]:
    facts, guessed = night.facts("pairs"), night.facts("score")["basis"] == "prior"
    baskets = pd.DataFrame([facts["purchase"] | {"kind": "Bought"}, facts["search"] | {"kind": "Viewed, not bought"}])
    sessions = _shown(
        baskets, kind=("Products", ""), baskets=("Visits", ","), mean=("Mean", ".1f"), sd=("SD", ".1f"),
        median=("Median", ".0f"), max=("Most", ",.0f"),
    )  # fmt: skip
    quality = Exhibit(
        "Quality beside simple counting",
        "We learnt again without the latest days, listed ten partners for each product, and counted how many more of "
        "those days' baskets held both than chance would give. Affinity is ours. More is better; a lift near 1 means "
        "that a method offers only best sellers.",
        missing="There are too few baskets to keep any days aside.",
    )
    if night.has("evaluate", "quality"):
        tasks = {"top": "Best sellers", "tail": "Other products", "never": "Pairs never bought together before"}
        for task, rows in night.read("evaluate", "quality").groupby("task", sort=False):
            table = _shown(rows, method=("Method", ""), excess=("Extra baskets", ",.0f"), lift=("Lift", ".1f"))
            quality.tables.append((tasks[str(task)], table))
    candidates = night.read("candidates", "candidates")
    described = describe(candidates, products)
    arms = candidates.assign(
        category=described.same_category, aisle=described.same_category + described.same_aisle
    ).groupby("arm")
    means = arms.mean(numeric_only=True).assign(bundles=arms.size()).reindex(list(ARMS)).reset_index()
    arm_table = _shown(
        means, arm=("Arm", ""), bundles=("Bundles", ",.0f"), complementarity=("Complementarity", ".2f"),
        substitutability=("Substitutability", ".2f"), category=("Same category", ".0%"), aisle=("Same aisle", ".0%"),
        co_purchases=("Baskets together", ".1f"), bundle_price=("Price", ",.2f"),
    )  # fmt: skip
    return [
        quality,
        Exhibit(
            "Shopper visits",
            "How many different products a visit holds. Only visits with two or more can teach us anything.",
            [(f"{night.facts('sessionize')['sessions']:,} visits by {facts['users']:,} shoppers", sessions)],
        ),
        Exhibit(
            "Complementarity and co-purchases",
            "Pairs of well-known products from different categories. If the score means something, the line rises to the right.",
            charts=[("", figures.co_purchase(night.read("exhibits", "co_purchase")))],
        ),
        Exhibit(
            "The four ways to choose an add-on", f"Averages over tonight's candidates. {ARM_KEY}", [("", arm_table)]
        ),
        Exhibit(
            "Aisle with aisle",
            "The predicted add-to-cart chance of random untested bundles from the largest aisles. Darker is better, and "
            "aisles that behave alike stand together." + " These are guesses from a prior, not measurements." * guessed,
            charts=[("", figures.heatmap(night.read("exhibits", "heatmap")))],
        ),
    ]


def experiments(night: Night, names: pd.Series) -> list[Exhibit]:
    def per_test(stage: str, table: str) -> list[tuple[str, pd.DataFrame]]:
        rows = night.read(stage, table) if night.has(stage, table) else pd.DataFrame(columns=["experiment"])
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
    funnel.tables = [
        (test, _shown(rows, arm=("Arm", ""), **counts, **rate)) for test, rows in per_test("readout", "funnel")
    ]
    pairs = Exhibit(
        "Arm against arm",
        "The first arm's rate less the second's. Where the adjusted p-value is under 0.05, the gap is unlikely to be luck. "
        "Complete cases are the products that were seen in every arm.",
    )
    for test, rows in per_test("readout", "comparisons"):
        rows = rows[rows.outcome != "clicks"]
        rows = rows.assign(
            arms=rows.arm + " − " + rows.other_arm, p=rows.p_value.map(_p_value), holm=rows.p_holm.map(_p_value)
        )
        gaps: dict[str, Any] = {"difference": ("Gap", "+.2%"), "low": ("At least", "+.2%"), "high": ("At most", "+.2%")}
        pairs.tables.append(
            (
                test,
                _shown(rows, outcome=("Outcome", ""), arms=("Arms", ""), **gaps, p=("p", ""), holm=("Adjusted p", "")),
            )
        )
    balance = Exhibit(
        "Were the arms alike beforehand?",
        "Each arm's shoppers before the test, on average. A p-value far under 0.05 hints at unfair assignment.",
    )
    for test, rows in per_test("readout", "balance"):
        wide = rows.pivot(index="measure", columns="arm", values="mean").map("{:,.2f}".format)
        wide["p"] = rows.groupby("measure").p_value.first().map(_p_value)
        balance.tables.append((test, wide.rename_axis("Before the test").reset_index()))
    best = Exhibit(
        "The best three bundles of each arm",
        "As measured. They were picked for doing well, so expect somewhat less of them in future.",
    )
    for test, rows in per_test("readout", "best"):
        rows = rows.assign(
            bundle=rows.focal_id.map(names).fillna(rows.focal_id)
            + " + "
            + rows.addon_id.map(names).fillna(rows.addon_id)
        )
        best.tables.append(
            (
                test,
                _shown(
                    rows, arm=("Arm", ""), bundle=("Bundle", ""), viewers=counts["viewers"], cart_rate=rate["cart_rate"]
                ),
            )
        )
    fifths = Exhibit(
        "Add-to-cart by score",
        "Tested bundles in five groups by each score. A rising line means that the score helps to find bundles that sell.",
    )
    fifths.charts = [(test, figures.quintiles(rows)) for test, rows in per_test("readout", "quintiles")]
    slopes = Exhibit(
        "What sells in each aisle",
        "A dot right of zero means that the score raises add-to-carts in that aisle. The line is the 95% interval.",
    )
    effects = night.read("fit_aisle_model", "effects").query("basis == 'experiment'")
    slopes.charts = [("", figures.slopes(effects))] if len(effects) else []
    later = (
        "The bundling_experiment DAG adds this; it has not yet done so for this night." if funnel.tables else NO_TEST
    )
    value = Exhibit(
        "What our ranking would have earned",
        "For each viewer, on shoppers that the model never saw, beside always offering CP.",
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
        (test, _shown(rows, outcome=("Outcome", ""), **worth)) for test, rows in per_test("value_ranking", "value")
    ]
    return [funnel, pairs, balance, best, fifths, slopes, _models(night, later), value]


def _models(night: Night, missing: str) -> Exhibit:
    exhibit = Exhibit(
        "The four models",
        "Each term's effect on the log-odds of add-to-cart, with its standard error in brackets. An effect twice its error is unlikely to be luck.",
        missing=missing,
    )
    if night.has("compare_models", "terms"):
        terms, tests = night.read("compare_models", "terms"), night.read("compare_models", "score_tests")
        terms["cell"] = [
            f"{estimate:.3f} ({error:.3f})" for estimate, error in zip(terms.estimate, terms.error, strict=True)
        ]
        wide = terms.pivot(index="term", columns="model", values="cell").loc[terms.term.unique()].fillna("")
        tests = _shown(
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


def health(night: Night) -> list[Exhibit]:
    manifests = night.nightly_manifests(before="exhibits")
    rows = pd.DataFrame(night.facts("check_baskets")["rows"].items(), columns=["Rows", "count"])
    counts = Exhibit(
        "Rows in", "Every row read is kept, a duplicate, rejected, or of an event type that plays no part."
    )
    counts.tables = [("", _shown(rows, Rows=("Rows", ""), count=("Number", ",")))]
    for status, caption in (("rejected", "Rejected because"), ("ignored", "Ignored type")):
        if found := tally(files_in_window(night), status, "reason").most_common(10):
            counts.tables.append(
                ("", pd.DataFrame([(why, f"{count:,}") for why, count in found], columns=[caption, "Number"]))
            )
    passed = [
        (name.removeprefix("check_"), check)
        for name, manifest in manifests.items()
        for check in manifest["facts"].get("checks", [])
    ]
    rules = Exhibit("Rules", "What each row of the rules file did tonight.", missing="There are no rules.")
    if len(results := night.read("score", "rule_results")):
        rules.tables = [
            (
                "",
                _shown(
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
            f"How long each stage took when it last ran. The settings were {night.facts('choose_settings')['source']}.",
            charts=[("", figures.timings({name: manifest["seconds"] for name, manifest in manifests.items()}))],
        ),
    ]
