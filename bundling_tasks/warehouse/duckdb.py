"""DuckDB: a transaction works on a copy of the file, which `swapping.py` then puts in its place."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import duckdb
from filelock import FileLock

from bundling_tasks.core.config import Warehouse
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.core.lake import digest
from bundling_tasks.warehouse.archive import Archiving
from bundling_tasks.warehouse.database import Database, literal
from bundling_tasks.warehouse.schema import is_current, views
from bundling_tasks.warehouse.swapping import copy_of, swap

log = logging.getLogger(__name__)

STORAGE = "v1.0.0"  # BI drivers ship DuckDB 1.x, and none of those opens what DuckDB 2 writes by default
SLOW_COMPRESSION = "fsst,alprd"  # trying these takes a quarter of a load's time, and saves a twentieth of its bytes
MOST_FREE = 0.75  # of the file; DuckDB reuses free blocks but does not give them back, and a publish frees about half


class _ReadOnly(Database):
    is_read_only = True


@contextmanager
def transaction(settings: Warehouse, write: bool) -> Iterator[Database]:
    path = Path(settings.url).resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_name(f".{path.name}.lock")):
        if not write and (reader := _reader(path)):
            with reader.connection:
                yield reader
        else:
            with _on_a_copy(path, settings, write) as database:
                yield database


def _reader(path: Path) -> Database | None:
    """On the file itself. None if it is missing, is of another release, or is held by a tool that may write to it."""
    reader = _ReadOnly("duckdb", duckdb.connect())
    with suppress(duckdb.Error):
        # `duckdb.connect(path)` would share any connection that this process still has to a file since replaced.
        reader.run(f"ATTACH {literal(str(path))} AS warehouse (READ_ONLY); USE warehouse")
        if is_current(reader):
            return reader
    reader.connection.close()
    return None


@contextmanager
def _on_a_copy(path: Path, settings: Warehouse, write: bool) -> Iterator[Database]:
    with copy_of(path, replaces_it=write) as draft:
        try:
            connection = _open(draft, convert=write)
        except duckdb.Error as error:
            raise BundlingError(
                f"{path} cannot be opened as a DuckDB file ({error}). Move it away, or correct warehouse.url."
            ) from None
        with connection:
            connection.execute(f"SET disabled_compression_methods = '{SLOW_COMPRESSION}'")
            connection.begin()
            database = Archiving("duckdb", connection, path.with_name(f"{path.name}.archive"))
            yield database
            if not write:
                return
            connection.commit()
            connection.execute("CHECKPOINT")  # closing would do it too, but would hide a full disk
            free = (
                "SELECT free_blocks / total_blocks FROM pragma_database_size() WHERE database_name = current_database()"
            )
            is_mostly_free = database.value(free) > MOST_FREE
            unused = database.unused_files()
            if settings.live_folder:
                _write_live(connection, Path(settings.live_folder))
        if is_mostly_free:
            _rewrite(draft)
    for file in unused:
        file.unlink(missing_ok=True)


def _open(path: Path, convert: bool = False) -> duckdb.DuckDBPyConnection:
    connection = duckdb.connect(path, config={"storage_compatibility_version": STORAGE})
    stored = "SELECT tags['storage_version'] FROM duckdb_databases() WHERE database_name = current_database()"
    if not convert or connection.execute(stored).fetchall()[0][0].startswith("v1."):
        return connection
    connection.close()
    _rewrite(path)
    return _open(path)


def _rewrite(path: Path) -> None:
    """In our storage format, and with no free blocks."""
    source = path.rename(path.with_name(f"{path.name}.source"))
    with duckdb.connect() as both:
        both.execute(f"ATTACH {literal(str(source))} AS source (READ_ONLY)")
        both.execute(f"ATTACH {literal(str(path))} AS target (STORAGE_VERSION '{STORAGE}')")
        both.execute("COPY FROM DATABASE source TO target; CHECKPOINT target")
    source.unlink()


def _write_live(connection: duckdb.DuckDBPyConnection, folder: Path) -> None:
    """Each view as a Parquet file, and a database of views on those files.

    An open connection goes on reading a database file that has been replaced, but opens a Parquet file at each query.
    """
    folder.mkdir(parents=True, exist_ok=True)
    for view in views():
        connection.execute(f"COPY (FROM {view.name}) TO {literal(str(folder / f'.{view.name}'))} (FORMAT parquet)")
    for view in views():
        swap(folder / f".{view.name}", folder / f"{view.name}.parquet")
    _define_live_views(folder)


def _define_live_views(folder: Path) -> None:
    """They change only with a release, so on other nights a tool may hold their file in any way."""
    path, made_from = folder / "views.duckdb", folder / ".views.digest"
    wanted = digest(str(folder), [(view.sql, view.columns) for view in views()])
    if path.exists() and made_from.exists() and made_from.read_text() == wanted:
        return
    try:
        with copy_of(path, replaces_it=True) as draft, _open(draft) as live:
            for view in views():
                rows = literal(str(folder / f"{view.name}.parquet"))
                live.execute(f"CREATE OR REPLACE VIEW {view.name} AS FROM read_parquet({rows})")
                Database("duckdb", live).describe(view)
    except BlockingIOError:
        log.warning("%s gets this release's new views once no program has it open for writing.", path)
    else:
        made_from.write_text(wanted)
