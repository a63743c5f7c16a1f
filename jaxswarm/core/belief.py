"""What a run believes of a noisy objective: a few points, each evaluated again and again.

The first is the incumbent, which the run recommends. The others challenge it.
"""

import jax.numpy as jnp
from jax import Array

from jaxswarm.core.fitness import Fitness
from jaxswarm.core.pytree import Node, select, take

# The challengers: the population's centre averaged over many steps, its centre now, and the point
# of the best recent draw.
INCUMBENT, AVERAGE, CENTRE, BEST_DRAW = range(RACERS := 4)


class Racers(Node):
    """A row for each point, with the statistics of its fresh evaluations."""

    x: Array
    point: Array | None  # as `f` saw it
    fitness: Fitness  # the mean
    count: Array
    squares: Array  # of the deviations from the mean

    def joined(self, other: "Racers") -> "Racers":
        """With the evaluations of `other`, which are of the same points."""
        count = self.count + other.count
        share = other.count / jnp.maximum(count, 1)
        gap = jnp.where(self.count * share > 0, other.fitness.value - self.fitness.value, 0)
        first = select(self.count > 0, self, select(other.count > 0, other, self))
        return first.replace(
            fitness=first.fitness.replace(value=first.fitness.value + share * gap),
            count=count,
            squares=self.squares + other.squares + gap * (self.count * share) * gap,
        )

    def forgotten(self) -> "Racers":
        """The mean only stands in until there is a new one."""
        return self.replace(count=jnp.zeros_like(self.count), squares=jnp.zeros_like(self.count))

    @property
    def stderr(self) -> Array:
        pairs = jnp.maximum(self.count * (self.count - 1), 1)
        return jnp.where(self.count > 1, jnp.sqrt(self.squares / pairs), jnp.inf)


class Belief(Node):
    racers: Racers
    variance: Array  # of the noise, pooled over the racers
    average: Array  # of the population's centres
    span: Array  # about how many steps are in that average
    mark: Fitness  # the incumbent's at the last gain that was beyond doubt
    reached: Array  # whether the target is met beyond doubt
    concluded: Array  # whether the incumbent has had its final evaluations

    @property
    def incumbent(self) -> Racers:
        return take(self.racers, INCUMBENT)

    @property
    def noise(self) -> Array:
        return jnp.sqrt(self.variance)
