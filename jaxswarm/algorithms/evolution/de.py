"""Differential evolution."""

from jaxswarm.core.algorithm import Algorithm, State
from jaxswarm.core.evaluation import evaluate
from jaxswarm.core.fields import choice, coefficient, count
from jaxswarm.core.problem import Problem
from jaxswarm.core.random import Draw
from jaxswarm.core.schedules import Coefficient
from jaxswarm.operators import selection, variation


class DE(Algorithm[State]):
    """Each point meets a trial `base + F (a - b)`, crossed into it, and the better one stays.

    The defaults are SciPy's with `updating="deferred"`. `paper()` is the classic DE/rand/1/bin.

    Args:
        population: By default 15 for each dimension, and at most 1500.
        strategy: The base: "best" for the best point, "rand" for a third random one.
        scale, dither: F is uniform on [scale, scale + dither], drawn once for each step.
        crossover: The chance that a coordinate comes from the mutant.

    Reference:
        Storn and Price (1997).
    """

    population: int | None = count(None, least=4)
    strategy: str = choice("best", ["best", "rand"])
    scale: Coefficient = coefficient(0.5)
    dither: Coefficient = coefficient(0.5)
    crossover: Coefficient = coefficient(0.7, most=1)

    PAPER = {"strategy": "rand", "dither": 0, "crossover": 0.9}

    def size(self, dim: int) -> int:
        return self.population or min(15 * dim, 1500)

    def move(self, problem: Problem, state: State, draw: Draw) -> State:
        now = state.ledger.now
        scale = now(self.scale) + now(self.dither) * draw.uniform()
        base = state.ledger.best_x if self.strategy == "best" else None
        trials = variation.differential(
            draw, problem.box, state.x, scale, now(self.crossover), base
        )
        fitness, ledger = evaluate(problem, state.ledger, trials)
        # A tie goes to the trial, so that the population can cross a plateau.
        return State(ledger, *selection.keep_better(trials, fitness, state.x, state.fitness))
