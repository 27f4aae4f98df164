"""BigQuery: rows go into staging tables, and one multi-statement transaction moves them."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any
from urllib.parse import urlsplit

import pyarrow as pa
import pyarrow.parquet as pq

from bundling_tasks.core import connections
from bundling_tasks.core.config import Warehouse
from bundling_tasks.core.lake import new_token
from bundling_tasks.warehouse.database import Database, View, address, failure

bigquery = connections.client_module("google.cloud.bigquery", "bigquery")
exp = connections.client_module("sqlglot.expressions", "bigquery")

from bundling_tasks.warehouse.cloud import OVERTAKEN, Answer, Cloud, taking_turns  # noqa: E402  (it needs the extra)

FIELD_TYPES = {"string": "STRING", "bool": "BOOL", "date32": "DATE", "int64": "INT64", "double": "FLOAT64"}


@dataclass
class BigQuery(Cloud):
    dataset: str
    staged: list[str] = field(default_factory=list)

    def whole_name(self, table: str) -> str:
        return f"{self.connection.project}.{self.dataset}.{table}"

    def execute(self, sql: str) -> Answer:
        rows = self.connection.query(sql).result()
        return Answer([column.name for column in rows.schema or ()], [tuple(row) for row in rows])

    def adapt(self, node: Any) -> Any:
        if isinstance(node, exp.Table) and not node.db:
            own = {cte.alias for cte in node.root().find_all(exp.CTE)}
            if node.name not in own:  # a view's text has no default dataset
                node.set("db", exp.to_identifier(self.dataset))
                node.set("catalog", exp.to_identifier(self.connection.project))
        elif isinstance(node, exp.Cast) and isinstance(node.this, exp.AtTimeZone):  # today's date in a time zone
            return exp.CurrentDate(this=node.this.args["zone"])
        elif isinstance(node, exp.Sub) and isinstance(node.this, exp.CurrentDate):  # it would be an INTERVAL
            return exp.DateDiff(this=node.this, expression=node.expression, unit=exp.var("DAY"))
        elif isinstance(node, exp.Delete | exp.Update) and not node.args.get("where"):
            node.set("where", exp.Where(this=exp.true()))
        elif isinstance(node, exp.Create) and "as_of_date" in (each.name for each in node.find_all(exp.ColumnDef)):
            # Without it, each query of the newest night would be billed for the whole history.
            node.set("properties", exp.Properties(expressions=[exp.Cluster(expressions=[exp.column("as_of_date")])]))
        return node

    def stage(self, table: str, rows: pa.Table) -> str:
        name, content = f"incoming_{new_token()}", io.BytesIO()
        types = {column.name: FIELD_TYPES.get(str(column.type).split("[")[0], "TIMESTAMP") for column in rows.schema}
        staging = bigquery.Table(self.whole_name(name), [bigquery.SchemaField(*each) for each in types.items()])
        staging.expires = datetime.now(UTC) + timedelta(days=1)  # in case this process is killed
        self.connection.create_table(staging)
        self.staged.append(self.whole_name(name))
        pq.write_table(rows, content)
        settings = bigquery.LoadJobConfig(source_format="PARQUET", schema=staging.schema)
        self.connection.load_table_from_file(content, staging, rewind=True, job_config=settings).result()
        names = ", ".join(f'"{column}"' for column in rows.column_names)
        return self.translate(f"INSERT INTO {table} ({names}) SELECT {names} FROM {name}")

    def create_view(self, view: View) -> None:
        self.run(view.sql)
        made = self.connection.get_table(self.whole_name(view.name))
        made.description = view.description
        made.schema = [
            bigquery.SchemaField(column.name, column.field_type, description=view.columns[column.name])
            for column in made.schema
        ]
        self.connection.update_table(made, ["description", "schema"])

    def commit(self) -> None:
        counter = f"`{self.whole_name('bundling_turn')}`"
        turn = f"UPDATE {counter} SET turn = IF(turn = {self.turn}, turn + 1, ERROR('{OVERTAKEN}')) WHERE TRUE"
        self.execute(";\n".join(["BEGIN TRANSACTION", turn, *self.changes, "COMMIT TRANSACTION"]))


@contextmanager
def transaction(settings: Warehouse, write: bool) -> Iterator[Database]:
    from google.api_core.exceptions import GoogleAPIError, NotFound

    url = address(settings)
    dataset = settings.schema_name or urlsplit(url).path.strip("/") or "bundling"
    with connections.connected(url, failure(settings)) as client:
        try:  # creating it regardless would need a right that a publisher seldom has
            client.get_dataset(dataset)
        except NotFound:
            client.create_dataset(dataset, exists_ok=True)
        database = BigQuery("bigquery", client, dataset)
        try:
            with taking_turns(database, url, write):
                yield database
        finally:
            with suppress(GoogleAPIError):  # they expire by themselves
                for table in database.staged:
                    client.delete_table(table, not_found_ok=True, retry=None)
