"""Significance tests. Throughout, less is better, and a failed run is infinite."""

import functools
import math
import warnings
from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import stats


def holm(p_values: np.ndarray) -> np.ndarray:
    """Holm's adjusted p-values. A NaN, from a test that could not be made, stays."""
    adjusted = np.full(len(p_values), np.nan)
    order = np.argsort(p_values)[: np.isfinite(p_values).sum()]
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def welch(ours: np.ndarray, theirs: np.ndarray) -> tuple[float, bool]:
    """The p-value of Welch's t test, and whether `ours` is ahead. NaN if a run failed."""
    scale = np.abs(np.concatenate([ours, theirs])).max()
    if not np.isfinite(scale) or min(len(ours), len(theirs)) < 2:
        return np.nan, False
    ours, theirs = ours / (scale or 1), theirs / (scale or 1)  # squares could overflow
    if np.ptp(ours) == np.ptp(theirs) == 0:
        return float(ours[0] == theirs[0]), bool(ours[0] < theirs[0])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # about a sample that is constant
        test = stats.ttest_ind(ours, theirs, equal_var=False)
    return float(test.pvalue), bool(test.statistic < 0)


def rank_sum(ours: np.ndarray, theirs: np.ndarray) -> tuple[float, bool]:
    """The same for Wilcoxon's rank-sum test, where failed runs rank last."""
    ranks = stats.rankdata(np.concatenate([ours, theirs]))
    if np.ptp(ranks) == 0:
        return 1.0, False
    test = stats.mannwhitneyu(ranks[: len(ours)], ranks[len(ours) :])
    return float(test.pvalue), bool(test.statistic < len(ours) * len(theirs) / 2)


TESTS = {"t": welch, "wilcoxon": rank_sum}


@dataclass(frozen=True)
class Friedman:
    """Friedman's test with ties, and the least difference of mean ranks that is significant.

    That is Nemenyi's, which holds for all pairs at once. With a `control` it is Bonferroni-Dunn's,
    which is smaller, and holds only for the pairs that include the control.
    """

    ranks: pd.Series
    chi_square: float
    p_value: float
    q: float
    critical_difference: float
    control: Hashable | None = None
    _nemenyi: float | None = field(default=None, repr=False)

    @property
    def worse_than_best(self) -> list[str]:
        """The algorithms that trail the best by more than Nemenyi's difference."""
        return self._behind(self.ranks.min(), self._nemenyi or self.critical_difference)

    @property
    def worse_than_control(self) -> list[str]:
        """The algorithms that trail the control by more than the critical difference."""
        if self.control is None:
            raise ValueError("this test has no control: name one, as in friedman(control=...)")
        return self._behind(self.ranks.loc[self.control], self.critical_difference)

    def _behind(self, rank: float, margin: float) -> list[str]:
        return list(self.ranks.index[self.ranks - rank > margin])


@functools.cache
def _nemenyi_q(alpha: float, algorithms: int) -> float:
    return float(stats.studentized_range.isf(alpha, algorithms, np.inf) / np.sqrt(2))


def friedman(table: pd.DataFrame, alpha: float = 0.05, control: Hashable | None = None) -> Friedman:
    """Test a table with one row for each problem and one column for each algorithm.

    Name a `control` only if it was chosen before the results were seen.
    """
    problems, algorithms = table.shape
    if algorithms < 2 or not problems:
        raise ValueError("table needs at least two algorithms (columns) and one problem (row)")
    if control is not None and control not in table.columns:
        raise ValueError(f"control must be one of {list(table.columns)}, not {control!r}")
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must lie between 0 and 1, not {alpha}")
    ranks = table.rank(axis=1, na_option="bottom")
    centred = ranks.to_numpy() - (algorithms + 1) / 2
    variation = (centred**2).sum()  # this form has the correction for ties built in
    chi_square = (algorithms - 1) * (centred.sum(0) ** 2).sum() / variation if variation else 0.0
    nemenyi = _nemenyi_q(float(alpha), algorithms)
    q = nemenyi if control is None else float(stats.norm.isf(alpha / (2 * (algorithms - 1))))
    error = math.sqrt(algorithms * (algorithms + 1) / (6 * problems))
    return Friedman(
        ranks=ranks.mean(),
        chi_square=float(chi_square),
        p_value=float(stats.chi2.sf(chi_square, algorithms - 1)),
        q=q,
        critical_difference=q * error,
        control=control,
        _nemenyi=nemenyi * error,
    )
