"""Where the files come from: folders, object stores and SQL tables."""
