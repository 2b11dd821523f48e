"""Dense linear algebra that rounds alike on every machine."""
