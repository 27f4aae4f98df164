"""The Spark stages: ingest, sessions, baskets, the vocabulary and pair counts."""
