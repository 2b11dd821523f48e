"""The fuzzy-swarm server and the `pso` command. It has no Python interface of its own."""
