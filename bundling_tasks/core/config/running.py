"""Where a night runs, is checked and is stored."""

from typing import Annotated, Any, Literal

from pydantic import Field

from bundling_tasks.core.config.section import Count, Location, Positive, Section, Share


class Checks(Section):
    max_rejected_share: Share = 0.05
    min_volume_share: Share = 0.25


class Lake(Section):
    path: Location = "lake"
    retention_days: Count = 30


class Warehouse(Section):
    url: Location = Field("warehouse.duckdb", repr=False)
    connection: str | None = None
    # pydantic keeps the attribute `schema` for itself.
    schema_name: Annotated[str, Field(pattern=r"^[A-Za-z_]\w*$")] | None = Field(None, alias="schema")
    reader_role: Annotated[str, Field(pattern=r"^[a-z_][a-z0-9_]*$")] = "bundling_reader"
    history_nights: Annotated[int, Field(ge=2)] = 400
    live_folder: Location | None = None


class DuckDB(Section):
    memory_gb: Annotated[float, Field(ge=0.25)] = 2


class Spark(Section):
    master: str = "local[*]"
    memory: str = "2g"
    conf: dict[str, str] = Field({}, repr=False)


class Serving(Section):
    offer: Literal["approved", "strong"] = "approved"
    origins: list[str] = ["*"]
    requests_per_minute: Count = 600
    inbox_gb: Positive = 10
    inbox_days: Count = 430  # seasons look back 60 weeks


class Airflow(Section):
    delay_minutes: Annotated[float, Field(ge=0)] = 60
    assets: list[str] = []
    timeout_minutes: dict[str, Positive] = {}
    gpu_queue: str | None = None
    notifier: str | None = None
    notifier_args: dict[str, Any] = Field({}, repr=False)
