"""`python -m bundling_airflow.foreground DAG_ID DATE`: set up Airflow's database and run one DAG, in one process."""

import sys

from bundling_tasks.core.imports import collect_seldom

if __name__ == "__main__":
    collect_seldom()
    from airflow.__main__ import main

    for command in (["db", "migrate"], ["dags", "test", *sys.argv[1:]]):
        sys.argv = ["airflow", *command]
        main()
