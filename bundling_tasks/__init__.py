"""Ranked two-product bundles from a shop's clickstream."""

__version__ = "0.4.0"
