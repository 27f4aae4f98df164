"""Find the files that a setting names, and open their bytes."""

import gzip
import hashlib
import io
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import PurePosixPath
from typing import BinaryIO, cast

from bundling_tasks.core import storage
from bundling_tasks.core.config import Config
from bundling_tasks.core.connections import is_database
from bundling_tasks.core.errors import BundlingError

# What lies beside data in a folder: notes, checksums and uploads in progress.
NOT_DATA = {".md", ".toml", ".crc", ".md5", ".sha256", ".tmp", ".part", ".partial", ".bak", ".log", ".lock", ".html"}


@dataclass(frozen=True)
class RawFile:
    uri: str
    size: int
    stamp: str  # changes whenever the content may have

    @classmethod
    def at(cls, uri: str) -> "RawFile":
        entry = storage.info(uri)
        if not entry.is_file:
            raise BundlingError(f"{uri} is not a file. Check the path.")
        # ctime catches a correction that was copied in with its old modification time.
        changed = os.stat(uri).st_ctime_ns if storage.is_local(uri) else ""
        return cls(uri, entry.size, f"{entry.mtime_ns}/{changed}")

    def changed(self) -> bool:
        return RawFile.at(self.uri) != self

    def error(self, message: str) -> BundlingError:
        return BundlingError(f"{self.uri}: {message}")

    def truncated(self, sign: str) -> BundlingError:
        return self.error(f"the file is truncated or damaged ({sign}). Export or copy it again.")

    @contextmanager
    def stored(self) -> Iterator[BinaryIO]:
        filesystem, path = storage.locate(self.uri)
        with filesystem.open_input_file(path) as stream:
            yield stream

    @property
    def gzipped(self) -> bool:
        with self.stored() as stream:
            return stream.read(2) == b"\x1f\x8b"

    @property
    def plainly_named(self) -> bool:
        """Whether Spark can open it. Hadoop reads meaning into a name: wildcards, hidden files, and compression."""
        name = self.uri.rsplit("/", 1)[-1]
        packed = re.search(r"\.(gz|bz2|zst|zstd|lz4|snappy|deflate|gzip)$", name, re.IGNORECASE)
        suffix_agrees = (packed[0] if packed else "") == (".gz" if self.gzipped else "")
        plain_letters = re.fullmatch(r"[\w/.= -]+", self.uri.split("://")[-1], re.ASCII)
        return suffix_agrees and name[0] not in "._" and bool(plain_letters)

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        """The content, unzipped if need be."""
        with self.stored() as stream:
            try:
                yield cast(BinaryIO, gzip.GzipFile(fileobj=stream) if self.gzipped else io.BufferedReader(stream))
            except (EOFError, gzip.BadGzipFile, zlib.error) as error:
                raise self.truncated(str(error)) from None

    def content(self) -> str:
        """A digest of its bytes, which unlike the stamp survives a copy."""
        with self.stored() as stream:
            return hashlib.sha256(stream.read()).hexdigest()

    def head(self, size: int) -> bytes:
        with self.open() as stream:
            return stream.read(size)


def find(config: Config, kind: str, day: date | None = None) -> list[RawFile]:
    """The files of `input.<kind>`, which is a file, a folder, a glob, or a database that is asked for `day`'s window."""
    location = getattr(config.input, kind)
    if location is None:
        return []
    if is_database(location):
        from bundling_tasks.inputs.sources.sql_files import sql_files

        return sql_files(config, kind, day)
    location = location.rstrip("/")
    if storage.info(location).is_file:
        return [RawFile.at(location)]
    folder, pattern = location, ".*"
    if not storage.exists(location):
        folder, pattern = _split_glob(location)
        if not pattern or not storage.exists(folder):
            raise BundlingError(f"{location} does not exist. Put the file there, or correct input.{kind}.")
    others = [getattr(config.input, name) for name in ("events", "catalog", "exposures", "rules") if name != kind]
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
