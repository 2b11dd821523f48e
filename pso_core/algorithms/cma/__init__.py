"""The covariance matrix adaptation evolution strategy, its restarts and its models."""
