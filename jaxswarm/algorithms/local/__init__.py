"""Searches that close in on one minimum, by a model of the objective."""
