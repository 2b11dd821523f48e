"""The one ask/tell engine, and the ways to drive it."""
