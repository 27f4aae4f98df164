"""The night's report: one HTML page that works offline."""
