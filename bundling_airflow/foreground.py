"""`python -m bundling_airflow.foreground DAG_ID DATE`: set up Airflow's database and run one DAG, in one process."""

import sys

from bundling_tasks.core import process

if __name__ == "__main__":
    process.set_up()
    from airflow.__main__ import main

    for command in (["db", "migrate"], ["dags", "test", *sys.argv[1:]]):
        sys.argv = ["airflow", *command]
        main()
