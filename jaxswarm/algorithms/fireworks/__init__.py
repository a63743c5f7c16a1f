"""Fireworks algorithms."""
