"""Descents to the nearest minimum, by sequential quadratic programming."""
