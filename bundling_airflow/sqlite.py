"""How `bundling up` connects Airflow to SQLite, so that a backfill can be created while a night runs.

Airflow creates a backfill's runs inside a savepoint, where it reads and then writes. If the scheduler wrote in between,
SQLite refuses at once, however long the timeout. A transaction that takes the write lock first only has to wait.
"""

import sqlite3
from typing import Any


class Cursor(sqlite3.Cursor):
    def execute(self, sql: str, parameters: Any = (), /) -> "Cursor":
        if sql.startswith("SAVEPOINT") and not self.connection.in_transaction:
            super().execute("BEGIN IMMEDIATE")
        return super().execute(sql, parameters)


class Connection(sqlite3.Connection):
    def cursor(self, factory: Any = Cursor) -> Any:
        return super().cursor(factory)


CONNECT_ARGS = {"timeout": 60, "factory": Connection}
