"""A stage as an Airflow task. Nothing heavy is imported until a task runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from airflow.sdk import BaseOperator, BaseOperatorLink, BaseSensorOperator, Connection, TaskGroup, conf
from airflow.sdk.exceptions import (
    AirflowFailException,
    AirflowNotFoundException,
    AirflowSkipException,
)
from airflow.sdk.log import mask_secret

from bundling_airflow.shop import Shop, run_day
from bundling_tasks.core import connections
from bundling_tasks.core.config import load_config
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.core.shop_day import day_start
from bundling_tasks.pipeline.stages import INGEST_ONLY, NIGHTLY, STAGES, parents

if TYPE_CHECKING:
    from bundling_tasks.core.lake import Night


def _run_page(page: str, ti_key: Any) -> str:
    base = (conf.get("api", "base_url", fallback="") or "").rstrip("/")
    return f"{base}/bundling/runs/{ti_key.dag_id}/{quote(ti_key.run_id, safe='')}/{page}"


class ReportLink(BaseOperatorLink):
    name = "Report"

    def get_link(self, operator: BaseOperator, *, ti_key: Any) -> str:
        return _run_page("report", ti_key)


class DataDocsLink(BaseOperatorLink):
    name = "Data Docs"

    def get_link(self, operator: BaseOperator, *, ti_key: Any) -> str:
        return _run_page("checks", ti_key)


def _connection(name: str) -> str:
    try:
        return Connection.get(name).get_uri()
    except AirflowNotFoundException:
        raise BundlingError(f"Airflow has no connection {name!r}. Add it under Admin, Connections.") from None


@contextmanager
def _night(context: Any, shop: Shop) -> Iterator["Night"]:
    """The run's night. A fault that a person must mend fails the task at once, with no retry."""
    from bundling_tasks.core.lake import Night
    from bundling_tasks.pipeline.local_airflow import refuse_passing_disk

    token = connections.LOOK_UP.set(_connection)
    try:
        config, run, params = load_config(shop.path), context["dag_run"], context["params"]
        if "://" in config.warehouse.url:
            mask_secret(config.warehouse.url)
        refuse_passing_disk(config, conf.get("core", "executor", fallback="") or "")
        day = run_day(config, run, params)
        context["task"].log.info("This run covers the shop day %s (%s)", day, config.input.timezone)
        yield Night(config, day, accept_volume=bool(params.get("accept_volume")))
    except BundlingError as error:
        context["task"].log.error("%s", error)
        raise AirflowFailException(str(error)) from None
    finally:
        connections.LOOK_UP.reset(token)


def _due(night: "Night", run: Any) -> datetime:
    """When the day's files should all be there."""
    over = day_start(night.config.input.timezone, night.day + timedelta(days=1)).astimezone(UTC)
    return over + timedelta(minutes=night.config.airflow.delay_minutes if run.run_type == "scheduled" else 0)


class StageOperator(BaseOperator):
    operator_extra_links = (ReportLink(), DataDocsLink())

    def __init__(self, *, shop: Shop, order: list[str], on_schedule: bool = True, **arguments: Any) -> None:
        super().__init__(**arguments)
        self.shop, self.order, self.on_schedule = shop, order, on_schedule

    def execute(self, context: Any) -> None:
        from bundling_tasks.pipeline import runner

        name = self.task_id
        if context["params"].get("ingest_only") and name not in INGEST_ONLY:
            raise AirflowSkipException("This run's configuration has ingest_only set")
        if context["dag_run"].run_type == "scheduled" and not self.on_schedule:
            raise AirflowSkipException("This DAG is only for backfills and single runs")
        with _night(context, self.shop) as night:
            runner.run_with_upstream(night, name, self.order)
        for asset in self.outlets:
            context["outlet_events"][asset].extra = {"as_of_date": str(night.day)}


class WaitForInput(BaseSensorOperator):
    """Ingest again and again until the day has events. It holds no worker slot in between."""

    def __init__(self, *, shop: Shop, **arguments: Any) -> None:
        config = shop.config
        patience = timedelta(minutes=config.airflow.delay_minutes + config.input.wait_minutes)
        # With only seconds between pokes, the scheduler takes one poke's end for the next one's failure.
        interval = min(600.0, max(30.0, config.input.wait_minutes * 60 / 4))
        super().__init__(mode="reschedule", poke_interval=interval, timeout=patience + timedelta(days=1), **arguments)
        self.shop = shop

    def poke(self, context: Any) -> bool:
        from bundling_tasks.checkpoints import arrivals
        from bundling_tasks.pipeline import runner

        with _night(context, self.shop) as night:
            config, run, now = night.config, context["dag_run"], datetime.now(UTC)
            due = _due(night, run)
            deadline = max(due, run.start_date or due) + timedelta(minutes=config.input.wait_minutes)
            if run.run_type == "scheduled" and config.airflow.assets:
                if night.manifest("publish"):
                    raise AirflowSkipException("The run that the assets started has published this day")
                if now < deadline:
                    self.log.info("The assets have until %s to start the night (airflow.assets)", deadline)
                    return False
            if now < due:
                self.log.info("The day's last files have until %s to arrive (airflow.delay_minutes)", due)
                return False
            runner.run_stage(night, "ingest")
            if arrivals.volume(night)[0] or arrivals.accepted(night):
                return True
            if now > deadline or arrivals.moved_on(night):
                raise BundlingError(arrivals.no_input(night))
            self.log.info("No events for %s yet. Waiting until %s (input.wait_minutes)", night.day, deadline)
            return False


def stage_task(
    name: str, shop: Shop, order: list[str] = NIGHTLY, minutes: float | None = None, **options: Any
) -> StageOperator:
    stage, settings = STAGES[name], shop.config.airflow
    for unknown in settings.timeout_minutes.keys() - STAGES.keys():
        raise BundlingError(f"{shop.path}: airflow.timeout_minutes.{unknown} is none of {', '.join(STAGES)}.")
    if stage.engine == "tensorflow" and settings.gpu_queue:
        options["queue"] = settings.gpu_queue
    return StageOperator(
        task_id=name,
        shop=shop,
        order=order,
        doc_md=stage.purpose,
        outlets=[shop.published] if name == "publish" else [],
        execution_timeout=timedelta(minutes=settings.timeout_minutes.get(name) or minutes or stage.minutes),
        max_active_tis_per_dag=1,  # a backfill ignores max_active_runs, and would start one Spark for each day
        **options,
    )


def stage_graph(order: list[str], shop: Shop, groups: dict[str, str] | None = None) -> dict[str, StageOperator]:
    """A task for each stage, after those that it rests on. `groups` names the group that a stage opens."""
    tasks: dict[str, StageOperator] = {}
    group = None
    for name in order:
        group = TaskGroup(groups[name], prefix_group_id=False) if groups and name in groups else group
        tasks[name] = stage_task(name, shop, order, task_group=group)
        tasks[name].set_upstream([tasks[parent] for parent in parents(name, order)])
    return tasks
