"""The gRPC handlers, and what wraps them all."""
