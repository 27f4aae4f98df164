"""Ranked two-product bundles from a shop's clickstream."""

__version__ = "0.3.1"
