"""What the official clients are given. They are not called: test_contract.py does that."""

import json
from base64 import b64encode

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from bundling_tasks.core import connections
from bundling_tasks.core.errors import BundlingError


@pytest.mark.parametrize(
    "url",
    ["postgresql://me:se?c@ret@host/shop?sslmode=require", "postgresql://host/shop?user=me@cloud&password=secret"],
)
def test_a_url_is_shown_without_its_secrets(url):
    assert connections.shown(url) == "postgresql://host/shop"


@pytest.mark.parametrize("extra", [{"sslmode": "require"}, '{"sslmode": "require"}'])
def test_a_connection_in_json_means_the_same_to_libpq(monkeypatch, extra):
    from psycopg.conninfo import conninfo_to_dict

    given = {"conn_type": "postgres", "host": "db", "port": 6432, "login": "me", "password": "p@ss /w?+"}
    monkeypatch.setenv("AIRFLOW_CONN_IT", json.dumps(given | {"schema": "shop", "extra": extra}))
    url = connections.resolve("airflow://it")
    expected = {"host": "db", "port": "6432", "user": "me", "password": "p@ss /w?+", "dbname": "shop"}
    assert conninfo_to_dict(url.partition("?")[0]) == expected
    assert connections.options_of(url) == {"sslmode": "require"}


@pytest.mark.parametrize("rest", [",", ', "extra": "{oops"}', ', "port": "high"}'])
def test_a_broken_connection_is_named_and_its_password_is_not(monkeypatch, rest):
    monkeypatch.setenv("AIRFLOW_CONN_IT", '{"conn_type": "postgres", "password": "secret"' + rest)
    with pytest.raises(BundlingError, match="AIRFLOW_CONN_IT is neither") as raised:
        connections.resolve("airflow://it")
    assert "secret" not in str(raised.value)


@pytest.mark.heavy
def test_airflows_snowflake_and_google_connections_reach_their_clients(monkeypatch):
    from airflow.sdk import Connection

    def given(client, **connection):
        monkeypatch.setattr(client, lambda *values, **named: calls.append((values, named)) or open("/dev/null"))  # noqa: SIM115
        monkeypatch.setenv("AIRFLOW_CONN_IT", Connection(conn_id="it", **connection).get_uri())
        with connections.connected(connections.resolve("airflow://it"), ""):
            return calls[-1]

    calls, key = [], rsa.generate_private_key(65537, 2048)
    pem = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    locked = b64encode(key.private_bytes(*pem, serialization.BestAvailableEncryption(b"p@ss/word"))).decode()
    extra = {"account": "ab-1", "database": "shop", "private_key_content": locked, "insecure_mode": False}
    login = {"login": "me", "password": "p@ss/word", "schema": "bi"}
    _, named = given("snowflake.connector.connect", conn_type="snowflake", extra=json.dumps(extra), **login)
    assert [named[name] for name in ("account", "user", "database", "schema")] == ["ab-1", "me", "shop", "bi"]
    assert named["private_key"].public_key() == key.public_key() and not {"password", "insecure_mode"} & named.keys()

    monkeypatch.delenv("BIGQUERY_EMULATOR_HOST", raising=False)
    account = {"client_email": "me@example.com", "token_uri": "http://127.0.0.1:1"}
    account["private_key"] = key.private_bytes(*pem, serialization.NoEncryption()).decode()
    extra = {"project": "shop-1", "keyfile_dict": json.dumps(account), "num_retries": 5}
    (project, credentials), _ = given(
        "google.cloud.bigquery.Client", conn_type="google_cloud_platform", extra=json.dumps(extra)
    )
    assert (project, credentials.service_account_email) == ("shop-1", "me@example.com")


@pytest.mark.parametrize(
    ("given", "dialect"),
    [
        ({"host": "db"}, "postgresql"),
        ({"login": "me", "extra": {"account": "ab-1"}}, "snowflake"),
        ({"extra": {"project": "shop-1"}}, "bigquery"),
    ],
)
def test_a_generic_connection_is_known_by_its_fields(monkeypatch, given, dialect):
    monkeypatch.setenv("AIRFLOW_CONN_IT", json.dumps({"conn_type": "generic"} | given))
    assert connections.dialect_of(connections.resolve("airflow://it")) == dialect


@pytest.mark.parametrize("given", [{"conn_type": "generic"}, {"conn_type": "mysql", "host": "db"}])
def test_any_other_connection_is_refused(monkeypatch, given):
    monkeypatch.setenv("AIRFLOW_CONN_IT", json.dumps(given))
    with pytest.raises(BundlingError, match="must be of type Postgres"):
        connections.resolve("airflow://it")
