"""Algorithms that join the rules of two families."""
