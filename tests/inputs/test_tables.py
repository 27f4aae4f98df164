"""From `bundling init` to ingest on a warehouse's own tables, and what the database is made to read."""

import json
import os
import re
import subprocess
import tomllib
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path

import pandas as pd
import psycopg
import pytest
from psycopg.conninfo import conninfo_to_dict

from bundling_tasks.cli import main
from bundling_tasks.core import connections
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.inputs import gather
from bundling_tasks.inputs.guess import guess_columns
from bundling_tasks.inputs.sources.files import find
from tests.core.test_sql_files import DAY, DIALECTS, database, stamps  # noqa: F401  (a fixture)
from tests.servers import BIN, PASSWORD

OURS = ("event_time", "order_id", "user_id", "product_id", "quantity")
ORDERS, PRODUCTS = 150, 12  # of each market; an order has two lines


@pytest.fixture
def warehouse(new_database):
    """Runs SQL in a new PostgreSQL database."""

    def run(sql):
        with psycopg.connect(run.url) as connection:
            connection.execute(sql)

    run.url = new_database()
    return run


def fill(warehouse, headers):
    """Customers' numbers outnumber the products' and overlap them, as serial numbers do."""
    warehouse(f"""
        CREATE TABLE lines ({", ".join(headers)}, market, note) AS
        SELECT TIMESTAMPTZ '{DAY} 20:00Z' - n * INTERVAL '1 hour', 9000 + n, 1 + n * 7 % 60,
               1 + (n + line * 5) % {PRODUCTS}, 1 + ((n + line) % 7 = 0)::int, market, 'ring twice'
        FROM generate_series(1, {ORDERS}) n, generate_series(0, 1) line, unnest(ARRAY['DE', 'AT']) market;
        CREATE TABLE products AS
        SELECT 500 + n AS id, n AS item_code, 'Dish no. ' || n AS item_name, 2.5 + n AS list_price, market
        FROM generate_series(1, {PRODUCTS}) n, unnest(ARRAY['DE', 'AT']) market""")


@pytest.mark.parametrize(
    "headers",
    [
        "ordered_at order_number customer_id sku qty",
        "ordered_at order_number customer_key item_code qty",
        "placed_at order_key customer_key product_key units_sold",
    ],
)
def test_init_writes_a_config_that_works_and_holds_no_password(warehouse, tmp_path, monkeypatch, capsys, headers):
    fill(warehouse, headers.split())
    tables = ["--events", "lines", "--catalog", "products", "--where", "market=DE"]
    assert main(["init", str(tmp_path), "--database", warehouse.url, *tables]) == 0
    said, text = capsys.readouterr().out, (tmp_path / "bundling.toml").read_text()
    assert PASSWORD not in said + text and "PGPASSWORD" in said
    columns = tomllib.loads(text)["input"]["columns"]
    assert columns["events"] == dict(zip(OURS, headers.split(), strict=True))
    assert columns["catalog"]["product_id"] == "item_code"

    monkeypatch.setenv("PGPASSWORD", PASSWORD)
    assert main(["check", "--config", str(tmp_path / "bundling.toml")]) == 0
    said = capsys.readouterr().out
    assert f"{2 * ORDERS} of {2 * ORDERS} order lines (100%) match" in said
    assert said.count('only the rows with market = "DE" are read') == 2


def test_init_names_a_mistake_and_writes_nothing(warehouse, tmp_path, monkeypatch, capsys):
    fill(warehouse, OURS)
    monkeypatch.chdir(tmp_path)
    for arguments, message in [
        ([warehouse.url], "--database URL --events TABLE"),
        (["--database", warehouse.url], "--database URL --events TABLE"),
        (["--database", "shop.db", "--events", "lines"], "must start with postgresql://"),
        (["--database", warehouse.url, "--events", "a b"], "--events is not the name of a table"),
        (["--database", warehouse.url, "--events", "line"], "line does not exist"),
        (["--database", warehouse.url, "--events", "lines", "--where", "markt=DE"], "Did you mean market?"),
        (["--database", warehouse.url, "--events", "lines", "--where", "note=x"], 'Its rows have "ring twice".'),
    ]:
        assert main(["init", *arguments]) == 1
        said = capsys.readouterr().err
        assert message in said and PASSWORD not in said and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("url", "public"),
    [
        ("postgresql://me:se?c@ret@host:5432/shop?sslmode=require", "postgresql://me@host:5432/shop?sslmode=require"),
        ("postgresql://me:12/34@host/shop", "postgresql://me@host/shop"),
        ("postgresql://host:5432/shop?user=me@cloud&password=secret", "postgresql://host:5432/shop?user=me@cloud"),
        (
            "snowflake://me@a/b?private_key_file=/k&private_key_file_pwd=x&token=y",
            "snowflake://me@a/b?private_key_file=/k",
        ),
        ("bigquery://project/dataset?location=EU", "bigquery://project/dataset?location=EU"),
    ],
)
def test_a_url_loses_its_secrets_and_nothing_else(url, public):
    assert connections.without_secrets(url) == public


@pytest.mark.parametrize("shopper", ["customer_key", "BuyerRef", "order_customer_no"])
@pytest.mark.parametrize("lines", [1, 3])
def test_the_customer_is_not_guessed_to_be_the_product(shopper, lines):
    orders = [number // lines for number in range(600)]
    rows = pd.DataFrame({"at": [str(datetime(2026, 3, 1) + timedelta(hours=order)) for order in orders]})
    rows[shopper] = [f"C{order * 7 % 90}" for order in orders]
    rows["dish"] = [f"D{number * 11 % 29}" for number in range(600)]
    assert guess_columns("events", rows, {})["product_id"] == "dish"
    views = rows.assign(what="view", session=[f"S{order}" for order in orders])
    assert guess_columns("events", views, {})["product_id"] == "dish"


@pytest.mark.parametrize("night", [date.today() - timedelta(days=1), date.today() - timedelta(days=500)])
def test_a_night_reads_only_its_own_days_and_the_columns_that_it_uses(shop, warehouse, night):
    """Each cell that the night has no use for divides by zero when it is read."""
    noon = datetime.combine(night, time(12), UTC)
    newest = (date.today() - night).days - 1
    warehouse(f"""
        CREATE TABLE stored AS
        SELECT TIMESTAMPTZ '{noon}' + n * INTERVAL '24 hours' AS ordered_at, n FROM generate_series(-900, {newest}) n;
        CREATE VIEW lines AS
        SELECT ordered_at, n AS order_number, 'tea' AS sku, 1 / (n - n) AS note,
               1 / (n BETWEEN -421 AND 1 OR n = {newest})::int AS qty
        FROM stored""")
    config = shop.configure('[input.tables]\nevents = "lines"', events=warehouse.url).night().config
    files = find(config, "events", night)
    days = {str(night + timedelta(days=n)) for n in [*range(-421, min(1, newest) + 1), newest]}
    assert {file.uri.split("#")[1] for file in files} == days
    assert pd.read_parquet(files[0].fetched)[["sku", "qty"]].values.tolist() == [["tea", "1"]]


def test_a_column_that_is_not_fetched_is_still_advised_on(shop, warehouse):
    warehouse("CREATE TABLE products AS SELECT 'tea' AS sku, 'Tea' AS name, 0 AS qty_on_hand")
    config = shop.configure('[input.tables]\ncatalog = "products"', catalog=warehouse.url).night().config
    assert "The column qty_on_hand is not used" in gather(config, "catalog").notes[0]


def test_a_packed_layout_keeps_the_columns_that_it_unpacks(shop, warehouse):
    warehouse(f"""
        CREATE VIEW tracks AS
        SELECT 'm1' AS id, TIMESTAMPTZ '{DAY} 10:00Z' AS timestamp, 'u' AS user_id, 'Order Completed' AS event_text,
               'order_completed' AS event, 'o1' AS order_id, '[{{"product_id": "tea"}}]' AS products, 1 / (n - n) AS ip
        FROM generate_series(1, 1) n;
        CREATE VIEW enriched AS
        SELECT TIMESTAMPTZ '{DAY} 10:00Z' AS collector_tstamp, 'transaction_item' AS event, 'u' AS domain_userid,
               'o1' AS ti_orderid, 'tea' AS ti_sku, 'web' AS app_id, 1 / (n - n) AS useragent
        FROM generate_series(1, 1) n""")
    for table, where in (("tracks", ""), ("enriched", 'where = { app_id = "web" }')):
        config = shop.configure(f'{where}\n[input.tables]\nevents = "{table}"', events=warehouse.url).night().config
        [rows] = gather(config, "events").rows.values()
        assert rows[["user_id", "order_id", "product_id"]].values.tolist() == [["u", "o1", "tea"]]


def test_a_failed_cast_does_not_quote_its_cell(shop, warehouse):
    warehouse(f"""
        CREATE TABLE stored AS SELECT DATE '{DAY}' AS date, 1 AS order_id, 'tea' AS sku, 'ann@example.com' AS qty;
        CREATE VIEW lines AS SELECT date, order_id, sku, qty::int FROM stored""")
    with pytest.raises(BundlingError, match="cannot convert") as raised:
        shop.configure('[input.tables]\nevents = "lines"', events=warehouse.url).run("ingest")
    assert "ann@" not in str(raised.value) and "ann@example.com" in raised.value.with_cells


@pytest.mark.parametrize("database", DIALECTS, indirect=True)
def test_the_database_keeps_one_markets_rows(shop, database):  # noqa: F811
    plain = shop.config.read_text()

    def narrowed(where):
        shop.write("bundling.toml", f"{plain}\n[input.where]\n{where}")
        return shop.night().config

    def products(where):
        return sorted(pd.concat(gather(narrowed(where), "events").rows.values()).product_id)

    assert products("order_id = 3") == ["tea"]
    assert products('order_id = [2, ""]\nevent = "view"') == ["mug"]
    narrowed('user_id = "bo"')
    before = stamps(shop)
    database("UPDATE {}.orders SET sku = 'bun' WHERE user_id <> 'bo'")
    assert stamps(shop) == before and list(before) == ["2026-03-09"]
    with pytest.raises(BundlingError, match="no column usr_id.*Did you mean (user_id|USER_ID)"):
        products('usr_id = "bo"')
    for text in ("Bo", "x') OR ('1' = '1", "x\\') OR 1 = 1 --", "100%s {}"):
        with pytest.raises(BundlingError, match="No row of .* Correct input.where") as raised:
            products(f"user_id = {json.dumps(text)}")
        assert "ann@" not in str(raised.value) and '"bo"' in raised.value.with_cells


def test_a_value_with_quotes_finds_its_rows(shop, warehouse):
    market = "Côte d'Ivoire \\ 100%"
    warehouse(f"CREATE TABLE products AS SELECT 'tea' AS sku, $${market}$$ AS market UNION SELECT 'jam', 'DE'")
    settings = f'where = {{ market = {json.dumps(market)} }}\n[input.tables]\ncatalog = "products"'
    [rows] = gather(shop.configure(settings, catalog=warehouse.url).night().config, "catalog").rows.values()
    assert rows.product_id.tolist() == ["tea"]


@pytest.mark.heavy
def test_the_manuals_command_makes_a_connection_that_we_can_use(shop, warehouse, tmp_path):
    manual = (Path(__file__).parents[2] / "docs/databases.md").read_text()
    [command] = re.findall(r"(?s)```sh\n(airflow connections add .*?)```", manual)
    server = conninfo_to_dict(warehouse.url)
    for option, key in {"host": "host", "port": "port", "schema": "dbname", "login": "user"}.items():
        command = re.sub(rf"(--conn-{option}) \S+", rf"\1 {server[key]}", command)
    script = f"airflow db migrate\n{command}airflow connections get shop --output json"
    variables = {"PATH": f"{BIN}:{os.environ['PATH']}", "AIRFLOW_HOME": str(tmp_path), "PASSWORD": PASSWORD}
    said = subprocess.run(["sh", "-ec", script], env=os.environ | variables, capture_output=True, text=True, check=True)
    [stored] = json.loads(said.stdout.splitlines()[-1])

    warehouse("CREATE TABLE products AS SELECT 'tea' AS sku")
    config = shop.configure('[input.tables]\ncatalog = "products"', catalog="airflow://shop").night().config
    token = connections.LOOK_UP.set({"shop": stored["get_uri"]}.__getitem__)
    try:
        [rows] = gather(config, "catalog").rows.values()
    finally:
        connections.LOOK_UP.reset(token)
    assert rows.product_id.tolist() == ["tea"]
