"""Reads users' files: text in any usual encoding, CSV tables and problem files."""
