"""Commands that set a shop up, and look after its shoppers' data."""

import os
from pathlib import Path
from typing import Any

from bundling_tasks.cli.arguments import Arguments, command
from bundling_tasks.core.errors import BundlingError


def add(commands: Any) -> None:
    sub = command(commands, init, "write a bundling.toml, guessed from the files in a folder", config=False)
    sub.add_argument("dir", nargs="?", type=Path, default=Path())
    purpose = "show how a file will be read, or without one, what would stop the night"
    sub = command(commands, check, purpose, "that of the newest events")
    sub.add_argument("file", nargs="?", help="it is read by --config, or by a bundling.toml near it if there is one")
    sub.set_defaults(config=None)
    sub = command(commands, forget, "remove one shopper from the lake, and keep them out", day=None)
    sub.add_argument("id", help="their id, e-mail address or phone number, as your files have it")


def init(args: Arguments) -> None:
    from bundling_tasks.inputs.starter import write_config

    print(write_config(args.dir))


def check(args: Arguments) -> None:
    from bundling_tasks.core.config import Config, load_config
    from bundling_tasks.inputs.sources.raw_file import RawFile
    from bundling_tasks.pipeline.preflight import check_file, check_shop

    if args.file is None:
        findings = check_shop(load_config(args.config or "bundling.toml"), args.date)
    else:
        uri = args.file if "://" in args.file else os.path.abspath(args.file)
        nearby = [folder / "bundling.toml" for folder in (*Path(uri).parents[:2], Path.cwd())]
        path = args.config or next(filter(Path.is_file, nearby), None)
        defaults: dict[str, Any] = {name: {} for name in Config.model_fields} | {"input": {"events": uri}}
        findings = check_file(RawFile.at(uri), load_config(path) if path else Config.model_validate(defaults))
    print("\n".join(dict.fromkeys(findings.lines)))
    if stops := list(dict.fromkeys(findings.stops)):
        more = [f"... and {len(stops) - 20:,} more."] * (len(stops) > 20)
        raise BundlingError("\n  ".join(["This would stop the night:", *stops[:20], *more]))


def forget(args: Arguments) -> None:
    from bundling_tasks.core.config import load_config
    from bundling_tasks.pipeline import forgetting

    removed = forgetting.forget(load_config(args.config), args.id)
    print(f"Removed {removed:,} rows from the lake." if removed else "The lake holds nothing under that id.", end=" ")
    print("The shopper is left out whenever a file is read from now on. Your own files are unchanged.")
