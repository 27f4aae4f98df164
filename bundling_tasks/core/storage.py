"""Files at a local path or an object store's URI, behind one set of functions."""

import json
import logging
import os
import shutil
import uuid
from datetime import timedelta
from functools import cache
from pathlib import Path
from typing import Any

from pyarrow import fs

from bundling_tasks.core.errors import BundlingError

_named: set[str] = set()  # damaged files that the log has been told of


def is_local(uri: str) -> bool:
    return "://" not in uri


def locate(uri: str) -> tuple[fs.FileSystem, str]:
    if is_local(uri):
        return fs.LocalFileSystem(), uri
    scheme, path = uri.split("://", 1)
    if scheme == "s3":
        return _s3(os.environ.get("AWS_ENDPOINT_URL"), path.split("/")[0]), path
    if scheme == "gs":
        return _gcs(os.environ.get("STORAGE_EMULATOR_HOST")), path
    try:
        return fs.FileSystem.from_uri(uri)
    except (ValueError, OSError) as error:
        raise BundlingError(f"Cannot open {scheme}:// locations ({error}). Use a local path, s3:// or gs://.") from None


@cache
def s3_region(endpoint: str | None, bucket: str) -> str:
    """The bucket's own, which need not be that of AWS_REGION."""
    configured = os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
    if endpoint:
        return configured or "us-east-1"
    try:
        return fs.resolve_s3_region(bucket)
    except OSError:  # as in a network that reaches only its own region
        if not configured:
            raise
        return configured


@cache
def _s3(endpoint: str | None, bucket: str) -> fs.FileSystem:
    return fs.S3FileSystem(endpoint_override=endpoint, region=s3_region(endpoint, bucket))


@cache
def _gcs(emulator: str | None) -> fs.FileSystem:
    patience = timedelta(minutes=1)  # by default it would try for a quarter of an hour in silence
    if not emulator:
        return fs.GcsFileSystem(retry_time_limit=patience)
    scheme, _, place = emulator.rpartition("://")
    return fs.GcsFileSystem(anonymous=True, scheme=scheme or "http", endpoint_override=place, retry_time_limit=patience)


def info(uri: str) -> fs.FileInfo:
    filesystem, path = locate(uri)
    return filesystem.get_file_info(path)


def exists(uri: str) -> bool:
    return info(uri).type != fs.FileType.NotFound


def listing(uri: str, recursive: bool = False) -> dict[str, fs.FileInfo]:
    """What a folder holds, by URI and in order; nothing if there is no such folder."""
    filesystem, path = locate(uri)
    on_gcs = uri.startswith("gs://")
    found = filesystem.get_file_info(fs.FileSelector(path, allow_not_found=True, recursive=recursive or on_gcs))
    if on_gcs and not recursive:  # Arrow lists a folder there only if an empty object marks it
        tops = {"/".join(entry.path.split("/")[: path.rstrip("/").count("/") + 2]) for entry in found}
        listed = {entry.path: entry for entry in found}
        found = [listed.get(top) or fs.FileInfo(top, fs.FileType.Directory) for top in tops]
    prefix = uri.removesuffix(path)
    return {prefix + entry.path: entry for entry in sorted(found, key=lambda entry: entry.path)}


def parquet_files(uri: str) -> list[str]:
    """The file itself, or those in a folder, without the markers and drafts that lie beside them."""
    if info(uri).is_file:
        return [uri]
    return [file for file in listing(uri, recursive=True) if file.endswith(".parquet")]


def make_parent(uri: str) -> None:
    if is_local(uri):
        Path(uri).parent.mkdir(parents=True, exist_ok=True)


def read_bytes(uri: str) -> bytes:
    filesystem, path = locate(uri)
    with filesystem.open_input_stream(path, compression=None) as stream:
        return stream.read()


def write_bytes(uri: str, data: bytes) -> None:
    """Write whole or not at all: by a rename on disk, by a single upload in an object store."""
    if not is_local(uri):
        filesystem, path = locate(uri)
        with filesystem.open_output_stream(path, compression=None) as stream:
            stream.write(data)
        return
    make_parent(uri)
    draft = Path(uri).with_name(f".{uuid.uuid4().hex}.draft")
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(uri)
    finally:
        draft.unlink(missing_ok=True)


class Damaged(BundlingError):
    """A file of the lake is cut short, garbled or gone."""


def read_json(uri: str, mend: str = "It cannot be rebuilt. Restore it from a backup of the lake.") -> Any:
    """The parsed file, or None if there is none. `mend` says what to do if it is damaged."""
    try:
        return json.loads(read_bytes(uri))
    except FileNotFoundError:
        return None
    except ValueError:
        raise Damaged(f"{uri} is damaged: it is cut short, or is not JSON. {mend}") from None


def read_rebuildable_json(uri: str) -> Any:
    """A damaged file counts as none, so that what it records is done again."""
    try:
        return read_json(uri)
    except Damaged:
        if uri not in _named:
            _named.add(uri)
            logging.getLogger(__name__).warning("%s is damaged, so what it records will be rebuilt.", uri)
        return None


def parquet_rows(uri: str) -> int | None:
    """Of a file, or of a folder of them. None if any cannot be read."""
    import pyarrow.parquet as pq

    try:
        return sum(
            pq.read_metadata(path, filesystem=system).num_rows for system, path in map(locate, parquet_files(uri))
        )
    except (OSError, ValueError):
        return None


def write_json(uri: str, value: Any) -> None:
    write_bytes(uri, json.dumps(value, indent=1, default=str).encode())


def remove(uri: str) -> None:
    filesystem, path = locate(uri)
    kind = filesystem.get_file_info(path).type
    if kind == fs.FileType.File:
        filesystem.delete_file(path)
    elif kind == fs.FileType.Directory and is_local(uri):
        shutil.rmtree(path, ignore_errors=True)
    elif kind == fs.FileType.Directory and uri.startswith("gs://"):  # Arrow's own way needs those markers too
        for entry in listing(uri, recursive=True).values():
            if entry.is_file:
                filesystem.delete_file(entry.path)
    elif kind == fs.FileType.Directory:
        filesystem.delete_dir(path)


def copy(source: str, target: str) -> None:
    """Copy a file, or all the files under a folder."""
    files = [source] if info(source).is_file else [uri for uri, entry in listing(source, True).items() if entry.is_file]
    for uri in files:
        destination = target + uri.removeprefix(source)
        make_parent(destination)
        (from_fs, from_path), (to_fs, to_path) = locate(uri), locate(destination)
        with from_fs.open_input_stream(from_path, None) as reader, to_fs.open_output_stream(to_path, None) as writer:
            shutil.copyfileobj(reader, writer, 1 << 22)
