"""The warehouse: DuckDB or PostgreSQL, its schema, and publishing to it."""
