"""The evolution strategy of Salimans and others, which follows an estimated gradient."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.core import points
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.box import Box
from jaxswarm.core.evaluation import evaluate
from jaxswarm.core.fields import coefficient, count, optimizer
from jaxswarm.core.fitness import Fitness
from jaxswarm.core.linear import product
from jaxswarm.core.platforms import apart
from jaxswarm.core.problem import Problem, situation_of
from jaxswarm.core.pytree import PyTree, take
from jaxswarm.core.random import Draw
from jaxswarm.core.schedules import Coefficient, geometric
from jaxswarm.core.state import State
from jaxswarm.operators.selection import is_drowned

_WIDENING, _WIDEST = 1.1, 0.5


class OpenESState(State):
    mean: Array
    move: Array  # its last one
    boost: Array  # of sigma, where the samples tie or noise hides their differences
    memory: PyTree  # the optimizer's state

    def _centre(self) -> Array:
        return self.mean


class OpenES(Algorithm[OpenESState]):
    """Estimates the gradient from mirrored samples around one point, and follows it.

    Its time and memory grow only in proportion to the dimension, so it suits thousands of weights.
    It starts at `x0`, and searches one valley. The estimate uses the ranks of the values. One pair
    of samples lies along the last move, so that points close to the mean are among the results.

    Args:
        population: The samples of a step. If it is odd, one of them is the mean itself.
        sigma: Their standard deviation, in widths of the box. It is raised for as long as the
            samples tie, or noise hides their differences.
        rate: The learning rate of the default optimizer, Adam, in units of `sigma`.
        optimizer: Any optax optimizer. It sees points as pytrees, and works in the problem's units.

    Example:
        >>> import jax, optax, jaxswarm as js
        >>> f, x0 = lambda x: ((x - 1) ** 2).mean(), jax.numpy.zeros(500)
        >>> algo = js.OpenES(optimizer=optax.adam(0.02))
        >>> bool(js.run(algo, f, jax.random.key(0), x0=x0).value < 0.01)
        True

    Reference:
        Salimans, Ho, Chen, Sidor and Sutskever (2017).
    """

    population: int = count(64, least=4)
    sigma: Coefficient = coefficient(geometric(0.15, 0.003), least=1e-30)
    rate: Coefficient = coefficient(geometric(0.5, 0.2))
    optimizer: Any = optimizer()

    def _optimizer(self) -> Any:
        import optax

        return optax.scale_by_adam() if self.optimizer is None else self.optimizer.item

    def _shaped(self, problem: Problem, x: Array) -> PyTree:
        return x if self.optimizer is None else points.unflatten(x, problem.lower)

    def start(self, problem: Problem, first: State, draw: Draw) -> OpenESState:
        mean = first.x[0]
        memory = self._optimizer().init(self._shaped(problem, mean))
        return OpenESState(
            **vars(first),
            mean=mean,
            move=jnp.zeros_like(mean),
            boost=first.ledger.now(1),
            memory=memory,
        )

    def move(self, problem: Problem, state: OpenESState, draw: Draw) -> OpenESState:
        box, now, (size, dim) = problem.box, state.ledger.now, state.x.shape
        pairs, own, spread = (
            size // 2 - 1,
            draw.aside(),
            now(self.sigma) * state.boost * _width(box),
        )
        z = apart(lambda: own.after(0).normal((pairs * dim,))).reshape(pairs, dim)
        near = jnp.stack([state.move, -state.move, jnp.zeros_like(state.move)][: size - 2 * pairs])
        x = box.clip(state.mean + jnp.concatenate([spread * z, -spread * z, near / 2]))
        fitness, ledger = evaluate(problem, state.ledger, x)

        slope = product(_contrasts(take(fitness, slice(2 * pairs)))[None], z)[0] / (2 * pairs)
        if self.optimizer is not None:
            slope = jnp.where(spread > 0, slope / spread, 0)
        with jax.numpy_dtype_promotion("standard"):
            change, memory = self._optimizer().update(
                self._shaped(problem, slope), state.memory, self._shaped(problem, state.mean)
            )
        change = jnp.nan_to_num(points.flatten(change).astype(x.dtype))
        if self.optimizer is None:
            change *= -now(self.rate) * spread
        mean = box.clip(state.mean + change)
        boost = state.boost * jnp.where(
            is_drowned(fitness, situation_of(problem).noise), _WIDENING, 1 / _WIDENING
        )
        boost = jnp.maximum(jnp.minimum(boost, _WIDEST / now(self.sigma)), 1)
        return OpenESState(ledger, x, fitness, mean, mean - state.mean, boost, memory)


def _width(box: Box) -> Array:
    """The first one, widened alike in all coordinates as the search leaves its start behind."""
    if box.window is None:
        return box.width
    growth = jnp.where(box.first_width > 0, box.width / box.first_width, 1).mean()
    return jnp.minimum(box.first_width * growth, box.upper - box.lower)


def _contrasts(fitness: Fitness) -> Array:
    """By how much each sample ranks behind its mirror image, from -1 to 1; 0 on a tie."""
    half = len(fitness.value) // 2
    ranks = fitness.ranks().astype(fitness.value.dtype) / (2 * half - 1)
    one, other = take(fitness, slice(half)), take(fitness, slice(half, None))
    return jnp.where(one.beats(other) | other.beats(one), ranks[:half] - ranks[half:], 0)
