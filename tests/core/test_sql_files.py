"""PostgreSQL is real; BigQuery and Snowflake are local emulators."""

import io
import json
import uuid
from datetime import date, timedelta

import pandas as pd
import pytest

from bundling_tasks.catalog import seasons
from bundling_tasks.core import connections, inbox
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.inputs import event_folders
from bundling_tasks.inputs.gathering import gather
from bundling_tasks.inputs.sources import sql_table
from bundling_tasks.inputs.sources.files import find
from bundling_tasks.pipeline.preflight import check_shop
from tests.servers import PASSWORD, free_port

DAY = date(2026, 3, 10)
DIALECTS = ["postgresql", *(pytest.param(name, marks=pytest.mark.heavy) for name in ("bigquery", "snowflake"))]
ORDERS = """
    (TIMESTAMPTZ '2025-01-01 09:00:00+00:00', 'old', 'purchase', 'jam', 1, 2.25),
    (TIMESTAMPTZ '2026-03-08 23:59:59+00:00', 'ann@example.com', 'purchase', '007', 2, 1),
    (TIMESTAMPTZ '2026-03-09 00:00:00+00:00', 'bo', 'purchase', 'tea', 3, 3.5),
    (TIMESTAMPTZ '2026-03-10 12:00:00+00:00', 'cy', 'view', 'mug', NULL, NULL),
    (NULL, 'di', 'view', 'mug', NULL, NULL)"""


@pytest.fixture
def database(request, shop):
    """Runs SQL in a new database, which the shop's config names for its events."""
    import sqlglot

    dialect, schema = getattr(request, "param", "postgresql"), f"s{uuid.uuid4().hex}"
    url = (
        request.getfixturevalue("new_database")()
        if dialect == "postgresql"
        else request.getfixturevalue(dialect).format(schema)
    )

    def run(sql):
        sql = sqlglot.transpile(sql.format(schema), "duckdb", dialect.removesuffix("ql"))[0]
        with connections.connected(url, "") as connection:
            if dialect == "bigquery":
                connection.create_dataset(schema, exists_ok=True)
                connection.query(sql).result()
            else:
                connection.cursor().execute(f"CREATE SCHEMA IF NOT EXISTS {schema}").execute(sql)
                connection.commit()

    run.url, run.schema = url, schema
    shop.configure(f'[input.tables]\nevents = "{schema}.orders"', events=url)
    run(
        "CREATE TABLE {}.orders (created_at TIMESTAMPTZ, user_id TEXT, event TEXT, sku TEXT, order_id BIGINT, price DECIMAL(9, 2))"
    )
    run("INSERT INTO {}.orders VALUES " + ORDERS)
    return run


def stamps(shop):
    return {file.uri.split("#")[1]: (file.size, file.stamp) for file in find(shop.night().config, "events", DAY)}


@pytest.mark.parametrize("database", DIALECTS, indirect=True)
def test_a_table_reads_as_a_file_would_and_only_a_changed_day_gets_a_new_stamp(shop, database, monkeypatch):
    monkeypatch.setattr(sql_table, "BATCH", 1)
    gathered = gather(shop.night().config, "events")
    (rows,) = gathered.rows.values()
    assert rows.assign(event_time=rows.event_time.dt.strftime("%m-%d %H:%M:%S"))[["event_time", "product_id", "order_id"]].values.tolist() == [
        ["03-08 23:59:59", "007", "2"], ["03-09 00:00:00", "tea", "3"], ["03-10 12:00:00", "mug", None],
    ]  # fmt: skip
    assert rows.price.tolist()[:2] == [1, 3.5] and gathered.rejects.file.str.endswith("orders#undated").tolist() == [
        True
    ]
    before = stamps(shop)
    database("UPDATE {}.orders SET sku = 'bun' WHERE user_id = 'bo'")
    database("DELETE FROM {}.orders WHERE user_id = 'cy'")
    after = stamps(shop)
    assert {day for day in before if before[day] != after.get(day)} == {"2026-03-09", "2026-03-10"}


@pytest.mark.heavy
def test_ingest_fetches_only_what_changed_and_stores_no_password_or_address(shop, database, monkeypatch):
    fetched, batches = [], sql_table.SqlTable.batches
    monkeypatch.setattr(sql_table.SqlTable, "batches", lambda table, sql: fetched.append(sql) or batches(table, sql))
    shop.run("ingest")
    assert len(fetched) == 4
    database("INSERT INTO {}.orders VALUES ('2026-03-09 00:00:00+00', 'bo', 'purchase', 'mug', 3, 6)")
    shop.run("sessionize", checks=False)
    assert len(fetched) == 5 and shop.baskets("purchase") == [["007"], ["mug", "tea"]]
    stored = b"".join(path.read_bytes() for path in (shop.path / "lake").rglob("*") if path.is_file())
    ids = {
        each for path in (shop.path / "lake").rglob("*.parquet") for each in pd.read_parquet(path).get("user_id", [])
    }
    assert PASSWORD.encode() not in stored and b"ann@" not in stored and "bo" in ids and "ann@example.com" not in ids


BACKFILLED = DAY - timedelta(days=150)
# An order on the first day that last year's seasons read, on the window's first day, and on the night's own.
HISTORY = [
    (f"{BACKFILLED - timedelta(days=back)} 12:00:00+00:00", f"u{back}", "purchase", "tea", back + 1, 3.5)
    for back in (seasons.YEAR + seasons.BEFORE, 181, 0)
]
LATER = (f"{DAY} 12:00:00+00:00", "cy", "purchase", "mug", 999, 6.0)


def backfilled_rows(shop):
    night = shop.run("ingest", BACKFILLED)
    rows = pd.concat(map(pd.read_parquet, event_folders(night)))
    rows = rows[rows.day <= str(BACKFILLED)].sort_values("event_time")
    columns = rows.event_time.astype(str), rows.user_id, rows.event_type, rows.product_id, rows.order_id.astype(int)
    return list(zip(*columns, rows.price, strict=True))


def test_a_backfill_from_a_file_has_the_window_and_last_years_season(shop):
    columns = ["created_at", "user_id", "event", "sku", "order_id", "price"]
    shop.write("events/orders.csv", pd.DataFrame([*HISTORY, LATER], columns=columns).to_csv(index=False))
    assert backfilled_rows(shop) == HISTORY


@pytest.mark.parametrize("database", DIALECTS, indirect=True)
def test_a_backfill_from_a_database_has_the_same_rows(shop, database):
    database("DELETE FROM {}.orders WHERE user_id = 'old'")
    values = ", ".join(f"(TIMESTAMPTZ {str(row)[1:]}" for row in HISTORY)
    database("INSERT INTO {}.orders VALUES " + values)
    assert backfilled_rows(shop) == HISTORY


def test_a_backfill_from_the_inbox_has_the_same_rows(shop):
    orders = [
        {"order_id": str(order), "status": "placed", "placed_at": at, "received_at": at, "shopper": shopper, "currency": "EUR"}
        | {"lines": [{"product_id": product, "name": product, "quantity": 1, "total": price, "bundled": False}]}
        for at, shopper, _, product, order, price in [*HISTORY, LATER]
    ]  # fmt: skip
    inbox.append(shop.night().config, inbox.ORDERS, "test", orders)
    assert backfilled_rows(shop) == HISTORY


def test_check_reads_a_database_for_the_day_that_it_is_given(shop, database):
    findings = check_shop(shop.night().config, date(2025, 1, 1))
    assert any("input.events" in line and "2 kept" in line for line in findings.lines), "its own day, and the newest"
    assert "usable events for 2025-01-01" not in " ".join(findings.stops)


def test_the_catalogue_and_exposures_come_by_an_airflow_connection(shop, database, monkeypatch):
    database(
        "CREATE TABLE {}.products AS SELECT 'tea' AS sku, 'Tea' AS name, 1e-5 :: DOUBLE AS cost, FALSE AS in_stock"
    )
    database(
        "CREATE VIEW {0}.seen AS SELECT created_at, user_id, sku AS focal_id, 'jam' AS addon_id, 'view' AS action "
        "FROM {0}.orders WHERE order_id > 1"
    )
    tables = f'[input.tables]\ncatalog = "{database.schema}.products"\nexposures = "{database.schema}.seen"'
    config = shop.configure(tables, catalog="airflow://shop", exposures="airflow://shop").night().config
    with pytest.raises(BundlingError, match="AIRFLOW_CONN_SHOP"):
        gather(config, "catalog")
    monkeypatch.setenv("AIRFLOW_CONN_SHOP", database.url)
    (products,), (seen,) = (gather(config, kind).rows.values() for kind in ("catalog", "exposures"))
    assert products[["product_id", "cost", "in_stock"]].values.tolist() == [["tea", 0.00001, "false"]]
    assert sorted(seen.focal_id) == ["007", "tea"]


@pytest.mark.parametrize("time", ["EPOCH(created_at) :: BIGINT", "(EPOCH(created_at) * 1000000) :: BIGINT"])
def test_a_time_kept_as_a_number_is_split_by_day_too(shop, database, time):
    database(f"CREATE VIEW {{0}}.counted AS SELECT {time} AS ts, user_id, event, sku FROM {{0}}.orders")
    shop.write("bundling.toml", shop.config.read_text().replace(".orders", ".counted"))
    assert sorted(stamps(shop)) == ["2026-03-08", "2026-03-09", "2026-03-10", "undated"]
    assert sum(map(len, gather(shop.night().config, "events").rows.values())) == 3


@pytest.mark.heavy
def test_ga4s_daily_tables_are_read_as_they_are(shop, bigquery):
    from google.cloud.bigquery import LoadJobConfig, SchemaField, Table

    url = bigquery.format(dataset := f"analytics_{uuid.uuid4().hex}")
    schema = [SchemaField(name, "STRING") for name in ("event_name", "user_pseudo_id", "platform")]
    schema += [
        SchemaField("event_timestamp", "INT64"),
        SchemaField("ecommerce", "RECORD", fields=[SchemaField("transaction_id", "STRING")]),
        SchemaField(
            "items", "RECORD", "REPEATED", fields=[SchemaField("item_id", "STRING"), SchemaField("price", "FLOAT64")]
        ),
    ]
    with connections.connected(url, "") as client:
        client.create_dataset(dataset)
        for shard in ("20240101", "20260310", "intraday_20260311"):
            event = {
                "event_name": "purchase",
                "user_pseudo_id": "1.2",
                "platform": "WEB",
                "event_timestamp": 1773144000000000,
            }
            event |= {
                "ecommerce": {"transaction_id": shard},
                "items": [{"item_id": "tea", "price": 3.5}, {"item_id": "mug", "price": 6.0}],
            }
            table = client.create_table(Table(f"{client.project}.{dataset}.events_{shard}", schema))
            settings = LoadJobConfig(source_format="NEWLINE_DELIMITED_JSON")
            client.load_table_from_file(io.BytesIO(json.dumps(event).encode()), table, job_config=settings).result()
    config = shop.configure('[input.tables]\nevents = "events_*"', events=url).night().config
    (file,) = find(config, "events", DAY)
    rows = gather(config, "events").rows["GA4 BigQuery export"]
    assert rows[["product_id", "order_id", "price"]].values.tolist() == [
        ["tea", "20260310", 3.5],
        ["mug", "20260310", 6],
    ]
    assert set(rows.event_time) == {pd.Timestamp("2026-03-10 12:00Z")} and "platform" not in file.query


@pytest.mark.parametrize(
    ("tables", "error", "message"),
    [
        ("", BundlingError, "Name its table"),
        ('events = "a; DROP TABLE b"', BundlingError, "not the name of a table"),
        ('events = "a"', ConnectionError, "could not be read"),
    ],
)
def test_a_mistake_is_named_and_the_password_is_not(shop, tables, error, message):
    shop.configure(f"[input.tables]\n{tables}", events=f"postgresql://me:{PASSWORD}@127.0.0.1:{free_port()}/shop")
    with pytest.raises(error, match=message) as raised:
        find(config := shop.night().config, "events")
    assert PASSWORD not in str(raised.value) and (
        "DROP" in tables or PASSWORD not in f"{config!r} {config.input.events}"
    )
