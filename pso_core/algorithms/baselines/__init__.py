"""The papers' baselines that are no swarms."""
