"""The URIs are those of Airflow's postgres, google, snowflake, amazon and common.io providers (AIP-60)."""

import pytest

from bundling_airflow import datasets
from bundling_tasks.core import connections

PG, SNOW = "postgres://db:5432", "snowflake://org-shop"


def names(dataset):
    return dataset and (dataset.uri, dataset.namespace, dataset.name)


# fmt: off
@pytest.mark.parametrize(("url", "schema", "expected"), [
    ("/data/my shop.duckdb", None, ("file:///data/my%20shop.duckdb", "file", "/data/my shop.duckdb")),
    ("postgresql://u:s3/c@r#t@DB/bi?sslmode=require", None, (f"{PG}/bi/public/ranked_bundles", PG, "bi.public.ranked_bundles")),
    ("postgresql+psycopg://u@db:5432,standby:5433/bi", "UK", (f"{PG}/bi/UK/ranked_bundles", PG, "bi.UK.ranked_bundles")),
    ("postgres:///bi?host=db&password=x&options=-csearch_path%3Dmart", None, (f"{PG}/bi/mart/ranked_bundles", PG, "bi.mart.ranked_bundles")),
    ("bigquery://my-shop/Mart?location=EU", None, ("bigquery://my-shop/Mart/ranked_bundles", "bigquery", "my-shop.Mart.ranked_bundles")),
    ("google-cloud-platform://?project=p&keyfile_dict=x", None, ("bigquery://p/bundling/ranked_bundles", "bigquery", "p.bundling.ranked_bundles")),
    ("snowflake://u:secret@org-shop/bi/mart?role=r", "uk", (f"{SNOW}/BI/UK/RANKED_BUNDLES", SNOW, "BI.UK.RANKED_BUNDLES")),
    ("snowflake://u:secret@/mart?account=org-shop&database=bi", None, (f"{SNOW}/BI/MART/RANKED_BUNDLES", SNOW, "BI.MART.RANKED_BUNDLES")),
    ("bigquery:///mart", None, None),
    ("postgresql://u:secret@db:port/bi", None, None),
    ("mysql://u:secret@db/bi", None, None),
])
def test_each_warehouse_has_its_conventional_names(shop, url, schema, expected):
    shop.add(f'[warehouse]\nurl = "{url}"' + (f'\nschema = "{schema}"' if schema else ""))
    assert names(datasets.published(shop.night().config, datasets.as_written)) == expected


@pytest.mark.parametrize(("location", "table", "expected"), [
    ("/shop/../data/events/*/day-*.csv", None, ("file:///data/events", "file", "/data/events")),
    ("s3://key:secret@shop/events/", None, ("s3://shop/events", "s3://shop", "events")),
    ("gs://shop/*.csv", None, ("gs://shop/", "gs://shop", "/")),
    ("postgresql://u:secret@db/shop", 'Sales."Order Lines"', (f"{PG}/shop/sales/Order%20Lines", PG, "shop.sales.Order Lines")),
    ("bigquery://p/analytics_1", "events_*", ("bigquery://p/analytics_1/events_*", "bigquery", "p.analytics_1.events_*")),
    ("bigquery://p", "other-p.d.t", ("bigquery://other-p/d/t", "bigquery", "other-p.d.t")),
    ("snowflake://u@org-shop/raw/public", "web.events", (f"{SNOW}/RAW/WEB/EVENTS", SNOW, "RAW.WEB.EVENTS")),
    ("airflow://shop", "orders", (f"{PG}/shop/public/orders", PG, "shop.public.orders")),
])
def test_each_source_has_its_conventional_names(shop, monkeypatch, location, table, expected):
    monkeypatch.setenv("AIRFLOW_CONN_SHOP", "postgres://u:secret@db/shop")
    shop.configure(f"[input.tables]\nevents = '{table}'" if table else "", events=location)
    (source,) = datasets.sources(shop.night().config, ["events", "orders"], connections.resolve)
    assert names(source) == expected
# fmt: on
