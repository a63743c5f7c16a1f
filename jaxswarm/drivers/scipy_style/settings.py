"""SciPy's settings as an algorithm, its first population and a key."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array

from jaxswarm.algorithms import DE
from jaxswarm.algorithms.evolution.de import contest
from jaxswarm.core import bounds, points
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.box import redraw
from jaxswarm.core.limits import whole
from jaxswarm.core.problem import Problem, is_open
from jaxswarm.core.random import Draw
from jaxswarm.core.state import State
from jaxswarm.drivers.scribe import header_of
from jaxswarm.storage.files import PathLike

_SAMPLERS = {"latinhypercube": "LatinHypercube", "sobol": "Sobol", "halton": "Halton"}
_LEAST_POPULATION = 5


class TrialsState(State):
    trials: Array


class GivenTrials(Algorithm[TrialsState]):
    """DE whose trials a user's strategy puts into the state before each step."""

    def start(self, problem: Problem, first: State, draw: Draw) -> TrialsState:
        return TrialsState(**vars(first), trials=first.x)

    def move(self, problem: Problem, state: TrialsState, draw: Draw) -> TrialsState:
        trials = redraw(draw, problem.box, state.trials)
        return TrialsState(**vars(contest(problem, state, trials)), trials=trials)


def with_trials(strategy: Callable[..., Any], words: Any, state: TrialsState) -> TrialsState:
    x, rng = np.asarray(state.x), np.random.default_rng([*words, int(state.ledger.steps)])
    order = best_first(state)
    trials = [np.asarray(strategy(row, x[order], rng=rng), float) for row in range(len(x))]
    if any(trial.shape != x.shape[1:] for trial in trials):
        raise RuntimeError(f"strategy must return one trial, of shape {x.shape[1:]}")
    return state.replace(trials=np.array(trials)[np.argsort(order)])


def best_first(state: State) -> np.ndarray:
    fitness = state.best_points()[1]
    keys = [fitness.value] if fitness.violation is None else [fitness.value, fitness.violation]
    return np.lexsort([np.asarray(key) for key in keys])


def words_of(source: Any, checkpoint: PathLike | None) -> np.ndarray:
    """The key. An unseeded call takes that of its checkpoint, so that it can go on."""
    if source is None and checkpoint is not None and "words" in (header := header_of(checkpoint)):
        return np.array(header["words"], np.uint32)
    if not isinstance(source, np.random.RandomState):
        source = np.random.default_rng(source)
    return np.frombuffer(source.bytes(8), np.uint32)


def population_of(problem: Problem, popsize: Any, init: Any) -> int:
    """The size of a generation, as SciPy works it out."""
    if init is not None and not isinstance(init, str):
        if np.ndim(init) != 2 or len(init) < _LEAST_POPULATION or len(init[0]) != problem.dim:
            raise ValueError(
                f"init must have 5 or more rows of {problem.dim}, not {np.shape(init)}"
            )
        return len(init)
    if init not in (None, "random", *_SAMPLERS):
        raise ValueError(f"init must be an array, random, or one of {', '.join(_SAMPLERS)}")
    free = max(int(np.sum(problem.lower < problem.upper)), 1)
    size = max(whole("popsize", 15 if popsize is None else popsize) * free, _LEAST_POPULATION)
    return 2 ** (size - 1).bit_length() if init == "sobol" else size


def sized(algo: Algorithm, size: int, popsize: Any, init: Any) -> Algorithm:
    """It keeps its own population, unless one of these sets another."""
    is_set = popsize is not None or not isinstance(init, str | None) or init == "sobol"
    return algo.replace(population=size) if is_set and isinstance(algo, Algorithm) else algo


def evolution(algo: Any, size: int, strategy: Any, mutation: Any, recombination: Any) -> Algorithm:
    """`DE`, with those of SciPy's settings that are given."""
    if algo is not None and not isinstance(algo, DE):
        raise TypeError("strategy, mutation and recombination are DE's: leave them or algo out")
    if callable(strategy):
        return GivenTrials(population=size)
    changes: dict[str, Any] = {} if strategy is None else {"strategy": strategy}
    if mutation is not None:
        scales = np.sort(np.ravel(np.asarray(mutation, float)))
        if len(scales) not in (1, 2) or not 0 <= scales[0] <= scales[-1] < 2:
            raise ValueError(f"mutation must be a number or a pair in [0, 2), not {mutation!r}")
        changes |= {"scale": scales[0], "dither": scales[-1] - scales[0]}
    if recombination is not None:
        if not 0 <= recombination <= 1:
            raise ValueError(f"recombination must lie in [0, 1], not {recombination!r}")
        changes["crossover"] = recombination
    return (DE(population=size) if algo is None else algo).replace(**changes)


def first_points(problem: Problem, size: int, init: Any, x0: Any, words: Any) -> Any:
    """The first population, or as much of it as is not left to the algorithm."""
    lower, upper = problem.lower, problem.upper
    if init is None or (isinstance(init, str) and init == "random"):
        return x0
    if isinstance(init, str):
        from scipy.stats import qmc

        if is_open(problem):
            raise ValueError(
                f"bounds must be finite for init={init!r}; or give x0, and init='random'"
            )
        unit = getattr(qmc, _SAMPLERS[init])(problem.dim, seed=np.random.default_rng(words))
        margin = 0 if problem.integer is None else problem.integer / 2  # the ends get their share
        init = lower - margin + unit.random(size) * (upper - lower + 2 * margin)
    rows = np.clip(np.asarray(init, float), lower, upper)
    if x0 is not None:
        given = points.as_rows("x0", x0, lower)[: len(rows)]
        bounds.check_start(given, x0, (lower, upper), None)
        rows[: len(given)] = given
    return rows
