"""Files that a shop's platform imports."""
