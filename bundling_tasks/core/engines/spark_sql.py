"""DuckDB's SQL as Spark's."""

from dataclasses import dataclass, field

import sqlglot
from sqlglot import exp

from bundling_tasks.core.engines.transforms import Step

# Spark's spelling of sql/transforms/functions.sql, which says what each of them is for.
FUNCTIONS = {
    "stable_hash": "CAST(conv(substr(md5({0}), 1, 15), 16, 10) AS BIGINT)",
    "row_key": "xxhash64({0}, {1}, {2})",
    "shop_date": "to_date({0})",
    "local_noon": "CAST(concat(CAST(date_add(CAST({0} AS DATE), CAST({1} AS INT)) AS STRING), ' 12:00:00') AS TIMESTAMP)",
    "days_between": "datediff(CAST({1} AS DATE), CAST({0} AS DATE))",
    "instant_of_micros": "timestamp_micros({0})",
    "micros_of_instant": "unix_micros({0})",
    "instant_of_iso": "try_cast({0} AS TIMESTAMP)",
    "sha256_after": "sha2(concat(unhex({0}), CAST({1} AS BINARY)), 256)",
    "sha256_of_hex": "sha2(unhex({0}), 256)",
    "distinct_items": "array_distinct({0})",
    "sorted_items": "sort_array({0})",
    "items_except": "array_except({0}, {1})",
    "items_among": "array_intersect({0}, {1})",
    "item_count": "array_size({0})",
    "without_nulls": "array_compact({0})",
    "without_repeats": "array_distinct({0})",
    "zipped_lines": "transform({0}, (id, n) -> named_struct('product_id', id, 'units', {1}[n], 'revenue', {2}[n]))",
    "distinct_count": "CAST(size(array_distinct(collect_list({0}))) AS BIGINT)",
    "added_up": "aggregate({0}, 0D, (total, number) -> total + number)",
}


@dataclass
class Translator:
    """Spark has no macros, so each call of one is replaced by its expression."""

    macros: dict[str, tuple[tuple[str, ...], exp.Expr]] = field(default_factory=dict)

    def learn(self, macro: Step) -> None:
        self.macros[macro.name] = macro.arguments, self._expanded(macro.sql)

    def translate(self, sql: str) -> str:
        tree = self._expanded(sql)
        for call in _calls_from_the_inside(tree):
            if call.name in FUNCTIONS:
                arguments = [argument.sql("spark") for argument in call.expressions]
                call.replace(exp.Var(this=FUNCTIONS[call.name].format(*arguments)))
        _inline_ctes(tree)
        return tree.sql("spark")

    def _expanded(self, sql: str) -> exp.Expr:
        tree = sqlglot.parse_one(sql, read="duckdb")
        for call in _calls_from_the_inside(tree):
            if call.name in self.macros:
                names, body = self.macros[call.name]
                values = dict(zip(names, call.expressions, strict=True))
                body = exp.paren(body)  # a copy
                for column in list(body.find_all(exp.Column)):
                    if column.name in values:
                        column.replace(exp.paren(values[column.name]))
                call.replace(body)
        return tree


def _inline_ctes(tree: exp.Expr) -> None:
    """Write each WITH as subqueries. Spark misses a cached table, and makes it anew, if both it and its reader have one."""
    for clause in list(tree.find_all(exp.With))[::-1]:
        query = clause.parent
        assert query is not None
        clause.pop()
        for cte in reversed(clause.expressions):  # each may read those before it
            for table in [table for table in query.find_all(exp.Table) if table.name == cte.alias]:
                table.replace(cte.this.subquery(table.alias_or_name))


def _calls_from_the_inside(tree: exp.Expr) -> list[exp.Anonymous]:
    """The calls of functions that SQLGlot does not know, each after those in its arguments."""
    return list(tree.find_all(exp.Anonymous))[::-1]
