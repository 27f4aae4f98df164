"""Find the files that a setting names."""

import re
from datetime import date
from pathlib import PurePosixPath

from bundling_tasks.core import storage
from bundling_tasks.core.config import Config
from bundling_tasks.core.connections import is_database
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.inputs.orders import LinesFile
from bundling_tasks.inputs.sources.feeds import fed_files
from bundling_tasks.inputs.sources.raw_file import RawFile

# What lies beside data in a folder: notes, checksums and uploads in progress.
NOT_DATA = {".md", ".toml", ".crc", ".md5", ".sha256", ".tmp", ".part", ".partial", ".bak", ".log", ".lock", ".html"}


def find(config: Config, kind: str, day: date | None = None, by_day: bool = True) -> list[RawFile]:
    """The files of `input.<kind>`, and then what the shop has fed to the service.

    The setting is a file, a folder, a glob, or a database. A database gives only the events that the night of `day`
    may use, so whoever reads events for a night must name it. It gives a file for each day, or without `by_day`
    one for them all, which is quicker for whoever keeps nothing.
    """
    fed = fed_files(config, kind)
    location = getattr(config.input, kind)
    if (
        fed
        and kind == "events"
        and storage.is_local(location)
        and not _split_glob(location)[1]
        and not storage.exists(location)
    ):
        return fed  # a shop that only feeds has no use for the folder that its config must name
    files = _configured(config, kind, day, by_day)
    if kind == "events" and config.input.orders:
        if is_database(location) or is_database(config.input.orders):
            raise BundlingError("input.orders joins files only. In a database, read a view that joins the two tables.")
        orders = _configured(config, "orders", day, by_day)
        files = [LinesFile.of(file, orders) for file in files]
    return files + fed


def _configured(config: Config, kind: str, day: date | None, by_day: bool) -> list[RawFile]:
    location = getattr(config.input, kind)
    if location is None:
        return []
    if is_database(location):
        from bundling_tasks.inputs.sources.sql_files import sql_files

        return sql_files(config, kind, day, by_day)
    location = location.rstrip("/")
    if storage.info(location).is_file:
        return [RawFile.at(location)]
    folder, pattern = location, ".*"
    if not storage.exists(location):
        folder, pattern = _split_glob(location)
        if not pattern or not storage.exists(folder):
            raise BundlingError(f"{location} does not exist. Put the file there, or correct input.{kind}.")
    others = [
        getattr(config.input, name) for name in ("events", "orders", "catalog", "exposures", "rules") if name != kind
    ]
    ours = [config.lake.path.rstrip("/"), config.warehouse.url]
    # Another input inside this folder is not part of it; one that holds this folder changes nothing.
    apart = [other for other in others + ours if other and not f"{folder}/".startswith(f"{other}/")]
    files = []
    for uri, entry in storage.listing(folder, recursive=True).items():
        relative = PurePosixPath(uri.removeprefix(f"{folder}/"))
        hidden = any(part.startswith((".", "_", "~$")) for part in relative.parts)
        readme = relative.suffix.lower() in NOT_DATA or relative.stem.lower() == "readme"
        elsewhere = any(f"{uri}/".startswith(f"{other}/") for other in apart)
        if entry.is_file and not (hidden or readme or elsewhere) and re.fullmatch(pattern, str(relative)):
            files.append(RawFile.at(uri))
    return files


def _split_glob(location: str) -> tuple[str, str]:
    """The folder above the first wildcard, and a regular expression for the rest."""
    wildcard = re.search(r"[*?\[{]", location)
    if not wildcard:
        return location, ""
    folder = location[: location.rindex("/", 0, wildcard.start())]
    return folder, f"{glob_pattern(location[len(folder) + 1 :])}(/.*)?"


def glob_pattern(glob: str) -> str:
    """As a regular expression. `{a,b}` stands for either."""
    meaning = {"**/": "(.*/)?", "**": ".*", "*": "[^/]*", "?": "[^/]"}
    pieces = re.split(r"(\{[^{}]*,[^{}]*\}|\*\*/|\*\*|\*|\?|\[[\w-]+\])", glob)
    for choice in pieces[1::2]:
        if choice.startswith("{"):
            meaning[choice] = f"({'|'.join(map(glob_pattern, choice[1:-1].split(',')))})"
    return "".join(meaning.get(piece, piece) if n % 2 else re.escape(piece) for n, piece in enumerate(pieces))
