"""Databases by URL or Airflow connection, for reading events and for publishing. No password leaves this module."""

import importlib
import json
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal, Self
from urllib.parse import parse_qsl, quote, unquote, urlencode, urlsplit

from pydantic import BaseModel, Field, Json, ValidationError

from bundling_tasks.core.errors import BundlingError

AIRFLOW = "airflow://"
# A URL's scheme, or an Airflow connection's type, without its "+driver".
DIALECTS = {"postgres": "postgresql", "google-cloud-platform": "bigquery", "gcpbigquery": "bigquery"} | {
    name: name for name in ("postgresql", "bigquery", "snowflake")
}
SNOWFLAKE_OPTIONS = (
    *("account", "database", "schema", "warehouse", "role", "region", "host", "port", "protocol"),
    *("authenticator", "token", "private_key_file", "private_key_file_pwd"),
)
# Airflow stores this type in place of any whose provider is not installed, and we install none of the three.
GENERIC = "generic"
GOOGLE_OPTIONS = {"project", "key_path", "keyfile_dict"}
SECRET_OPTION = re.compile("pass(?!file)|pwd|token|secret|content|keyfile_dict|__extra__", re.IGNORECASE)
# Inside an Airflow task: a connection's URI, from its id.
LOOK_UP: ContextVar[Callable[[str], str] | None] = ContextVar("look_up", default=None)


class Url(str):
    """A database's URL that reads as `shown` gives it, so that no message can leak `whole`."""

    whole: str

    def __new__(cls, whole: str) -> Self:
        url = super().__new__(cls, shown(whole))
        url.whole = whole
        return url


def shown(url: str) -> str:
    """Without its user, password or options."""
    return re.sub(r"://.*@", "://", re.sub(r"(?s)\?\w+=.*", "", url)).split("?")[0] if "://" in url else url


def without_secrets(url: str) -> str:
    """With its user and its other options, so that it still works once the client is given the secret."""
    address, *query = re.split(r"\?(?=\w+=)", url, maxsplit=1)
    address = re.sub(r"(?s)(://[^:/]*):.*@", r"\1@", address)
    options = "".join(query)
    public = [option for option in options.split("&") if option and not SECRET_OPTION.search(option.partition("=")[0])]
    return f"{address}?{'&'.join(public)}" if public else address


def dialect_of(url: str) -> str | None:
    return DIALECTS.get(re.split(r"\+|://", url)[0].replace("_", "-")) if "://" in url else None


def is_database(location: str | None) -> bool:
    return bool(location and (location.startswith(AIRFLOW) or dialect_of(location)))


def resolve(location: str) -> str:
    """The whole URL. Airflow's tasks look a connection up themselves; elsewhere its variable must hold it."""
    if not location.startswith(AIRFLOW):
        return getattr(location, "whole", location)
    name = location.removeprefix(AIRFLOW)
    variable = f"AIRFLOW_CONN_{name.upper()}"
    url = look_up(name) if (look_up := LOOK_UP.get()) else os.environ.get(variable, "").strip()
    if url.startswith("{"):
        url = _from_json(url, variable)
    if not url:
        raise BundlingError(
            f"The config names the Airflow connection {name!r}, which only Airflow can look up. "
            f"To use it here, set {variable} to its URL."
        )
    if url.startswith(f"{GENERIC}://"):
        url = _kind_of_generic(url) + url.removeprefix(GENERIC)
    if not dialect_of(url):
        raise BundlingError(
            f"The Airflow connection {name!r} must be of type Postgres, Google Cloud or Snowflake. One of type Generic "
            "needs a host for PostgreSQL, the extra `account` for Snowflake, or the extra `project` for BigQuery."
        )
    return url


def _kind_of_generic(url: str) -> str:
    """By the fields that only one of the databases has."""
    options = options_of(url)
    if "account" in options:
        return "snowflake"
    if options.keys() & GOOGLE_OPTIONS:
        return "bigquery"
    return "postgresql" if urlsplit(url).hostname else GENERIC


class _AirflowConnection(BaseModel):
    """As Airflow writes one in JSON."""

    conn_type: str = ""
    host: str | None = None
    port: int | Literal[""] | None = None
    login: str | None = None
    password: str | None = None
    database: str | None = Field(None, alias="schema")
    extra: dict[str, Any] | Json[dict[str, Any]] | Literal[""] | None = None


def _from_json(text: str, variable: str) -> str:
    try:
        given = _AirflowConnection.model_validate_json(text)
    except ValidationError as error:  # its own message would quote the password
        fault = error.errors()[0]
        where = f"{fault['loc'][0]}: " if fault["loc"] else ""
        raise BundlingError(f"{variable} is neither a URL nor a connection in JSON ({where}{fault['msg']}).") from None
    login, password, database = (quote(part or "", safe="") for part in (given.login, given.password, given.database))
    place = (given.host or "") + (f":{given.port}" if given.port else "")
    query = urlencode({"__extra__": json.dumps(given.extra or {})})
    return f"{given.conn_type.replace('_', '-')}://{login}:{password}@{place}/{database}?{query}"


def options_of(url: str) -> dict[str, Any]:
    """A URL's options. Airflow packs a connection's extras into one of them unless all are text."""
    options: dict[str, Any] = dict(parse_qsl(url.partition("?")[2]))
    options |= json.loads(options.pop("__extra__", "{}"))
    return {re.sub(r"^extra__\w+?__", "", key): value for key, value in options.items() if value not in (None, "")}


def scrub(message: str, url: str) -> str:
    """libpq quotes the parts of a URL that it cannot parse, so even pieces of the password are taken out."""
    for password in re.findall(r"://[^:@]*:(.*)@", url) + re.findall(r"(?:password|pwd|token)=([^&]*)", url):
        pieces = {password, unquote(password), *re.split(r"[@/:?#]", password)}
        for piece in sorted(filter(None, pieces), key=len, reverse=True):
            message = message.replace(piece, "***")
    return message


def client_module(name: str, dialect: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise BundlingError(
            f"{dialect}:// needs an optional client. In a checkout of bundling, run: "
            f'pip install --constraint requirements.txt ".[{dialect}]"'
        ) from None


@contextmanager
def connected(url: str, failure: str) -> Iterator[Any]:
    """The official client's connection, in UTC. `failure` opens the message of any error that the client raises."""
    opener = {"postgresql": _postgresql, "bigquery": _bigquery, "snowflake": _snowflake}[str(dialect_of(url))]
    try:
        connection = opener(url)
        try:
            yield connection
        finally:
            connection.close()
    except Exception as error:
        if type(error).__module__.split(".")[0] not in ("psycopg", "google", "snowflake", "requests"):
            raise
        if re.search("not allowed in the free tier|Billing has not been enabled", str(error)):
            raise BundlingError(
                f"{failure}: the project is in BigQuery's sandbox, which cannot change a table's rows. Enable billing "
                "for it, or publish to another warehouse."
            ) from None
        # Not a BundlingError: a database that is away may be back when Airflow tries again.
        raise ConnectionError(f"{failure}: {scrub(str(error), url)}") from None


def _postgresql(url: str) -> Any:
    import psycopg

    # A connection's other extras are meant for Airflow's own hook, and libpq would refuse them.
    known = {option.keyword.decode() for option in psycopg.pq.Conninfo.get_defaults()}
    options: dict[str, Any] = {key: str(value) for key, value in options_of(url).items() if key in known}
    defaults: dict[str, Any] = {"connect_timeout": 30, "application_name": "bundling"}
    return psycopg.connect(re.sub(r"^[\w+]+", "postgresql", url.partition("?")[0]), **defaults | options)


def _bigquery(url: str) -> Any:
    bigquery, options = client_module("google.cloud.bigquery", "bigquery"), options_of(url)
    from google.auth.credentials import AnonymousCredentials
    from google.oauth2.service_account import Credentials

    credentials: Any = None  # Google's application default
    if os.environ.get("BIGQUERY_EMULATOR_HOST"):
        credentials = AnonymousCredentials()
    elif key := options.get("keyfile_dict"):
        credentials = Credentials.from_service_account_info(json.loads(key) if isinstance(key, str) else key)
    elif path := options.get("key_path"):
        credentials = Credentials.from_service_account_file(path)
    project = options.get("project") or urlsplit(url).netloc.rpartition("@")[2] or None
    return bigquery.Client(project, credentials, location=options.get("location"))


def _snowflake(url: str) -> Any:
    connector, parts, options = client_module("snowflake.connector", "snowflake"), urlsplit(url), options_of(url)
    path = [unquote(name) for name in parts.path.split("/") if name]
    # Airflow keeps the database among the extras, and the schema alone in the path.
    given: dict[str, Any] = dict(
        zip(["schema"] if "database" in options else ["database", "schema"], path, strict=False)
    )
    given |= {
        "account": parts.hostname,
        "user": unquote(parts.username or ""),
        "password": unquote(parts.password or ""),
    }
    given |= {key: options[key] for key in SNOWFLAKE_OPTIONS if key in options}
    # With a key, Airflow's password field holds the key's passphrase.
    if "private_key_content" in options:
        given["private_key"] = _private_key(options["private_key_content"], given.pop("password"))
    elif "private_key_file" in given:
        given.setdefault("private_key_file_pwd", given.pop("password"))
    return connector.connect(
        **{key: value for key, value in given.items() if value},
        application="bundling",
        login_timeout=30,
        platform_detection_timeout_seconds=0.0,  # it would ask each cloud's metadata service, only for telemetry
        session_parameters={"TIMEZONE": "UTC", "CLIENT_OUT_OF_BAND_TELEMETRY_ENABLED": False},
    )


def _private_key(content: str, passphrase: str) -> Any:
    from base64 import b64decode

    from cryptography.hazmat.primitives.serialization import load_pem_private_key

    pem = content.encode() if "-----" in content else b64decode(content)
    return load_pem_private_key(pem, passphrase.encode() or None)
