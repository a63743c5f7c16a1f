"""Moving populations: agents with a velocity, and particles that also remember their best."""

from typing import Any, Self

import jax.numpy as jnp
from jax import Array

from jaxswarm.core.box import BOUNDARIES
from jaxswarm.core.evaluation import placed
from jaxswarm.core.fitness import Fitness
from jaxswarm.core.problem import Problem
from jaxswarm.core.random import Draw
from jaxswarm.core.state import State
from jaxswarm.operators.selection import keep_better


class Agents(State):
    """`v` is the velocity of the next move."""

    v: Array

    @classmethod
    def at_rest(cls, first: State) -> "Agents":
        return cls(first.ledger, first.x, first.fitness, jnp.zeros_like(first.x))

    def moved(self, problem: Problem, draw: Draw, boundary: str) -> Self:
        """After a move by `v`, inside the box and not yet evaluated."""
        box, v = problem.box, self.v
        x = BOUNDARIES[boundary](draw, box, self.x + v)
        if boundary == "bounce":
            v = jnp.where((x == box.lower) | (x == box.upper), -0.5 * v, v)
        return self.replace(x=x, v=v)

    def fly(self, problem: Problem, draw: Draw, boundary: str) -> Self:
        """Move and evaluate."""
        moved = self.moved(problem, draw, boundary)
        x, fitness, ledger = placed(problem, self.ledger, moved.x)
        return moved.replace(ledger=ledger, x=x, fitness=fitness).remember()

    def remember(self) -> Self:
        return self

    def offer(self, problem: Problem, trials: Array) -> Self:
        """Evaluate one trial for each agent; it takes the agent's place if it is better."""
        trials, fitness, ledger = placed(problem, self.ledger, trials)
        x, fitness = keep_better(self.x, self.fitness, trials, fitness)
        return self.replace(ledger=ledger, x=x, fitness=fitness)


class Particles(Agents):
    """`p` is each particle's best point."""

    p: Array
    p_fitness: Fitness

    @classmethod
    def at_rest(cls, first: State, **more: Any) -> Self:
        x, fitness = first.x, first.fitness
        return cls(first.ledger, x, fitness, jnp.zeros_like(x), x, fitness, **more)

    def remember(self) -> Self:
        """Update the personal bests from where the particles are."""
        p, p_fitness = keep_better(self.p, self.p_fitness, self.x, self.fitness)
        return self.replace(p=p, p_fitness=p_fitness)

    def offer(self, problem: Problem, trials: Array) -> Self:
        """Evaluate one trial for each particle; it becomes the personal best if it is better."""
        trials, fitness, ledger = placed(problem, self.ledger, trials)
        p, p_fitness = keep_better(self.p, self.p_fitness, trials, fitness)
        return self.replace(ledger=ledger, p=p, p_fitness=p_fitness)

    def best_points(self) -> tuple[Array, Fitness]:
        return self.p, self.p_fitness

    def _with_best_points(self, x: Array, fitness: Fitness) -> Self:
        return self.replace(p=x, p_fitness=fitness)
