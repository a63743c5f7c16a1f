"""Algorithms that run other algorithms."""
