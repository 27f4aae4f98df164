"""The stages that turn ingested events into sessions, baskets and pair counts, by the SQL in `sql/transforms/`."""

from bundling_tasks.clickstream.counting import count_shown, recount

__all__ = ["count_shown", "recount"]
