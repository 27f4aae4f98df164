"""A shop's files read as the night would read them, without Spark."""

from dataclasses import replace
from datetime import date

from bundling_tasks.catalog.building import build
from bundling_tasks.catalog.sales import unstored_sales
from bundling_tasks.core.config import Reading
from bundling_tasks.inputs.describe import describe
from bundling_tasks.inputs.gathering import gather
from bundling_tasks.inputs.reader import rows_of
from bundling_tasks.inputs.source import survey
from bundling_tasks.inputs.sources.files import find
from bundling_tasks.inputs.sources.raw_file import RawFile
from bundling_tasks.pipeline.preflight import check_file


def read(path, **settings):
    reading = Reading(**settings)
    with rows_of(survey(RawFile.at(str(path)), reading), reading) as rows:
        return rows.to_arrow_table()


def lines(shop, content, *columns, **settings):
    """Each row's values, or for a row that is not kept, the reason."""
    rows = read(shop.write("orders.csv", content), **settings).to_pylist()
    return [tuple(row[name] for name in columns) if row["status"] == "kept" else row["reason"] for row in rows]


def catalog_of(shop, catalog=None, events=None, day="2026-03-10", **settings):
    for name, content in (("catalog.csv", catalog), ("events/orders.csv", events)):
        if content:
            shop.write(name, content)
    config = shop.configure(**settings).night().config
    with unstored_sales(config.input.timezone) as sales:
        found = [describe(file, config.input.reading, "events", sales.add) for file in find(config, "events")]
        sales = replace(sales, layouts=frozenset(each.source.layout.preset.name for each in found))
        for file in find(config, "catalog") if catalog else ():
            assert check_file(file, config).stops == [], "`bundling check` takes what the night takes"
        return build(gather(config, "catalog") if catalog else None, sales, config.input, date.fromisoformat(day))


def column(catalog, *names):
    rows = catalog.products.set_index("product_id")[list(names)].astype(object)
    return {
        product: tuple(row) if names[1:] else row.iloc[0] for product, row in rows.where(rows.notna(), None).iterrows()
    }


def aliases(catalog):
    return dict(catalog.variants.values)


def orders(*baskets, more=""):
    """A plain order file. A line is "sku,name,price" and the `more` columns; each order is an hour after the last."""
    rows = [
        f"{1772323200 + 3600 * number},o{number},c{number},{line}\n"
        for number, basket in enumerate(baskets)
        for line in basket
    ]
    return f"date,invoice,customer,sku,description,price{more}\n" + "".join(rows)
