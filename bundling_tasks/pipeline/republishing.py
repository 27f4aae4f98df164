"""Put a night that has been learnt on show under today's terms: `apply`, `rollback`, and a test's start or stop."""

import logging
from datetime import date

import pandas as pd

from bundling_tasks.core import tables
from bundling_tasks.core.config import Config
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.core.lake import Night
from bundling_tasks.core.showing import mark_on_show, night_on_show
from bundling_tasks.pipeline.migrations import upgrade
from bundling_tasks.pipeline.runner import run_stages
from bundling_tasks.pipeline.stages import APPLY
from bundling_tasks.warehouse import publish

log = logging.getLogger(__name__)

READING = APPLY[: APPLY.index("candidates")]
SCORING = APPLY[APPLY.index("candidates") : APPLY.index("adapt")]


def apply(config: Config, day: date | None) -> None:
    """Without a day, the night that the warehouse shows."""
    upgrade(config)
    with publish.warehouse(config, write=False) as database:
        on_show = publish.showing(database)
    if on_show:
        mark_on_show(config, on_show)
    day = day or on_show or Night(config, date.max).latest_with("publish").day
    night = Night(config, day)
    night.committed("publish")
    run_stages(night, APPLY)


def roll_back(config: Config, day: date | None) -> date:
    """Show `day`, or the night before the one that is showing, and withdraw all later ones."""
    night = Night(config, publish.night_to_restore(config, day), restoring=True)
    upgrade(config)
    try:
        _rescore(night)
    except BundlingError as error:  # a rollback is an emergency, so nothing may stop it
        log.warning(
            "%s could not be brought up to today's stock, prices and rules: %s\nIt is shown at its own prices, less "
            "what the newer night had as sold out or blocked. product_neighbours is empty until a night is published.",
            night.day,
            error,
        )
        publish.restore_as_published(config, night.day)
    else:
        run_stages(night, ["adapt", "publish"])
    return night.day


def republish_tests(config: Config, frozen_on: Night | None = None) -> None:
    """After a test's start or stop. Its bundles are priced by the night on show, or else by the one that it froze."""
    day = night_on_show(config)
    night = Night(config, day) if day and Night(config, day).manifest("score") else frozen_on
    if night:
        run_stages(night, ["adapt"])
    publish.publish_tests(config, night)


def _rescore(night: Night) -> None:
    """A night whose terms still stand keeps the very lists that it had, whichever release made them."""
    scored_at = night.committed("score")["finished_at"]
    was_current = all(night.committed(stage)["finished_at"] < scored_at for stage in READING)
    before = _terms(night)
    run_stages(night, READING)
    if not (was_current and all(map(pd.DataFrame.equals, before, _terms(night)))):
        run_stages(night, SCORING)


def _terms(night: Night) -> list[pd.DataFrame]:
    products = night.arrow(tables.PRODUCTS, ["product_id", "price", "cost", "in_stock", "excluded"])
    rules = night.arrow(tables.RULES, ["rule", *tables.SCOPE, *tables.ADDON_SCOPE, "value", "in_force"])
    return [rows.to_pandas(ignore_metadata=True) for rows in (products.sort_by("product_id"), rules)]
