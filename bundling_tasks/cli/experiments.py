"""`bundling experiment`: tests on shoppers."""

from typing import Any

from bundling_tasks.cli.arguments import Arguments, command, night_of, night_on_sale
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.experiment.defaults import USUAL_GAIN, USUAL_HOLDOUT, USUAL_LIFT
from bundling_tasks.pipeline import stages


def add(commands: Any) -> None:
    commands = commands.add_parser("experiment", help="test bundles on shoppers").add_subparsers(
        required=True, metavar="ACTION"
    )
    sizing = command(commands, size, "how many views a lift needs, and how long it takes to measure money")
    sizing.add_argument("--rate", type=float, help="the add-to-cart rate; default: what the night's model expects")
    sizing.add_argument("--arms", type=int, default=4)
    starting = command(commands, start, "freeze a plan, which starts the day after its night")
    starting.add_argument("name")
    kind = starting.add_mutually_exclusive_group()
    for flag, chosen, purpose in (
        ("--top-arm", "five arms", "add our own top-ranked bundle as a fifth arm"),
        ("--adaptive", "adaptive", "move shoppers to the better bundles every night"),
        ("--approved", "approved", "show only the approved bundles, against a holdout"),
    ):
        kind.add_argument(flag, dest="kind", action="store_const", const=chosen, default="four arms", help=purpose)
    holdout = "the share who see no bundle; default:"
    starting.add_argument("--holdout", type=float, default=USUAL_HOLDOUT, help=f"{holdout} {USUAL_HOLDOUT}")
    sizing.add_argument("--holdout", type=float, help=f"{holdout} the running test's, or {USUAL_HOLDOUT}")
    starting.add_argument("--discounts", type=_shares, default=[], help="randomise the discount, as in 0,0.05,0.1,0.2")
    for sub in (sizing, starting):
        sub.add_argument(
            "--lift", type=float, default=USUAL_LIFT, help="the relative lift to detect; default: %(default)s"
        )
        sub.add_argument(
            "--gain", type=float, default=USUAL_GAIN, help="the change in margin to detect; default: %(default)s"
        )
    command(commands, stop, "set a test's last day", "the last complete day").add_argument("name")
    command(commands, readout, "read the tests, fit the four models and publish them")


def size(args: Arguments) -> None:
    from bundling_tasks.experiment import planning, trial

    try:
        night = night_of(args, needs="check_bundles")
    except BundlingError:
        if not args.rate:
            raise
        print(planning.size_text(args.rate, args.lift, args.arms))  # which needs no shop
        return
    print(planning.size_text(args.rate or trial.usual_rate(night), args.lift, args.arms))
    holdout = planning.running_holdout(night) if args.holdout is None else args.holdout
    print(planning.duration_text(planning.reach_of(night), args.gain, holdout))


def start(args: Arguments) -> None:
    from bundling_tasks.pipeline.testing import start_test

    night = night_on_sale(args)
    print(*start_test(night, args.name, args.kind, args.discounts, args.holdout, args.lift, args.gain), sep="\n")


def stop(args: Arguments) -> None:
    from bundling_tasks.pipeline.testing import stop_test

    night = night_of(args)
    stop_test(night.config, args.name, night.day)
    print(f"The last day of {args.name} is {night.day}.")


def readout(args: Arguments) -> None:
    from bundling_tasks.core import tables
    from bundling_tasks.core.terminal import columns_text
    from bundling_tasks.pipeline.runner import run_stages
    from bundling_tasks.report.answer import answer

    night = night_of(args, needs="neighbours")
    run_stages(night, stages.EXPERIMENT)
    if night.has(tables.EARNINGS):
        print(*answer(night), sep="\n", end="\n\n")
    if night.has(tables.FUNNEL):
        funnel = night.read(tables.FUNNEL).query("scope == 'all'").round(4)
        columns = ["experiment", "arm", "viewers", "clicks", "carts", "purchases", "cart_rate"]
        print(columns_text(columns, funnel[columns].to_numpy()))


def _shares(text: str) -> list[float]:
    return [round(float(part), 4) for part in text.split(",")]
