"""
### Read and check days, and train nothing

Backfill this DAG when many days of files have been repaired, then run the newest day of `bundling_nightly`.
It reads what is new or changed and runs the input checkpoint for each day. It publishes nothing.

It has a schedule only because Airflow backfills nothing without one. Its scheduled runs skip themselves.
"""

from airflow.sdk import DAG, CronDataIntervalTimetable

from bundling_airflow.operators import stage_task
from bundling_airflow.shop import dag_arguments, this_shop

shop = this_shop()
daily = CronDataIntervalTimetable("0 0 * * *", shop.scheduling.timezone)

with DAG(doc_md=__doc__, max_active_runs=1, schedule=daily, **dag_arguments(shop, "bundling_ingest")) as dag:
    stage_task("ingest", shop, on_schedule=False) >> stage_task("check_input", shop)
