"""What the algorithms that share sparks out by fitness have in common."""

from collections.abc import Callable

from jax import Array

from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.fields import choice, coefficient, count, share
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import take
from jaxswarm.core.random import Draw
from jaxswarm.core.schedules import Coefficient
from jaxswarm.core.state import S, State
from jaxswarm.operators.sparks import Allowance, amplitudes


class Fireworks(Algorithm[S]):
    """Better fireworks get more sparks and a smaller amplitude (Chen, eq. 3 to 5)."""

    population: int = count(5, least=2)
    sparks: int = count(50)
    least_share: float = share(0.04)
    most_share: float = share(0.8)
    amplitude: Coefficient = coefficient(0.2)
    absolute: bool = choice(False)

    PAPER = {"amplitude": 40, "absolute": True}

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self._allowance  # refuses shares that contradict each other

    @property
    def _allowance(self) -> Allowance:
        return Allowance.of(self.sparks, self.least_share, self.most_share)

    def _amplitudes(self, problem: Problem, state: State, live: Array | None = None) -> Array:
        """One row for each firework, in the problem's own units."""
        shares = amplitudes(state.fitness, live)[:, None]
        return state.ledger.now(self.amplitude) * shares * problem.box.unit(self.absolute)

    def _explode(
        self, state: State, draw: Draw, rule: Callable[..., Array], amplitude: Array
    ) -> tuple[Array, Array]:
        """The buffer of explosion sparks, and how many of its rows are real."""
        owner, total = self._allowance.owners(self._allowance.counts(state.fitness))
        return rule(draw, *take((state.x, amplitude), owner)), total

    def most_evals_per_step(self, dim: int) -> int:
        return self._allowance.buffer(self.population)
