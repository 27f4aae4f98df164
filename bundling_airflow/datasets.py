"""What a shop reads and publishes, under the names that Airflow (AIP-60) and OpenLineage give to tables and files.

The names come from the addresses alone. No database is asked, and no password or option is kept.
"""

import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from urllib.parse import quote, unquote, urlsplit

from bundling_tasks.core import connections
from bundling_tasks.core.config import Config

VIEW = "ranked_bundles"
POSTGRESQL_PORT, POSTGRESQL_SCHEMA = 5432, "public"
CLOUD_SCHEMA = "bundling"  # where BigQuery and Snowflake are published to, if nothing names a schema
OBJECT = re.compile(r"((?:s3|gs)://[\w.-]+)/?(.*)")
Resolve = Callable[[str], str]  # from a location to its whole URL


@dataclass(frozen=True)
class Dataset:
    uri: str  # Airflow's
    namespace: str  # with `name`, OpenLineage's
    name: str


def as_written(location: str) -> str:
    """Leaves an Airflow connection as it is, and so without a name: only a running task may look one up."""
    return location if location.startswith(connections.AIRFLOW) else connections.resolve(location)


def sources(config: Config, kinds: Iterable[str], resolve: Resolve) -> list[Dataset]:
    """Those of the inputs `kinds` that the shop has, and that can be named."""
    found = []
    for kind in kinds:
        location, table = getattr(config.input, kind), getattr(config.input.tables, kind, None)
        if location and not connections.is_database(location):
            found.append(_files(location))
        elif location and table:
            found.append(_table(resolve(location), table))
    return [dataset for dataset in dict.fromkeys(found) if dataset]


def published(config: Config, resolve: Resolve) -> Dataset | None:
    """The view, or the DuckDB file that holds it."""
    settings = config.warehouse
    url = resolve(connections.AIRFLOW + settings.connection if settings.connection else settings.url)
    if "://" not in url:
        return _file(url)
    dialect, schema = connections.dialect_of(url), settings.schema_name
    if schema and dialect == "postgresql":
        schema = f'"{schema}"'  # there alone, the setting's case is kept
    return _table(url, f"{schema}.{VIEW}" if schema else VIEW, CLOUD_SCHEMA)


def _files(location: str) -> Dataset | None:
    """A glob stands for the folder above its first wildcard."""
    return _file(re.sub(r"/[^/]*[*?\[{].*", "", connections.shown(location)).rstrip("/"))


def _file(location: str) -> Dataset | None:
    if location.startswith("/"):
        path = os.path.normpath(location)
        return Dataset(f"file://{quote(path, safe='/=')}", "file", path)
    if in_store := OBJECT.fullmatch(location):
        bucket, key = in_store.groups()
        return Dataset(f"{bucket}/{quote(key, safe='/=')}", bucket, key or "/")
    return None


def _table(url: str, name: str, cloud_schema: str = "") -> Dataset | None:
    """None if the address does not say where the table is. One that is malformed is for the task to report."""
    try:
        match connections.dialect_of(url):
            case "postgresql":
                return _postgresql(url, name)
            case "bigquery":
                return _bigquery(url, name, cloud_schema)
            case "snowflake":
                return _snowflake(url, name, cloud_schema)
    except ValueError:
        pass
    return None


def _postgresql(url: str, name: str) -> Dataset | None:
    address, options = urlsplit(connections.shown(url)), connections.options_of(url)
    server = urlsplit(f"//{address.netloc.split(',')[0]}")  # any others are its standbys
    host = unquote(str(options.get("host") or server.hostname or "")).split(",")[0].lower()
    if not host or host.startswith("/"):  # a Unix socket
        host = "localhost"
    if ":" in host:
        host = f"[{host}]"
    port = int(options.get("port") or server.port or POSTGRESQL_PORT)
    database = options.get("dbname") or unquote(address.path.strip("/") or urlsplit(url).username or "")
    search_path = re.search(r"search_path=(\w+)", options.get("options", ""))
    schema = search_path[1].lower() if search_path else POSTGRESQL_SCHEMA
    return _on_server(f"postgres://{host}:{port}", _qualified(name, [database, schema], str.lower))


def _bigquery(url: str, name: str, schema: str) -> Dataset | None:
    address, options = urlsplit(connections.shown(url)), connections.options_of(url)
    usual = [options.get("project") or address.netloc, address.path.strip("/") or schema]
    parts = _qualified(name, usual, str)
    return Dataset(f"bigquery://{_path(parts)}", "bigquery", ".".join(parts)) if all(parts) else None


def _snowflake(url: str, name: str, schema: str) -> Dataset | None:
    address, options = urlsplit(connections.shown(url)), connections.options_of(url)
    # Airflow keeps the database among the extras, and the schema alone in the path.
    in_path = ["schema"] if "database" in options else ["database", "schema"]
    given = dict(zip(in_path, map(unquote, filter(None, address.path.split("/"))), strict=False)) | options
    account = given.get("account") or address.hostname
    if not account:
        return None
    if "region" in given:
        account = f"{account}.{given['region']}"
    usual = [given.get("database", "").upper(), given.get("schema", schema).upper()]
    return _on_server(f"snowflake://{account.lower()}", _qualified(name, usual, str.upper))


def _qualified(name: str, usual: list[str], fold: Callable[[str], str]) -> list[str]:
    """The database, schema and table. `usual` has the first two, and `fold` is what becomes of a name without quotes."""
    parts = [quoted or fold(plain) for quoted, plain in re.findall(r'"([^"]+)"|([^".]+)', name)]
    return usual[: len(usual) + 1 - len(parts)] + parts


def _on_server(server: str, parts: list[str]) -> Dataset | None:
    return Dataset(f"{server}/{_path(parts)}", server, ".".join(parts)) if all(parts) else None


def _path(parts: list[str]) -> str:
    return "/".join(quote(part, safe="*$") for part in parts)
