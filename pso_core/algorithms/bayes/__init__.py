"""A search that models the objective, for runs of tens of evaluations."""
