"""CEC 2006 as pymoo has it: the share of runs that come within 1e-4 of the best known value."""

import functools
from contextlib import suppress

import jax
import numpy as np
import pandas as pd
from pymoo.problems import get_problem
from scipy.optimize import Bounds, NonlinearConstraint, differential_evolution

import jaxswarm as js
from benchmarks.solvers import Finished

EVALS, RUNS, TOLERANCE = 100_000, 10, 1e-4
# From the report of Liang and others (2006), since pymoo's optima leave the tolerance unused.
WITH_EQUALITIES = {
    3: -1.0005001,
    5: 5126.4967140,
    13: 0.0539415,
    14: -47.7648885,
    15: 961.7150223,
    17: 8853.5396748,
    21: 193.7245101,
    23: -400.0551,
}
WITHOUT = {
    1: -15.0,
    2: -0.8036191,
    4: -30665.5386718,
    6: -6961.8138756,
    7: 24.3062091,
    8: -0.0958250,
    9: 680.6300574,
    10: 7049.2480205,
    12: -1.0,
    16: -1.9051553,
    18: -0.8660254,
    19: 32.6555930,
    24: -5.5080133,
}


class _Referee:
    """Counts each point at which anything is asked, and ends a run that has won or used all."""

    def __init__(self, number: int, best: float) -> None:
        self.source, self.goal = get_problem(f"g{number}"), best + TOLERANCE
        self.left, self.has_won, self._last = EVALS, False, (None, {})

    def outputs(self, name: str, x: np.ndarray) -> np.ndarray:
        if not np.array_equal(x, self._last[0]):
            if self.left <= 0:
                raise Finished
            with np.errstate(all="ignore"):
                self.source._evaluate(x.copy(), raw := {})  # noqa: SLF001 (ten times as quick)
            out = {key: _table(raw.get(key, []), len(x)) for key in "FGH"}
            is_feasible = (out["G"] <= 0).all(1) & (np.abs(out["H"]) <= TOLERANCE).all(1)
            self.has_won |= (is_feasible & (out["F"][:, 0] <= self.goal))[: self.left].any()
            self.left, self._last = self.left - len(x), (x.copy(), out)
            if self.has_won:
                raise Finished
        return self._last[1][name]


def _table(columns, rows: int) -> np.ndarray:
    return np.reshape(np.transpose(columns) if isinstance(columns, list) else columns, (rows, -1))


def _ours(algo: js.Algorithm, referee: _Referee, seed: int) -> None:
    f, over, off = (functools.partial(referee.outputs, name) for name in "FGH")
    source = referee.source
    limits = {"constraints": over, "equalities": off if source.n_eq_constr else None}
    with jax.enable_x64(True):
        problem = js.Problem(f, source.xl, source.xu, host=True, batched=True, **limits)
        js.run(algo, problem, jax.random.key(seed), max_evals=EVALS)


def _at_feasible_points(source):
    """SciPy's way asks for `f` only there, and the referee has counted those with the rest."""
    return lambda x: source.evaluate(np.atleast_2d(x.T), return_values_of=["F"])[:, 0]


def _minimize(referee: _Referee, seed: int) -> None:
    def outputs(x):
        return np.hstack([referee.outputs(name, np.atleast_2d(x.T)) for name in "GH"]).T

    source = referee.source
    lower = np.repeat([-np.inf, 0], [source.n_ieq_constr, source.n_eq_constr])
    options = {"constraints": NonlinearConstraint(outputs, lower, 0), "vectorized": True}
    box = Bounds(source.xl, source.xu)
    js.minimize(_at_feasible_points(source), box, rng=seed, max_evals=EVALS, **options)


def _scipy(referee: _Referee, seed: int) -> None:
    def excess(x):
        x = np.atleast_2d(x.T)
        return np.hstack([referee.outputs("G", x), np.abs(referee.outputs("H", x)) - TOLERANCE]).T

    source, rng = referee.source, np.random.default_rng(seed)
    options = {"vectorized": True, "updating": "deferred", "tol": 0, "polish": False, "rng": rng}
    while True:
        differential_evolution(
            _at_feasible_points(source),
            Bounds(source.xl, source.xu),
            constraints=NonlinearConstraint(excess, -np.inf, 0),
            maxiter=EVALS,
            **options,
        )


_POPULATIONS = ("LSHADE", "CMAES", "DE", "PSO")
SOLVERS = {"Auto": functools.partial(_ours, js.Auto()), "minimize": _minimize, "SciPy DE": _scipy}


def _wins(solver, number: int, best: float, seed: int) -> bool:
    referee = _Referee(number, best)
    with suppress(Finished):
        solver(referee, seed)
    return referee.has_won


def _shares(solvers: dict, groups: dict[str, dict[int, float]]) -> pd.DataFrame:
    rows = []
    for name, solver in solvers.items():
        for group, problems in groups.items():
            wins = {
                n: sum(_wins(solver, n, best, s) for s in range(RUNS))
                for n, best in problems.items()
            }
            missed = ", ".join(f"g{n:02} {won}" for n, won in wins.items() if won < RUNS)
            rows.append((name, group, sum(wins.values()) / (RUNS * len(wins)), missed))
    return pd.DataFrame(rows, columns=["solver", "problems", "solved", "runs won, where not all"])


def cec_2006(rounds: int) -> pd.DataFrame:
    """Ten runs of 100,000 evaluations on each problem, in float64."""
    return _shares(SOLVERS, {"equalities": WITH_EQUALITIES, "inequalities only": WITHOUT})


def cec_2006_by_populations(rounds: int) -> pd.DataFrame:
    """The same runs by algorithms that have only the leeway and the repair to meet equalities."""
    solvers = {name: functools.partial(_ours, getattr(js, name)()) for name in _POPULATIONS}
    return _shares(solvers, {"equalities": WITH_EQUALITIES})
