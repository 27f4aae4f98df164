"""The stages that turn ingested events into sessions, baskets and pair counts, by the SQL in `sql/transforms/`."""

from bundling_tasks.clickstream.counting import Counted, count_group_pairs, count_shown

__all__ = ["Counted", "count_group_pairs", "count_shown"]
