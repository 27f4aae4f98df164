"""What the commands share: their --config and --date, and the night that those name."""

import argparse
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bundling_tasks.core.lake import Night

Arguments = argparse.Namespace


def command(
    group: Any,
    function: Callable[[Arguments], None],
    purpose: str,
    day: str | None = "the newest night",
    config: bool = True,
) -> argparse.ArgumentParser:
    """Add the command that is named after `function`. `day` says what its --date is by default."""
    sub = group.add_parser(function.__name__.replace("_", "-"), help=purpose, description=purpose)
    sub.set_defaults(function=function)
    if config:
        sub.add_argument("--config", type=Path, default=Path("bundling.toml"), help="default: ./bundling.toml")
    if config and day:
        sub.add_argument("--date", type=_date, help=f"a shop day, as YYYY-MM-DD; default: {day}")
    return sub


def night_of(args: Arguments, needs: str | None = None) -> "Night":
    """The night of --date. Without one: the newest that has finished `needs`, or else the last complete day.

    An older lake is upgraded first.
    """
    from bundling_tasks.core import storage
    from bundling_tasks.core.config import load_config
    from bundling_tasks.core.lake import Night, open_lake
    from bundling_tasks.core.shop_day import last_complete_day
    from bundling_tasks.pipeline.migrations import upgrade

    config = load_config(args.config)
    root = open_lake(config)
    if storage.exists(f"{root}/format.json"):
        upgrade(config)
    if args.date is None and needs:
        return Night(config, date.max).latest_with(needs)
    volume, changes = (getattr(args, name, False) for name in ("accept_volume", "accept_changes"))
    day = args.date or last_complete_day(config.input.timezone)
    return Night(config, day, accept_volume=volume, accept_changes=changes)


def night_on_sale(args: Arguments, needs: str = "check_bundles") -> "Night":
    """The night of --date, or else what is on show. Before anything is, the newest night that has finished `needs`."""
    from bundling_tasks.core.showing import published_night

    newest = night_of(args, needs)
    on_show = None if args.date else published_night(newest.config)
    return on_show if on_show and on_show.manifest(needs) else newest


def _date(text: str) -> date:
    try:
        if 1990 <= (day := date.fromisoformat(text)).year <= 2100:
            return day
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a date such as 2026-03-10")
