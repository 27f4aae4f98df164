"""Sell bundles in a django-oscar shop. docs/serving.md says how to install it, and how to port it to another platform."""
