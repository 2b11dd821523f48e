"""The `pso` command."""
