"""General-purpose files, each opened as its variables by name."""
