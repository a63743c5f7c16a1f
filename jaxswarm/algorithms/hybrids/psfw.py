"""The hybrid of particle swarm and fireworks."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.algorithms.particles.pso import PSO
from jaxswarm.core.box import BOUNDARIES, redraw
from jaxswarm.core.evaluation import placed
from jaxswarm.core.fields import choice, coefficient, count, number, share
from jaxswarm.core.fitness import Fitness
from jaxswarm.core.ledger import Ledger
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import join, select, take
from jaxswarm.core.random import Draw
from jaxswarm.core.schedules import Coefficient, linear
from jaxswarm.core.state import State
from jaxswarm.operators import explosion, selection, sparks
from jaxswarm.operators.sparks import Allowance
from jaxswarm.operators.swarm import Particles


class PSFW(PSO):
    """A PSO move; then the better particles explode, and sparks replace the worse ones.

    Each explosion spark tries two offsets in every coordinate (eq. 15), and all of these
    evaluations count: a step costs about 80 times PSO's in 30 dimensions. Warning: the mutation
    (eq. 16) pulls towards the origin.

    Where the paper is open, these readings came closest to its tables: the threshold is tested
    after the factor of eq. 11 (Algorithm 1 tests it before); eq. 13's neighbour is any other
    firework; a new particle takes over the memory and the velocity of the abandoned one, but the
    best spark starts at rest; roulette weights are worst minus value; eq. 16 draws its two factors
    once for each spark.

    Args:
        first_abandoned, last_abandoned, abandon_power: The share of particles that is replaced
            at the start and at the end, and the exponent r between them (eq. 9).
        threshold: An amplitude at or below this is replaced by the mean distance between the best
            firework and a neighbour (eq. 13).
        least_factor, most_factor: The limits of the factor on the amplitudes (eq. 12).
        neighbours: If set, that neighbour is one of this many next-best fireworks.
        mutations: The number of mutation sparks.
        mutation_share: If set, their number is this share of the explosion sparks instead.
        population, inertia, cognitive, social, speed_limit, neighbourhood, boundary: As for `PSO`.
        sparks, least_share, most_share, amplitude, absolute: As for `FWA`.

    Example:
        >>> import jaxswarm as js
        >>> strategy_7 = js.PSFW.paper(mutation_share=0.7)

    Reference:
        Chen, Liu, Wei and Guan (2018), Algorithms 1 to 3.
    """

    population: int = count(50, least=2)
    inertia: Coefficient = coefficient(linear(0.95, 0.4))
    cognitive: Coefficient = coefficient(1.45)
    social: Coefficient = coefficient(1.45)
    speed_limit: Coefficient | None = coefficient(None)
    boundary: str = choice("redraw", BOUNDARIES)
    sparks: int = count(50)
    least_share: float = share(0.04)
    most_share: float = share(0.8)
    amplitude: Coefficient = coefficient(0.2)
    absolute: bool = choice(False)
    first_abandoned: float = share(0.6)
    last_abandoned: float = share(0.4)
    abandon_power: ArrayLike = number(2)
    threshold: ArrayLike = number(5e-9)
    least_factor: ArrayLike = number(1e-25)
    most_factor: ArrayLike = number(1)
    neighbours: int | None = count(None)
    mutations: int = count(30)
    mutation_share: float | None = share(None)

    PAPER = {"amplitude": 40, "threshold": 1e-6, "absolute": True}

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self._allowance  # refuses shares that contradict each other

    @property
    def _allowance(self) -> Allowance:
        return Allowance.of(self.sparks, self.least_share, self.most_share)

    def move(self, problem: Problem, state: Particles, draw: Draw) -> Particles:
        state = state.fly(problem, draw, self.boundary)
        rank, kept = state.fitness.ranks(), self._kept(state.ledger)
        live = rank < kept
        counts = self._allowance.counts(state.fitness, live)
        owner, total = self._allowance.owners(counts, self._most_kept)
        amplitude = self._adaptive_amplitudes(problem, state, draw, live, kept)
        seeds = State(state.ledger, *take((state.x, state.fitness), owner))
        exploded = explosion.greedy(problem, seeds, draw, take(amplitude, owner), total)
        ledger, pool, real = self._with_mutations(problem, exploded, draw, total)

        weights = 1 - pool[1].scaled()
        picks = selection.elite_and_roulette(draw, pool[1], weights, real, self.population)
        newcomers = take(pool, take(picks, jnp.maximum(rank - kept, 0)))
        x, fitness = select(live, (state.x, state.fitness), newcomers)
        is_elite = rank == kept  # it starts at rest, or the next move would throw it away
        v = select(is_elite, jnp.zeros_like(x), state.v)
        return state.replace(ledger=ledger, x=x, fitness=fitness, v=v).remember()

    def _kept(self, ledger: Ledger) -> Array:
        """How many particles stay and explode (eq. 9)."""
        left = (1 - ledger.progress) ** ledger.now(self.abandon_power)
        abandoned = self.last_abandoned + (self.first_abandoned - self.last_abandoned) * left
        kept = self.population - jnp.round(self.population * abandoned).astype(jnp.int32)
        return jnp.clip(kept, 1, self._most_kept)

    @property
    def _most_kept(self) -> int:
        fewest_abandoned = round(self.population * min(self.first_abandoned, self.last_abandoned))
        return max(self.population - fewest_abandoned, 1)

    def _adaptive_amplitudes(
        self, problem: Problem, state: Particles, draw: Draw, live: Array, kept: Array
    ) -> Array:
        """Eq. 11 to 13."""
        now, unit, order = state.ledger.now, problem.box.unit(self.absolute), state.fitness.order()
        power = 1 / (1 + state.ledger.progress)
        factor = now(self.least_factor) ** (1 - power) * now(self.most_factor) ** power
        place = 1 + draw.integers(live.shape, jnp.clip(kept - 1, 1, self.neighbours))
        gaps = (take(state.x, take(order, place)) - take(state.x, order[0])) / unit
        shares = sparks.amplitudes(state.fitness, live)[:, None]
        basic = factor * (now(self.amplitude) * shares * unit)
        local = jnp.abs(gaps).mean(1, keepdims=True) * unit
        return jnp.where(basic > now(self.threshold) * unit, basic, local)

    def _with_mutations(
        self, problem: Problem, exploded: State, draw: Draw, total: Array
    ) -> tuple[Ledger, tuple[Array, Fitness], Array]:
        """Algorithm 2: all sparks with their fitness, and which of the rows are real."""
        rows, wanted = self._mutation_rows, jnp.int32(self.mutations)
        if self.mutation_share is not None:
            wanted = jnp.round(self.mutation_share * total.astype(problem.dtype)).astype(jnp.int32)
        is_spark = jnp.arange(len(exploded.x), dtype=jnp.int32) < total
        fitness = exploded.fitness.only(is_spark)
        parents = take(exploded.x, draw.integers((rows,), total))
        x = sparks.blended(draw, parents, take(exploded.x, fitness.argbest()))
        x = redraw(draw, problem.box, x)
        x, mutated, ledger = placed(problem, exploded.ledger, x, wanted)
        real = join(is_spark, jnp.arange(rows, dtype=jnp.int32) < wanted)
        return ledger, join((exploded.x, fitness), (x, mutated)), real

    @property
    def _mutation_rows(self) -> int:
        if self.mutation_share is None:
            return self.mutations
        return int(self.mutation_share * self._allowance.buffer(self._most_kept)) + 1

    def most_evals_per_step(self, dim: int) -> int:
        greedy = 2 * dim * self._allowance.buffer(self._most_kept)
        return self.population + greedy + self._mutation_rows
