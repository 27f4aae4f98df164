"""Commands that run, republish or withdraw a night."""

from typing import Any

from bundling_tasks.cli.arguments import Arguments, command, night_of
from bundling_tasks.pipeline import stages


def add(commands: Any) -> None:
    sub = command(commands, run, "run a night without Airflow", "the last complete day")
    sub.add_argument(
        "--until",
        choices=stages.NIGHTLY,
        default=stages.NIGHTLY[-1],
        metavar="STAGE",
        help=f"stop after: {', '.join(stages.NIGHTLY)}",
    )
    sub.add_argument("--accept-volume", action="store_true", help="go on although the day is empty or very quiet")
    command(commands, apply, "publish changed rules, stock or prices, with no training", "the night that is showing")
    command(commands, rollback, "show an earlier night again", "the night before the one that is showing")
    command(commands, tune, "search the settings on held-out days")
    command(commands, time_training, "train on this machine's GPU and on its CPU, and compare them")


def run(args: Arguments) -> None:
    from bundling_tasks.pipeline.runner import run_stages

    run_stages(night_of(args), stages.NIGHTLY[: stages.NIGHTLY.index(args.until) + 1])


def apply(args: Arguments) -> None:
    from bundling_tasks.core.config import load_config
    from bundling_tasks.pipeline import republishing

    republishing.apply(load_config(args.config), args.date)


def rollback(args: Arguments) -> None:
    from bundling_tasks.core.config import load_config
    from bundling_tasks.pipeline.republishing import roll_back

    day = roll_back(load_config(args.config), args.date)
    print(f"ranked_bundles now shows {day}. Publishing a later night, or the same one again, replaces it.")


def tune(args: Arguments) -> None:
    from bundling_tasks.pipeline.runner import run_stages

    run_stages(night_of(args, needs="check_baskets"), stages.TUNING)


def time_training(args: Arguments) -> None:
    from bundling_tasks.embeddings.timing import time_devices

    for sentence in time_devices(night_of(args, needs="check_baskets")):
        print(sentence, flush=True)
