"""The ways to run a search."""
