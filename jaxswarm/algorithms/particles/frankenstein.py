"""Frankenstein's PSO."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.algorithms.particles.flock import Flock
from jaxswarm.core.fields import coefficient, count, number
from jaxswarm.core.problem import Problem
from jaxswarm.core.random import Draw
from jaxswarm.core.schedules import Coefficient
from jaxswarm.core.state import State
from jaxswarm.operators import velocity
from jaxswarm.operators.swarm import Particles


class FrankensteinState(Particles):
    links: Array  # the seed of the order in which the edges go


class FrankensteinPSO(Flock[FrankensteinState]):
    """All K neighbours pull, the particle itself included: `v = w v + sum_k (phi / K) U (p_k - x)`.

    The graph of neighbours starts complete. It loses random edges in N - 3 rounds, N - 2 in the
    first and one fewer in each next, until a ring is left. Those counts hold here on average.

    It follows others' public code, as the original article could not be read. Its sizes are
    uncertain: `paper()` has 60 particles, which comes closer to Chen's Table 9 than 20 do.

    Args:
        acceleration: phi.
        inertia_span, graph_span: The inertia's schedule and the graph's last this many times
            `N^2` steps and `N` steps, whatever the budget.
        population, inertia, speed_limit, boundary: As for `PSO`.

    Reference:
        Montes de Oca, Stützle, Birattari and Dorigo (2009).
    """

    population: int = count(20, least=2)
    acceleration: Coefficient = coefficient(4)
    inertia_span: ArrayLike = number(1)
    graph_span: ArrayLike = number(1, least=1e-6)
    speed_limit: Coefficient | None = coefficient(0.5, optional=True)

    PAPER = {"population": 60}

    def start(self, problem: Problem, first: State, draw: Draw) -> FrankensteinState:
        return FrankensteinState.at_rest(first, links=draw.bits((2,)))

    def _inertia(self, state: FrankensteinState) -> Array:
        pace = state.ledger.now(self.inertia_span) * float(self.population**2)
        return state.ledger.replace(pace=pace).now(self.inertia)

    def _pulls(self, state: FrankensteinState, draw: Draw) -> Array:
        pull = velocity.mean_pull(draw, state.x, state.p, self._links(state))
        return state.ledger.now(self.acceleration) * pull

    def _links(self, state: FrankensteinState) -> Array:
        ledger, size, rounds = state.ledger, self.population, max(self.population - 3, 1)
        elapsed = ledger.steps.astype(state.x.dtype) / (ledger.now(self.graph_span) * size)
        left = rounds - jnp.floor(jnp.minimum(elapsed, 1) * rounds)
        share = left * (left + 3) / float(rounds * (rounds + 3))  # of the edges beside the ring
        lots = Draw(state.links, state.x.dtype).uniform((size, size))
        gap = jnp.arange(size)[None] - jnp.arange(size)[:, None]
        return (jnp.where(gap > 0, lots, lots.T) < share) | ((gap + 1) % size <= 2)
