"""Parse a formula into terms, and evaluate their factors on a table."""
