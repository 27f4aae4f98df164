"""`bundling init`: a commented config, guessed from the files in a folder."""

import json
import os
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from bundling_tasks.core.config import Reading
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.inputs.describe import MISMATCH_BELOW, Description, describe
from bundling_tasks.inputs.formats.table import plain
from bundling_tasks.inputs.guess import guess_columns, sample_of
from bundling_tasks.inputs.layout import LEVELS, choose_preset, match, seems_category, shown
from bundling_tasks.inputs.preset import OWN
from bundling_tasks.inputs.source import opened
from bundling_tasks.inputs.sources.files import glob_pattern
from bundling_tasks.inputs.sources.raw_file import RawFile

DATA = re.compile(r"\.(csv|tsv|txt|dat|jsonl?|ndjson|parquet|xlsx)(\.gz)?$", re.IGNORECASE)
PURPOSES = {
    "events": "views and purchases: a file, a folder or a glob",
    "catalog": "the products; without it they are taken from the events",
    "exposures": "what shoppers did with bundles on test",
    "rules": "the merchandiser's rules",
}
TEMPLATE = """# Paths are relative to this file. docs/settings.md lists every setting.

[input]
{inputs}
timezone = "UTC"  # the shop's, such as "Europe/Berlin"; it decides where a day ends
{extra}# date_order = "day-first"  # only needed for dates such as 03/04/2026
# exclude = ["Gift cards"]  # departments, aisles, categories or ids that are not merchandise

# Our columns, and what your files call them. `bundling check FILE` shows how a file is read.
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
_LENIENT = {"date_order": "day-first", "decimal": "."}


@dataclass(frozen=True)
class Recognised:
    found: Description
    columns: dict[str, str]  # ours -> theirs, where they differ
    by_values: list[str]  # ours that no name gave away

    @property
    def kind(self) -> str:
        return self.found.source.layout.preset.kind


def write_config(folder: Path) -> str:
    """Write `folder`/bundling.toml, and say what was found."""
    target = folder / "bundling.toml"
    if target.exists():
        raise BundlingError(f"{target} already exists. Edit it, or move it away to start again.")
    folder.mkdir(parents=True, exist_ok=True)
    series = _series(folder)
    found: dict[str, list[list[Path]]] = defaultdict(list)
    columns: dict[str, dict[str, str]] = defaultdict(dict)
    lines, extra, unknown = [], "", []
    for paths in series:
        try:
            file = _recognise(RawFile.at(str((folder / paths[0]).absolute())))
        except BundlingError as error:
            lines.append(f"Not recognised: {error}".removesuffix(" `bundling init` writes its guesses there."))
            unknown.append(paths)
            continue
        found[file.kind].append(paths)
        columns[file.kind] = file.columns | columns[file.kind]
        lines += _told(file, paths)
        if file.found.bought_were_viewed < MISMATCH_BELOW and "name" in file.found.source.layout.fields:
            extra = 'product_key = "name"  # views and purchases use different ids in these files\n'
    todo = f"Set its timezone, then see whether anything would stop the night: bundling check --config {target}"
    if not found["events"] and unknown:
        found["events"] = [max(unknown, key=lambda paths: sum((folder / path).stat().st_size for path in paths))]
        todo = f"It takes {found['events'][0][0]} for the events, though that cannot be read yet. Correct it as said above. {todo}"
    elif not found["events"]:
        (folder / "events").mkdir(exist_ok=True)
        found["events"] = [[Path("events")]]
        todo = f"No events were found: put their files in {folder / 'events'}, or set input.events. {todo}"
    if not found["catalog"]:
        lines.append("No catalogue was found. If you add one, set input.catalog; until then products come from events.")
    inputs = []
    for kind, purpose in PURPOSES.items():
        others = [path for paths in series if paths not in found[kind] for path in paths]
        location = _location(found[kind], others) if found[kind] else f"{kind}.csv"
        inputs.append(f"{'# ' * (not found[kind])}{kind} = {_quoted(location)}  # {purpose}")
    mappings = [
        f"[input.columns.{kind}]\n" + "".join(f"{ours} = {_quoted(theirs)}\n" for ours, theirs in mapping.items())
        for kind, mapping in columns.items()
        if mapping
    ]
    text = TEMPLATE.format(inputs="\n".join(inputs), extra=extra, columns="\n".join(mappings) or NO_COLUMNS)
    target.write_text(text, encoding="utf-8")
    return "\n".join([*lines, f"Wrote {target}. {todo}"])


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _series(folder: Path) -> list[list[Path]]:
    """Files that differ only in their digits are one series, and the first stands for all."""
    series: dict[str, list[Path]] = defaultdict(list)
    for path in sorted(folder.rglob("*")):
        parts = path.relative_to(folder).parts
        if DATA.search(path.name) and path.is_file() and parts[0] != "lake" and not any(p[0] in "._~" for p in parts):
            series[re.sub(r"\d+", "0", "/".join(parts))].append(path.relative_to(folder))
    return list(series.values())


def _recognise(file: RawFile) -> Recognised:
    """By the names of its columns, or failing that, by their values too."""
    reading = Reading.model_validate(_LENIENT)
    table = opened(file, reading)
    preset = choose_preset(table, None, reading)
    if not preset.own or preset.kind not in ("events", "catalog"):
        return Recognised(describe(file, reading), {}, [])
    rows, refusal = sample_of(table), None
    attempts = [(preset.kind, False), ("events", True), ("catalog", True)]
    for kind, by_values in attempts:
        known = {field: shown(paths[0]) for field, paths in match(file, table.paths, OWN[kind], reading).items()}
        guessed = guess_columns(kind, rows, known) if by_values else {}
        columns = {field: name for field, name in (known | guessed).items() if field in OWN[kind].columns}
        if kind == "catalog" and not _lists_products(rows, columns, by_values):
            continue
        if kind == "catalog" and not columns.keys() & set(LEVELS):
            category_like = [name for name in rows if seems_category(name) and name not in columns.values()]
            columns |= {"category": category_like[0]} if category_like else {}
        try:
            found = describe(file, Reading.model_validate(_LENIENT | {"columns": {kind: columns}}), kind)
        except BundlingError as error:
            refusal = refusal or error
            continue
        differing = {
            ours: theirs for ours, theirs in columns.items() if plain(ours) != plain(theirs.rpartition(".")[2])
        }
        return Recognised(found, differing, list(guessed))
    raise refusal or file.error("it could be a catalogue or a file of orders. Name its columns in the config.")


def _lists_products(rows: pd.DataFrame, columns: dict[str, str], by_values: bool) -> bool:
    """A product that is on many rows, beside times and order numbers, is being sold rather than listed."""
    ids = rows.get(columns.get("product_id"))
    if ids is not None and ids.duplicated().mean() > 0.3:
        return not by_values and not guess_columns("events", rows, {}).keys() >= {"event_time", "order_id"}
    of_shoppers = any(plain(name) in ("orderid", "userid", "customerid", "email") for name in rows)
    return not by_values or ({"product_id", "name"} <= columns.keys() and not of_shoppers)


def _told(file: Recognised, paths: list[Path]) -> list[str]:
    source = file.found.source
    lines = [
        f"{file.kind}: {paths[0].name}{f' and {len(paths) - 1} like it' * (len(paths) > 1)} ({source.layout.preset.name})"
    ]
    if file.columns:
        lines.append("  " + ", ".join(f"{ours} <- {theirs}" for ours, theirs in file.columns.items()))
    if file.by_values:
        lines.append(f"  Guessed from the values alone, so look them over in the config: {', '.join(file.by_values)}.")
    if source.signs["unclear"] and source.signs["day-first"] == source.signs["month-first"]:
        lines.append(f"  Dates such as {source.examples['unclear']!r} can be read in two ways: set input.date_order.")
    return lines + [f"  {text}" for text in source.layout.advice()]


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
