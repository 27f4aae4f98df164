"""Read the files in `sql/transforms/`.

Each is DuckDB's SQL: a series of CREATE VIEW, CREATE MACRO and CREATE TABLE, the last for a result that several
queries read. `$name` is a parameter, and `x IN $names` takes a list.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime
from functools import cache
from typing import Any

from bundling_tasks import resources

_CREATE = re.compile(r"CREATE (VIEW|TABLE|MACRO) (\w+)(?:\(([\w, ]*)\))? AS\s(.*)", re.DOTALL)
_PARAMETER = re.compile(r"\$([a-z_]+)")


@dataclass(frozen=True)
class Step:
    kind: str  # VIEW, TABLE or MACRO
    name: str
    sql: str  # the query, or the macro's expression
    arguments: tuple[str, ...] = ()  # a macro's


def steps_of(transform: str, parameters: dict[str, Any]) -> Iterator[Step]:
    for step in _parsed(transform):
        sql = _PARAMETER.sub(lambda found: literal(parameters[found[1]]), step.sql)
        yield Step(step.kind, step.name, sql, step.arguments)


@cache
def _parsed(transform: str) -> list[Step]:
    text = (resources.folder("sql") / "transforms" / f"{transform}.sql").read_text()
    without_comments = re.sub(r"(?m)^ *--.*\n", "", text)
    steps = []
    for statement in without_comments.removesuffix(";\n").split(";\n"):
        found = _CREATE.fullmatch(statement.strip())
        assert found, f"{transform}.sql may hold only CREATE VIEW, TABLE and MACRO, not: {statement}"
        kind, name, arguments, sql = found.groups()
        steps.append(Step(kind, name, sql, tuple(arguments.split(", ")) if arguments else ()))
    return steps


def literal(value: Any) -> str:
    """A value as DuckDB's SQL. Text stays text, whatever it holds."""
    if value is None:
        return "NULL"
    if isinstance(value, bool | int):
        return str(value).upper()
    if isinstance(value, float):
        return f"CAST({value!r} AS DOUBLE)"
    if isinstance(value, datetime):
        return f"instant_of_micros({int(value.timestamp()) * 1_000_000})"
    if isinstance(value, str | date):
        return "'" + str(value).replace("'", "''") + "'"
    # SQL has no empty list, and no id is empty.
    return "(" + ", ".join(map(literal, sorted(set(value)) or [""])) + ")"
