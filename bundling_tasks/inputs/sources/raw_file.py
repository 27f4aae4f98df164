"""One of a user's files, and its bytes."""

import gzip
import hashlib
import io
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import BinaryIO, ClassVar, cast

from bundling_tasks.core import storage
from bundling_tasks.core.errors import BundlingError


class CellError(BundlingError):
    """Its message quotes no cell, since any may identify a shopper and a night's errors are kept and read by others.

    `cells` is a sentence that does, for the terminal of whoever runs `bundling check` or `bundling init`.
    """

    def __init__(self, message: str, cells: str = "") -> None:
        super().__init__(f"{message} `bundling check` shows the values." if cells else message)
        self.with_cells = f"{message} {cells}".strip()


def with_cells(error: BundlingError) -> str:
    return error.with_cells if isinstance(error, CellError) else str(error)


@dataclass(frozen=True)
class RawFile:
    holds_one_shop: ClassVar[bool] = False  # input.where has been applied already, or has no bearing on it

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

    def error(self, message: str, cells: str = "") -> BundlingError:
        return CellError(f"{self.uri}: {message}", cells)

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
