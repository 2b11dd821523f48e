"""The default algorithm, and the searches that only it uses."""
