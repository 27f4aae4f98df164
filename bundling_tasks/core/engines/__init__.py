"""The two engines that run the SQL in `sql/transforms/`, with identical results."""

from contextlib import AbstractContextManager

from bundling_tasks.core.config import Config
from bundling_tasks.core.engines.engine import Engine

__all__ = ["Engine", "open_engine"]


def open_engine(config: Config, rows: int = 0) -> AbstractContextManager[Engine]:
    """Spark if the config has any `[spark]` setting, and otherwise DuckDB. The work has about so many `rows`."""
    if config.uses_spark:
        from bundling_tasks.core.engines.spark import spark_engine

        return spark_engine(config, rows)
    from bundling_tasks.core.engines.duckdb import duckdb_engine

    return duckdb_engine(config.input.timezone, config.duckdb.memory_gb)
