"""Write each run's shop day in its note, which Airflow's UI shows. A run's own dates are in the browser's time zone."""

from typing import Any

from airflow.listeners import hookimpl

from bundling_tasks.core.errors import BundlingError

DATED = ("bundling_nightly", "bundling_ingest", "bundling_experiment")


@hookimpl
def on_dag_run_running(dag_run: Any, msg: str) -> None:
    from bundling_airflow.access import shop_name, shops
    from bundling_airflow.shop import run_day

    if dag_run.dag_id.startswith(DATED) and not dag_run.note and (shop := shops().get(shop_name(dag_run.dag_id))):
        try:
            day = run_day(shop.config, dag_run, dag_run.conf or {})
            dag_run.note = f"Shop day {day} ({shop.config.input.timezone})"
        except BundlingError as error:
            dag_run.note = str(error)[:1000]
