"""Commands that start or join an Airflow."""

from pathlib import Path
from typing import Any

from bundling_tasks.cli.arguments import Arguments, command


def add(commands: Any) -> None:
    sub = command(commands, demo, "run a sample shop through Airflow", config=False)
    sub.add_argument("--shop", choices=["real", "simulated"], default="real")
    sub.add_argument("--dir", type=Path, help="default: demo/SHOP, or demo/SHOP-spark")
    sub.add_argument("--spark", action="store_true", help="run the SQL on local Spark in place of DuckDB; needs Java")
    sub = command(commands, up, "start Airflow's UI and scheduler, and `bundling serve`, on localhost", day=None)
    sub.add_argument("--port", type=int, default=8080, help="Airflow's; default: 8080")
    sub.add_argument("--serve-port", type=int, help="the service's; default: ten above Airflow's")
    sub = command(commands, install_dags, "add a shop's DAGs to an existing Airflow", day=None)
    sub.add_argument("folder", type=Path, help="its DAGs folder")
    sub.add_argument("--name", help="ends the DAG ids; default: none for the first shop, else its folder's name")


def demo(args: Arguments) -> None:
    from bundling_tasks.demo.tour import run_demo

    name = f"{args.shop}-spark" if args.spark else args.shop
    run_demo(args.shop, args.dir or Path("demo") / name, args.spark)


def up(args: Arguments) -> None:
    from bundling_tasks.pipeline.local_airflow import serve

    serve(args.config, args.port, args.serve_port or args.port + 10)


def install_dags(args: Arguments) -> None:
    from bundling_tasks.pipeline.local_airflow import install

    print(install(args.folder, args.config, args.name))
