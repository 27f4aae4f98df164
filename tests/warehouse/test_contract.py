"""What every warehouse must do. DuckDB and PostgreSQL are real; BigQuery and Snowflake are local emulators."""

from datetime import date

import pandas as pd
import pytest
import sqlglot
from sqlglot import exp

from bundling_tasks.pipeline.republishing import roll_back
from bundling_tasks.warehouse import cloud, publish, schema
from tests.warehouse.publishing import DAYS, at, contents, put

AWKWARD = 'O\'Neil \\ "7" ?; -- %s {x} é\n'
DESCRIPTIONS = {
    "duckdb": "SELECT v.view_name, v.comment, c.column_name, c.comment FROM duckdb_views() v "
    "JOIN duckdb_columns() c ON c.table_oid = v.view_oid WHERE NOT v.internal",
    "postgresql": "SELECT relname, obj_description(c.oid), attname, col_description(c.oid, attnum) FROM pg_class c "
    "JOIN pg_attribute a ON a.attrelid = c.oid WHERE relkind = 'v' AND relnamespace = 'public'::regnamespace",
}


def descriptions(shop, url):
    with publish.warehouse(at(shop, url).config, write=False) as database:
        if database.dialect == "bigquery":
            views = [database.connection.get_table(database.whole_name(view.name)) for view in schema.views()]
            rows = [
                (view.table_id, view.description, each.name, each.description) for view in views for each in view.schema
            ]
        elif database.dialect == "snowflake":  # its emulator accepts the columns' comments and forgets them
            database.execute = (sent := []).append
            database.upgrade([], schema.views())
            rows = [
                (made.this.this.name, made.find(exp.SchemaCommentProperty).name, column.name.lower(), said.name)
                for made in (sqlglot.parse_one(sql, "snowflake") for sql in sent)
                for column in made.this.expressions
                for said in column.find_all(exp.CommentColumnConstraint)
            ]
        else:
            rows = database.run(DESCRIPTIONS[database.dialect]).fetchall()
    return sorted(tuple(text.replace("\u2019", "'") for text in row) for row in rows)


@pytest.mark.parametrize("new_warehouse", ["duckdb", "postgresql", "bigquery", "snowflake"], indirect=True)
def test_the_contract(finished, new_warehouse, tmp_path):
    url, reference = new_warehouse(), str(tmp_path / "reference.duckdb")
    config, earlier = at(finished, url).config, date(2026, 1, 1)

    # The same views, rows and descriptions, however often a night is published.
    put(finished, reference, DAYS[1])
    put(finished, url, DAYS[1], DAYS[1])
    whole = contents(finished, url)
    assert (
        whole == contents(finished, reference) and len(whole["ranked_bundles"]) == len(finished.export("bundles")) > 0
    )
    assert descriptions(finished, url) == descriptions(finished, reference)

    # A transaction that fails at its last statement changes nothing.
    with pytest.raises(Exception, match="(?i)no_such_column"), publish.warehouse(config) as database:
        database.run("DELETE FROM bundles_v1")
        database.load("products_v1", pd.DataFrame({"product_id": ["new"]}))
        database.run("UPDATE nights_v1 SET notes = no_such_column")
    with publish.warehouse(config) as database:
        assert database.value("SELECT count(*) FROM ranked_bundles") == len(whole["ranked_bundles"])
        assert database.value("SELECT count(*) FROM products_v1 WHERE product_id = ?", ["new"]) == 0
        row = {"as_of_date": earlier, "withdrawn": False, "published_at": pd.Timestamp.now("UTC"), "basis": AWKWARD}
        database.load("nights_v1", pd.DataFrame([row]))
        database.run("UPDATE nights_v1 SET notes = ? WHERE as_of_date = ?", [AWKWARD, earlier])

    # A rollback shows the earlier night, and text has stayed text.
    assert roll_back(config, None) == earlier
    with publish.warehouse(config, write=False) as database:
        shown = database.run("SELECT as_of_date, basis, notes FROM freshness").fetchall()
        assert shown == [(earlier, AWKWARD, AWKWARD)] and database.value("SELECT count(*) FROM ranked_bundles") == 0

    # Of two writers on different machines, the one that read too early changes nothing.
    if isinstance(database, cloud.Cloud):
        with pytest.raises(ConnectionError, match="Another run changed"), publish.warehouse(config) as database:
            database.run("DELETE FROM nights_v1")
            database.turn -= 1
        with publish.warehouse(config, write=False) as database:
            assert publish.showing(database) == earlier
