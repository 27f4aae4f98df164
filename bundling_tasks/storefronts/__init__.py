"""Files that a shop's platform imports."""

from bundling_tasks.storefronts.snapshots import serve_snapshot, serve_without, write_snapshot

__all__ = ["serve_snapshot", "serve_without", "write_snapshot"]
