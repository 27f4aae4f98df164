"""The `bundling` command. Each command imports what it needs, so that --help is instant."""

import argparse
import io
import logging
import os
import sys
from contextlib import nullcontext

from bundling_tasks import __version__
from bundling_tasks.checkpoints import worker
from bundling_tasks.cli import airflow, experiments, nights, reading, serving, shop
from bundling_tasks.core import process
from bundling_tasks.core.errors import BundlingError


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(prog="bundling", description="Ranked two-product bundles from a shop's clickstream.")
    top.add_argument("--version", action="version", version=__version__)
    commands = top.add_subparsers(required=True, metavar="COMMAND")
    for group in (shop, nights, reading, experiments, serving, airflow):
        group.add(commands)
    return top


def main(argv: list[str] | None = None) -> int:
    if argv is None:
        process.set_up()
    args = parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may lack a letter of a product's name
        sys.stdout.reconfigure(errors="backslashreplace")
    log = logging.getLogger("bundling_tasks")
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    has_checkpoints = args.function in (nights.run, nights.apply, nights.rollback)
    try:
        with worker.started() if has_checkpoints and argv is None else nullcontext():
            _mending(args)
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


def _mending(args: argparse.Namespace) -> None:
    """The runner is slow to import, so it comes in only once a command has met a damaged output."""
    try:
        args.function(args)
    except BundlingError as error:
        from bundling_tasks.core.lake import DamagedOutput

        if not isinstance(error, DamagedOutput):
            raise
        from bundling_tasks.pipeline.runner import mending

        mending(lambda: args.function(args))
