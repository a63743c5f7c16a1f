"""Gravitational search."""
