"""Publish a test shop's nights to any warehouse, and read them back."""

from dataclasses import replace
from datetime import timedelta

from bundling_tasks.core.lake import Output
from bundling_tasks.demo.simulated import LAST_DAY
from bundling_tasks.pipeline.stages import NIGHTLY
from bundling_tasks.warehouse import publish, schema

DAYS = [LAST_DAY - timedelta(days=1), LAST_DAY]


def at(shop, url, day=LAST_DAY, **settings):
    night = shop.night(day)
    warehouse = night.config.warehouse.model_copy(update={"url": url, **settings})
    return replace(night, config=night.config.model_copy(update={"warehouse": warehouse}))


def put(shop, url, *days, **settings):
    for day in days:
        publish.run(at(shop, url, day, **settings), Output("", NIGHTLY[: NIGHTLY.index("publish")]))


def query(shop, url, sql):
    with publish.warehouse(at(shop, url).config, write=False) as database:
        return database.frame(sql)


def contents(shop, url):
    with publish.warehouse(at(shop, url).config, write=False) as database:
        frames = {view.name: database.frame(f"SELECT * FROM {view.name}") for view in schema.views()}
    del frames["night_attempts"]  # it grows with each publish
    return {name: _comparable(rows.drop(columns="published_at", errors="ignore")) for name, rows in frames.items()}


def _comparable(rows):
    """Databases differ in how many digits of a single-precision number they give back."""
    return sorted(map(str, rows.astype(dict.fromkeys(rows.select_dtypes(float), "float32")).to_dict("records")))
