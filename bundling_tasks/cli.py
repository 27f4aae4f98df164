"""The `bundling` command. Each command imports what it needs, so that --help is instant."""

import argparse
import io
import logging
import os
import sys
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING

from bundling_tasks import __version__, stages
from bundling_tasks.errors import BundlingError

if TYPE_CHECKING:
    from bundling_tasks.lake import Night

Arguments = argparse.Namespace
EXPORTS = (
    "sessions, baskets, pairs, neighbours, bundles, product_bundles, untried_bundles, candidates, aisles_together, "
    "rule_results, quality, experiment_results, experiment_comparisons, rejects, set_aside or unknown_products"
)


def _night(args: Arguments, needs: str | None = None) -> "Night":
    """The night of --date. Without one: the newest that has finished `needs`, or else the last complete day."""
    from bundling_tasks.config import load_config
    from bundling_tasks.lake import Night, open_lake
    from bundling_tasks.shop_day import last_complete_day

    config = load_config(args.config)
    open_lake(config)
    if args.date is None and needs:
        return Night(config, date.max).latest_with(needs)
    return Night(config, args.date or last_complete_day(config.input.timezone), getattr(args, "accept_volume", False))


def init(args: Arguments) -> None:
    from bundling_tasks.starter import write_config

    print(write_config(args.dir))


def check(args: Arguments) -> None:
    from bundling_tasks.config import Reading, load_config
    from bundling_tasks.inputs.describe import describe, description_text
    from bundling_tasks.inputs.files import RawFile

    uri = args.file if "://" in args.file else os.path.abspath(args.file)
    nearby = [folder / "bundling.toml" for folder in (*Path(uri).parents[:2], Path.cwd())]
    path = args.config or next(filter(Path.is_file, nearby), None)
    found = describe(RawFile.at(uri), load_config(path).input.reading if path else Reading())
    print(description_text(found))
    if not found.rows("kept") and (found.rows("rejected") or not found.source.table.paths):
        raise BundlingError(f"{uri}: no row can be used. Correct the file, or export it again.")


def run(args: Arguments) -> None:
    from bundling_tasks.runner import run_stages

    run_stages(_night(args), stages.NIGHTLY[: stages.NIGHTLY.index(args.until) + 1])


def apply(args: Arguments) -> None:
    from bundling_tasks.config import load_config
    from bundling_tasks.runner import run_stages
    from bundling_tasks.warehouse.publish import showing, warehouse

    with warehouse(load_config(args.config), write=False) as database:
        args.date = args.date or showing(database)
    night = _night(args, needs="publish")
    night.committed("publish")
    run_stages(night, stages.APPLY)


def export(args: Arguments) -> None:
    from bundling_tasks.exports import TABLES, WORKBOOK, write_csv, write_workbook

    names = [args.table] if args.table else list(WORKBOOK)
    if names[0] not in TABLES or not (args.table or args.excel):
        raise BundlingError(f"Name one of these tables, or give --excel FILE for the workbook: {EXPORTS}.")
    night = _night(args, needs=TABLES[names[0]][0])
    tables = {name: TABLES[name][1](night) for name in names}
    if args.excel:
        write_workbook(tables, args.excel)
        print(f"Wrote {args.excel}", file=sys.stderr)
    else:
        write_csv(tables[args.table], sys.stdout)


def show(args: Arguments) -> None:
    from bundling_tasks.bundles import explain

    print(explain.show(_night(args, needs="check_bundles"), args.product))


def explain(args: Arguments) -> None:
    from bundling_tasks.bundles import explain

    print(explain.explain(_night(args, needs="check_bundles"), args.first, args.second))


def rollback(args: Arguments) -> None:
    from bundling_tasks.config import load_config
    from bundling_tasks.warehouse.publish import roll_back

    day = roll_back(load_config(args.config), args.date)
    print(f"ranked_bundles now shows {day}. Publishing a later night, or the same one again, replaces it.")


def tune(args: Arguments) -> None:
    from bundling_tasks.runner import run_stages

    run_stages(_night(args, needs="check_baskets"), stages.TUNING)


def experiment_size(args: Arguments) -> None:
    from bundling_tasks.experiment import planning

    print(
        planning.size_text(args.rate or planning.usual_rate(_night(args, needs="check_bundles")), args.lift, args.arms)
    )


def experiment_start(args: Arguments) -> None:
    from bundling_tasks.experiment import planning
    from bundling_tasks.warehouse.publish import publish_plans

    night = _night(args, needs="check_bundles")
    print(planning.size_text(planning.usual_rate(night), args.lift, 4 + args.top_arm))
    plan, bundles = planning.start(night, args.name, args.top_arm, args.discounts)
    publish_plans(night.config)
    print(
        f"Froze {plan.name}: {len(bundles):,} bundles for {bundles.focal_id.nunique():,} focal products, starting "
        f"{plan.start}. The storefront reads the view experiment_plan; log what shoppers do to input.exposures."
    )


def experiment_stop(args: Arguments) -> None:
    from bundling_tasks.experiment import planning
    from bundling_tasks.warehouse.publish import publish_plans

    night = _night(args)
    planning.stop(night.config, args.name, night.day)
    publish_plans(night.config)
    print(f"The last day of {args.name} is {night.day}.")


def experiment_readout(args: Arguments) -> None:
    from bundling_tasks.runner import run_stages
    from bundling_tasks.terminal import columns_text

    night = _night(args, needs="pool")
    run_stages(night, stages.EXPERIMENT)
    if night.has("readout", "funnel"):
        funnel = night.read("readout", "funnel").query("scope == 'all'").round(4)
        columns = ["experiment", "arm", "viewers", "clicks", "carts", "purchases", "cart_rate"]
        print(columns_text(columns, funnel[columns].to_numpy()))


def demo(args: Arguments) -> None:
    from bundling_tasks.demo.tour import run_demo

    run_demo(args.shop, args.dir or Path("demo") / args.shop)


def up(args: Arguments) -> None:
    from bundling_tasks.local_airflow import serve

    serve(args.config, args.port)


def install_dags(args: Arguments) -> None:
    from bundling_tasks.local_airflow import install

    print(install(args.folder, args.config))


def _date(text: str) -> date:
    try:
        if 1990 <= (day := date.fromisoformat(text)).year <= 2100:
            return day
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a date such as 2026-03-10")


def _shares(text: str) -> list[float]:
    return [round(float(part), 4) for part in text.split(",")]


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(prog="bundling", description="Ranked two-product bundles from a shop's clickstream.")
    top.add_argument("--version", action="version", version=__version__)
    commands = top.add_subparsers(required=True, metavar="COMMAND")

    def command(
        function: Callable[[Arguments], None], purpose: str, day: str | None = "the newest night", config: bool = True
    ) -> argparse.ArgumentParser:
        group = tests if function.__name__.startswith("experiment_") else commands
        sub = group.add_parser(
            function.__name__.removeprefix("experiment_").replace("_", "-"), help=purpose, description=purpose
        )
        sub.set_defaults(function=function)
        if config:
            sub.add_argument("--config", type=Path, default=Path("bundling.toml"), help="default: ./bundling.toml")
        if config and day:
            sub.add_argument("--date", type=_date, help=f"a shop day, as YYYY-MM-DD; default: {day}")
        return sub

    command(init, "write a bundling.toml, guessed from the files in a folder", config=False).add_argument(
        "dir", nargs="?", type=Path, default=Path()
    )
    sub = command(check, "show how a file will be read", config=False)
    sub.add_argument("file")
    sub.add_argument("--config", type=Path, help="default: a bundling.toml near the file, if there is one")
    sub = command(run, "run a night without Airflow", "the last complete day")
    sub.add_argument(
        "--until",
        choices=stages.NIGHTLY,
        default=stages.NIGHTLY[-1],
        metavar="STAGE",
        help=f"stop after: {', '.join(stages.NIGHTLY)}",
    )
    sub.add_argument("--accept-volume", action="store_true", help="go on although the day is empty or very quiet")
    command(apply, "publish changed rules, stock or prices, with no training", "the night that is showing")
    sub = command(export, "write a table as CSV on stdout, or an Excel workbook")
    sub.add_argument("table", nargs="?", help=EXPORTS)
    sub.add_argument(
        "--excel",
        type=Path,
        metavar="FILE",
        help="write this workbook: the table, or without one the merchandiser's sheets",
    )
    command(show, "a product's complements, substitutes and bundles").add_argument(
        "product", help="an id, or part of a name"
    )
    sub = command(explain, "why two products are or are not offered together")
    sub.add_argument("first")
    sub.add_argument("second")
    command(rollback, "show an earlier night again", "the night before the one that is showing")
    command(tune, "search the settings on held-out days")

    tests = commands.add_parser("experiment", help="test bundles on shoppers").add_subparsers(
        required=True, metavar="ACTION"
    )
    size = command(experiment_size, "how many views a lift needs")
    size.add_argument("--rate", type=float, help="the add-to-cart rate; default: what the night's model expects")
    size.add_argument("--arms", type=int, default=4)
    start = command(experiment_start, "freeze a plan, which starts the day after its night")
    start.add_argument("name")
    start.add_argument("--top-arm", action="store_true", help="add our own top-ranked bundle as a fifth arm")
    start.add_argument("--discounts", type=_shares, default=[], help="randomise the discount, as in 0.05,0.1,0.2")
    for sub in (size, start):
        sub.add_argument("--lift", type=float, default=0.2, help="the relative lift to detect; default: 0.2")
    command(experiment_stop, "set a test's last day", "the last complete day").add_argument("name")
    command(experiment_readout, "read the tests, fit the four models and publish them")

    sub = command(demo, "run a sample shop through Airflow", config=False)
    sub.add_argument("--shop", choices=["real", "simulated"], default="real")
    sub.add_argument("--dir", type=Path, help="default: demo/SHOP")
    command(up, "start Airflow's UI and scheduler on localhost", day=None).add_argument(
        "--port", type=int, default=8080
    )
    command(install_dags, "add the DAGs to an existing Airflow", day=None).add_argument(
        "folder", type=Path, help="its DAGs folder"
    )
    return top


def main(argv: list[str] | None = None) -> int:
    args = parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may lack a letter of a product's name
        sys.stdout.reconfigure(errors="backslashreplace")
    log = logging.getLogger("bundling_tasks")
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        args.function(args)
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (BundlingError, OSError) as error:
        print(f"bundling: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    finally:
        log.removeHandler(handler)
        log.propagate = True
    return 0
