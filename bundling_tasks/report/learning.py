"""The report's evidence: how good the partners are, and what they were learnt from."""

import pandas as pd

from bundling_tasks.core import tables
from bundling_tasks.core.lake import Night
from bundling_tasks.partners import ARMS
from bundling_tasks.report import figures
from bundling_tasks.report.exhibit import ARM_KEY, Exhibit, shown


def learning(night: Night, products: pd.DataFrame) -> list[Exhibit]:
    facts, guessed = night.facts("pairs"), night.facts("score")["basis"] == "prior"
    baskets = pd.DataFrame([facts["purchase"] | {"kind": "Bought"}, facts["search"] | {"kind": "Viewed, not bought"}])
    sessions = shown(
        baskets, kind=("Products", ""), baskets=("Visits", ","), mean=("Mean", ".1f"), sd=("SD", ".1f"),
        median=("Median", ".0f"), max=("Most", ",.0f"),
    )  # fmt: skip
    quality = Exhibit(
        "Quality beside simple counting",
        "We learnt again without the latest days, took each product's five best add-ons from other aisles, and counted "
        "how many more shoppers then bought such a pair for the first time than chance would give. Affinity is ours. "
        "More is better; a lift near 1 means that a method offers only best sellers.",
        missing="There are too few baskets to keep any days aside.",
    )
    if night.has(tables.QUALITY):
        tasks = {"top": "Best sellers", "tail": "Other products", "never": "Pairs never bought together before"}
        for task, rows in night.read(tables.QUALITY).groupby("task", sort=False):
            table = shown(rows, method=("Method", ""), fresh=("Extra new buyers", ",.0f"), fresh_lift=("Lift", ".1f"))
            quality.tables.append((tasks[str(task)], table))
    candidates = night.read(tables.CANDIDATES)
    by_id = products.set_index("product_id")
    shared = {
        level: candidates.focal_id.map(by_id[f"{level}_code"]) == candidates.addon_id.map(by_id[f"{level}_code"])
        for level in ("category", "aisle")
    }
    arms = candidates.assign(**shared).groupby("arm")
    means = arms.mean(numeric_only=True).assign(bundles=arms.size()).reindex(list(ARMS)).reset_index()
    arm_table = shown(
        means, arm=("Arm", ""), bundles=("Bundles", ",.0f"), complementarity=("Complementarity", ".2f"),
        substitutability=("Substitutability", ".2f"), category=("Same category", ".0%"), aisle=("Same aisle", ".0%"),
        co_purchases=("Baskets together", ".1f"), bundle_price=("Price", ",.2f"),
    )  # fmt: skip
    return [
        quality,
        _confidence(night),
        Exhibit(
            "Shopper visits",
            "How many different products a visit holds. Only visits with two or more can teach us anything.",
            [(f"{night.facts('sessionize')['sessions']:,} visits by {facts['users']:,} shoppers", sessions)],
        ),
        Exhibit(
            "Complementarity and co-purchases",
            "Pairs of well-known products from different categories. If the score means something, the line rises to the right.",
            charts=[("", figures.co_purchase(night.read(tables.CO_PURCHASE)))],
        ),
        Exhibit(
            "The four ways to choose an add-on", f"Averages over tonight's candidates. {ARM_KEY}", [("", arm_table)]
        ),
        Exhibit(
            "Aisle with aisle",
            "The predicted add-to-cart chance of random untested bundles from the largest aisles. Darker is better, and "
            "aisles that behave alike stand together." + " These are guesses from a prior, not measurements." * guessed,
            charts=[("", figures.heatmap(night.read(tables.HEATMAP)))],
        ),
    ]


def _confidence(night: Night) -> Exhibit:
    exhibit = Exhibit(
        "Can the confidence be trusted?",
        "Pairs were judged without the latest days, and grouped by confidence. If it can be trusted, what was predicted "
        "is close to what was seen. Few pairs sell often enough in those days to be seen to beat chance, even good ones.",
        missing="There are too few baskets to check it on days kept aside.",
    )
    if night.has(tables.CALIBRATION) and len(rows := night.read(tables.CALIBRATION)):
        table = shown(
            rows, confidence=("Confidence", ".0%"), pairs=("Pairs", ","), lift_foretold=("Times chance: predicted", ".1f"),
            lift_seen=("seen", ".1f"), foretold=("Beat chance: predicted", ".0%"), seen=("and seen", ".0%"),
        )  # fmt: skip
        exhibit.tables = [(f"New buyers in the latest {rows.days.iloc[0]} days", table)]
    return exhibit


def held_back(night: Night) -> list[Exhibit]:
    exhibit = Exhibit(
        "Held back",
        "These are often illegal or embarrassing to promote, so none is an add-on until an allow rule covers it. "
        "The view held_back lists every product.",
        missing="The catalogue shows no restricted product.",
    )
    if night.has(tables.HELD_BACK) and len(rows := night.read(tables.HELD_BACK)):
        by_aisle = rows.groupby(["kind", "aisle"], as_index=False).agg(
            count=("name", "size"), example=("name", "first")
        )
        table = shown(
            by_aisle, kind=("Kind", ""), aisle=("Aisle", ""), count=("Products", ","), example=("Such as", "")
        )
        exhibit.tables = [("", table)]
    return [exhibit]
