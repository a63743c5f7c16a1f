"""Comparing algorithms: runs, statistics, tables and plots. It needs the `study` extra."""

import importlib.util

for _module in ("pandas", "matplotlib", "scikit_posthocs"):
    if importlib.util.find_spec(_module) is None:
        raise ImportError(
            f"studies need {_module}: install jaxswarm with its extra, jaxswarm[study]"
        )

from jaxswarm.study import plots
from jaxswarm.study._compare import compare, load
from jaxswarm.study._report import write_report
from jaxswarm.study._statistics import Friedman, friedman
from jaxswarm.study._study import Study
from jaxswarm.study._tables import to_csv, to_latex, to_markdown

__all__ = [
    "Friedman",
    "Study",
    "compare",
    "friedman",
    "load",
    "plots",
    "to_csv",
    "to_latex",
    "to_markdown",
    "write_report",
]
