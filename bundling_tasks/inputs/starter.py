"""`bundling init`: a commented config, guessed from the files in a folder."""

import json
import os
import re
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from bundling_tasks.core.errors import BundlingError
from bundling_tasks.inputs.describe import MISMATCH_BELOW
from bundling_tasks.inputs.recognising import Recognised, as_orders, recognise, reconcile
from bundling_tasks.inputs.sources.files import glob_pattern
from bundling_tasks.inputs.sources.raw_file import RawFile, with_cells
from bundling_tasks.inputs.where import Where

DATA = re.compile(r"\.(csv|tsv|txt|dat|jsonl?|ndjson|parquet|xlsx)(\.gz)?$", re.IGNORECASE)
PURPOSES = {
    "events": "views and purchases: a file, a folder, a glob or a database",
    "orders": "one row for each order, if the events are only their lines",
    "catalog": "the products; without it they are taken from the events",
    "exposures": "what shoppers did with bundles on test",
    "rules": "the merchandiser's rules",
}
TEMPLATE = """# Paths are relative to this file. docs/settings.md lists every setting.

[input]
{inputs}
timezone = "UTC"  # the shop's, such as "Europe/Berlin"; it decides where a day ends
{extra}# date_order = "day-first"  # only needed for dates such as 03/04/2026
# decimal = ","  # only needed for numbers such as 1.299
{where}  # keep only these rows, where several markets share an input
# exclude = ["Gift cards"]  # departments, aisles, categories or ids that are not merchandise

{tables}# Our columns, and what your files call them. `bundling check FILE` shows how a file is read.
{columns}
# For event names that are not recognised.
# [input.event_types]
# "Product Opened" = "view"

# [window]
# days = 182  # how much history each night learns from

# [warehouse]
# url = "warehouse.duckdb"  # or postgresql://user@host/database
"""
NO_COLUMNS = '# [input.columns.events]\n# product_id = "article_number"\n'
NO_WHERE = '# where = { market = "DE" }'
BY_NAME = 'product_key = "name"  # views and purchases use different ids in these files\n'
NO_CATALOG = "No catalogue was found. If you add one, set input.catalog; until then products come from events."
INIT_ADVICE = " `bundling init` writes its guesses there."  # ends the error about missing columns


class Starter:
    """A config that has yet to be written."""

    def __init__(self, folder: Path) -> None:
        self.target = folder / "bundling.toml"
        if self.target.exists():
            raise BundlingError(f"{self.target} already exists. Edit it, or move it away to start again.")

    @property
    def todo(self) -> str:
        return (
            f"Set its timezone, then see whether anything would stop the night: bundling check --config {self.target}"
        )

    def write(self, locations: dict[str, str], files: list[Recognised], tables: dict[str, str], where: Where) -> None:
        inputs = [
            f"{'# ' * (kind not in locations)}{kind} = {_quoted(locations.get(kind, f'{kind}.csv'))}  # {purpose}"
            for kind, purpose in PURPOSES.items()
        ]
        columns: dict[str, dict[str, str]] = defaultdict(dict)
        for file in files:
            columns[file.kind] = file.differing | columns[file.kind]
        mappings = [_section(f"input.columns.{kind}", mapping) for kind, mapping in columns.items() if mapping]
        choices = [
            f"{_quoted(name)} = {_quoted(values if values[1:] else values[0])}" for name, values in where.items()
        ]
        text = TEMPLATE.format(
            inputs="\n".join(inputs),
            extra=BY_NAME if any(map(_needs_names, files)) else "",
            where=f"where = {{ {', '.join(choices)} }}" if where else NO_WHERE,
            tables=_section("input.tables", tables) + "\n" if tables else "",
            columns="\n".join(mappings) or NO_COLUMNS,
        )
        self.target.parent.mkdir(parents=True, exist_ok=True)
        self.target.write_text(text, encoding="utf-8")


def _section(name: str, settings: dict[str, str]) -> str:
    return f"[{name}]\n" + "".join(f"{key} = {_quoted(value)}\n" for key, value in settings.items())


def _needs_names(file: Recognised) -> bool:
    found = file.found
    return bool(found and found.bought_were_viewed < MISMATCH_BELOW and "name" in found.source.layout.fields)


def write_config(folder: Path) -> str:
    """Write `folder`/bundling.toml, and say what was found."""
    starter = Starter(folder)
    folder.mkdir(parents=True, exist_ok=True)
    series = _series(folder)
    files, refused = _recognise_all(folder, series)
    used = [file for file in files if not file.left_out]
    found: dict[str, list[list[Path]]] = defaultdict(list)
    for file in used:
        found[file.kind].append(file.paths)
    lines = [line for file in files for line in told(file)]
    lines += [f"Not recognised: {why}" for _, why in refused]
    unknown, todo = [paths for paths, _ in refused], starter.todo
    if found["orders"] and not found["events"]:
        unknown += found.pop("orders")
        lines.append("The orders name no products. Add the file of their lines.")
    if not found["events"] and unknown:
        found["events"] = [max(unknown, key=lambda paths: sum((folder / path).stat().st_size for path in paths))]
        todo = f"It takes {found['events'][0][0]} for the events, though that cannot be read yet. Correct it as said above. {todo}"
    elif not found["events"]:
        (folder / "events").mkdir(exist_ok=True)
        found["events"] = [[Path("events")]]
        todo = f"No events were found: put their files in {folder / 'events'}, or set input.events. {todo}"
    if not found["catalog"]:
        lines.append(NO_CATALOG)
    locations = {}
    for kind in (kind for kind in PURPOSES if found[kind]):
        others = [path for paths in series if paths not in found[kind] for path in paths]
        locations[kind] = _location(found[kind], others)
    starter.write(locations, used, tables={}, where={})
    return "\n".join([*lines, f"Wrote {starter.target}. {todo}"])


def _quoted(value: str | list[str]) -> str:
    """As TOML writes it."""
    return json.dumps(value, ensure_ascii=False)


def _series(folder: Path) -> list[list[Path]]:
    """Files that differ only in their digits are one series, and the first stands for all."""
    series: dict[str, list[Path]] = defaultdict(list)
    for path in sorted(folder.rglob("*")):
        parts = path.relative_to(folder).parts
        if DATA.search(path.name) and path.is_file() and parts[0] != "lake" and not any(p[0] in "._~" for p in parts):
            series[re.sub(r"\d+", "0", "/".join(parts))].append(path.relative_to(folder))
    return list(series.values())


def _recognise_all(folder: Path, series: list[list[Path]]) -> tuple[list[Recognised], list[tuple[list[Path], str]]]:
    """The files that can be read, and the others with what is wrong. Orders come first, since their lines need them."""
    files = [(paths, RawFile.at(str((folder / paths[0]).absolute()))) for paths in series]
    known: list[Recognised] = []
    unknown = []
    for paths, file in files:
        with suppress(BundlingError):  # it is said below
            known += filter(None, [as_orders(paths, file)])
    orders = next(iter(known), None)
    for paths, file in [each for each in files if all(each[0] != other.paths for other in known)]:
        try:
            known.append(recognise(paths, file, orders))
        except BundlingError as error:
            unknown.append((paths, with_cells(error).removesuffix(INIT_ADVICE)))
    return reconcile(known), unknown


def told(file: Recognised) -> list[str]:
    name = f"{file.paths[0].name}{f' and {len(file.paths) - 1} like it' * (len(file.paths) > 1)}"
    if file.left_out:
        return [f"Left out: {name} ({file.layout}), because {file.left_out}."]
    lines = [f"{file.kind}: {name} ({file.layout})"]
    if file.differing:
        lines.append("  " + ", ".join(f"{ours} <- {theirs}" for ours, theirs in file.differing.items()))
    if file.by_values:
        lines.append(f"  Guessed from the values alone, so look them over in the config: {', '.join(file.by_values)}.")
    clocks = file.found.source.layout.fields.get("clock", []) if file.found else []
    used = {*file.columns.values(), *(path[0] for path in clocks)}
    if unused := [name for name in file.sample if name and name not in used]:
        lines.append(f"  Not used: {', '.join(unused)}.")
    if file.found:
        lines += [f"  Question: {text}" for text in file.found.source.questions[:1]]
        lines += [f"  {text}" for text in file.found.source.layout.advice()]
    return lines


def _location(series: list[list[Path]], others: list[Path]) -> str:
    """One setting that covers these files and tomorrow's, and none of the `others`."""
    paths = [path for paths in series for path in paths]
    if len(paths) == 1:
        return str(paths[0])
    names = [str(path) for path in paths]
    prefix = os.path.commonprefix(names).rstrip("0123456789-")
    suffix = os.path.commonprefix([name[::-1] for name in names])[::-1].lstrip("0123456789-")
    for glob in (os.path.commonpath([path.parent for path in paths]), f"{prefix}*{suffix}"):
        covers = re.compile(f"{glob_pattern(glob)}(/.*)?").fullmatch
        if all(map(covers, names)) and not any(covers(str(other)) for other in others):
            return glob
    globs = [re.sub(r"\d[\d-]*", "*", str(paths[0])) if len(paths) > 1 else str(paths[0]) for paths in series]
    return globs[0] if len(globs) == 1 else f"{{{','.join(globs)}}}"
