"""Measurements beside a peer, in one run. Each module ends with a line of JSON."""
