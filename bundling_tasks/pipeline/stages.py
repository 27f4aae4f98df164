"""Every stage, listed once for Airflow and the command line. This module imports none of them."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Stage:
    name: str
    function: str  # module:function in this package; it takes the night and an Output
    purpose: str
    needs: tuple[str, ...] = ()  # earlier stages, or "stage:part" to depend on one part of the output alone
    settings: tuple[str, ...] = ()  # the config keys that shape its result
    reads: tuple[str, ...] = ()  # what it takes from outside the night; pipeline/fingerprints.py has the kinds
    after: tuple[str, ...] = ()  # stages that must have passed, though their output is not read
    always: bool = False  # its effect is outside its own tables, so no fingerprint can skip it
    source: bool = False  # it looks outside the night, so later stages take its output as it stands
    rereads: bool = False  # its sources look again first, so that clearing it alone sees a mended file
    borrows: tuple[str, ...] = ()  # needs that come from the newest night to have finished the first of them
    minutes: int = 30
    engine: str = ""  # "sql" or "tensorflow"
    within: str = ""  # the stage in whose Airflow task it runs, if it is too quick to be worth a process of its own

    @property
    def upstream(self) -> list[str]:
        return list(dict.fromkeys(name.split(":")[0] for name in self.needs + self.after))


_PURCHASE = ("embeddings", "affinity.half_life_days", "bundles.min_shoppers", "evaluation")
_LISTS = ("neighbours", "affinity", "bundles.focals", "bundles.per_product", "bundles.page_bar")
_TERMS = ("catalog:structure", "catalog:prices", "catalog:stock", "rules:rules")

# fmt: off
_NIGHTLY = (
    Stage("ingest", "inputs.ingest:run", "Parse the event files that are new or changed",
          always=True, source=True, minutes=120, engine="sql"),
    Stage("catalog", "catalog.stage:run", "Read the catalogue", ("ingest:events",),
          ("input.reading", "input.catalog", "input.exclude", "input.merchandise", "input.currency", "input.vat",
           "input.prices", "window"), reads=("catalog",), source=True),
    Stage("rules", "catalog.rules:run", "Read the merchandiser's rules", (), ("input.reading",), reads=("rules",),
          source=True, within="catalog"),
    Stage("exposures", "experiment.exposures:run", "Read what shoppers did with the bundles on test", ("catalog:sessions",),
          ("input.reading", "model.days"), reads=("exposures", "inbox", "plans"), source=True, borrows=("catalog",),
          within="catalog"),
    Stage("check_input", "checkpoints.intake:check_input", "Check the rejected rows and the day's volume",
          ("ingest:events", "catalog", "exposures"), ("checks", "input.closed_days", "window"),
          reads=("accept_volume",), after=("rules",), rereads=True),
    Stage("sessionize", "clickstream.sessions:run", "Make sessions and baskets",
          ("ingest:events", "catalog:sessions", "exposures:sold"),
          ("window", "sessions"), after=("check_input",), minutes=120, engine="sql"),
    Stage("pairs", "clickstream.pairs:run", "Choose the vocabulary and count co-purchases",
          ("sessionize", "catalog:structure"), ("vocabulary",), minutes=120, engine="sql"),
    Stage("check_baskets", "checkpoints.intake:check_baskets", "Check that there is enough to learn from", ("pairs",)),
    Stage("embed_purchase", "embeddings.embed:purchase", "Learn what is bought together", ("pairs",), _PURCHASE,
          after=("check_baskets",), minutes=180, engine="tensorflow"),
    Stage("embed_search", "embeddings.embed:search", "Learn what is browsed together", ("pairs",), ("embeddings",),
          after=("check_baskets",), minutes=180, engine="tensorflow"),
    Stage("check_embeddings", "checkpoints.suites:check_embeddings", "Check that training did not diverge",
          ("embed_purchase", "embed_search")),
    Stage("neighbours", "partners.neighbours:run", "Find each product's partners",
          ("embed_purchase", "embed_search", "catalog:behaviour"), _LISTS, after=("check_embeddings",), minutes=120),
    Stage("readout", "experiment.readout:run", "Read the tests", ("exposures", "neighbours", "catalog:prices", "rules:discounts"),
          ("experiment",), reads=("plans",), borrows=("neighbours", "catalog", "rules")),
    Stage("fit_aisle_model", "aisle_model.nightly:run", "Learn what sells in each aisle", ("readout",),
          ("model", "bundles.usual_discount"), minutes=90),
    Stage("check_model", "checkpoints.suites:check_model", "Check that the fit converged", ("fit_aisle_model",)),
    Stage("second_opinion", "bundles.second_opinion:run", "Ask the shop's language model about the pairs, if it has one",
          ("neighbours", "fit_aisle_model"), ("opinion",), after=("check_model", "rules"), within="score"),
    Stage("score", "bundles.score:run", "Score and rank the bundles", ("neighbours", "fit_aisle_model", *_TERMS),
          ("bundles",), reads=("verdicts",), after=("second_opinion",)),
    Stage("check_bundles", "checkpoints.suites:check_bundles", "Check the bundles", ("score",)),
    Stage("check_changes", "pipeline.holding:run", "Compare the night with the one that is on show", ("score",),
          reads=("on_show",), after=("check_bundles",)),
    Stage("adapt", "experiment.offering:run", "Price the tests' bundles, and move an adaptive test's shoppers to the better ones",
          after=("check_changes",), always=True, within="publish"),
    Stage("publish", "warehouse.publish:run", "Publish the night in one transaction", ("score",),
          after=("adapt",), always=True),
    Stage("exhibits", "report.exhibits:run", "Work out the report's maps and samples",
          ("neighbours", "fit_aisle_model"), after=("publish",)),
    Stage("report", "report.page:run", "Draw the report", ("exhibits", "score"), always=True),
    Stage("expire", "pipeline.retention:run", "Remove old nights from the lake", after=("publish",), always=True),
)
_EXPERIMENT = (
    Stage("compare_models", "aisle_model.compare:run", "Fit the paper's four models", ("readout",), ("model",), minutes=180),
    Stage("value_ranking", "experiment.value:run", "Estimate what the published list would have earned",
          ("readout", "score"), borrows=("score",)),
    Stage("publish_experiment", "warehouse.publish:run_experiment", "Publish the readout in one transaction",
          ("compare_models", "value_ranking"), always=True),
    Stage("redraw_report", "report.page:redraw", "Add the readout to the report", after=("publish_experiment",), always=True),
)
# fmt: on

STAGES = {stage.name: stage for stage in (*_NIGHTLY, *_EXPERIMENT)}
NIGHTLY = [stage.name for stage in _NIGHTLY]
EXPERIMENT = ["exposures", "readout", *(stage.name for stage in _EXPERIMENT)]
# The first stage of each of the nightly DAG's task groups.
GROUPS = {"ingest": "input", "sessionize": "baskets", "embed_purchase": "learning", "readout": "ranking", "publish": "publishing"}  # fmt: skip
INGEST_ONLY = NIGHTLY[: NIGHTLY.index("check_input") + 1]
APPLY = ["catalog", "rules", "score", "check_bundles", "check_changes", "adapt", "publish", "report"]
TERMS = ("catalog", "rules")
# No other run may change the terms during these, so that what is published is what was checked.
CHECKED_TOGETHER = ("score", "check_bundles", "check_changes", "adapt", "publish")
COSMETIC = ("exhibits", "report", "redraw_report")  # their failure does not undo or fail a published night
BEFORE_REPORT = NIGHTLY[: NIGHTLY.index(COSMETIC[0])]


def ancestors(name: str, order: Sequence[str] = NIGHTLY) -> list[str]:
    """All the stages of `order` that a stage rests on, in that order."""
    before, needed = order[: order.index(name)], set(STAGES[name].upstream)
    for earlier in reversed(before):
        if earlier in needed:
            needed.update(STAGES[earlier].upstream)
    return [earlier for earlier in before if earlier in needed]


def tasks(order: Sequence[str] = NIGHTLY) -> dict[str, list[str]]:
    """Each Airflow task, with the stages of `order` that it runs."""
    found: dict[str, list[str]] = {}
    for name in order:
        host = STAGES[name].within
        found.setdefault(host if host in order else name, []).append(name)
    return found


def parents(task: str, order: Sequence[str] = NIGHTLY) -> list[str]:
    """The fewest other tasks that a task must wait for."""
    stages_of = tasks(order)

    def above(task: str) -> list[str]:
        needed = {earlier for name in stages_of[task] for earlier in ancestors(name, order)}
        return [other for other, names in stages_of.items() if other != task and needed.intersection(names)]

    return [each for each in above(task) if not any(each in above(other) for other in above(task))]
