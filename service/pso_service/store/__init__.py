"""The state directory: one SQLite database."""
