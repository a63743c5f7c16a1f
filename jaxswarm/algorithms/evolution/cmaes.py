"""The covariance matrix adaptation evolution strategy."""

import math

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.core import samples
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.box import Box
from jaxswarm.core.evaluation import evaluate
from jaxswarm.core.fields import choice, count, number
from jaxswarm.core.fitness import Fitness, order_of
from jaxswarm.core.ledger import Ledger
from jaxswarm.core.problem import Problem, situation_of
from jaxswarm.core.pytree import select, take
from jaxswarm.core.random import Draw
from jaxswarm.core.space import are_level
from jaxswarm.core.state import State
from jaxswarm.operators import folding, selection
from jaxswarm.operators.covariance import Gaussian, Rates

LARGEST_FULL = 100  # dimensions; a full covariance costs D^3 in each step
_WIDENING, _WIDEST_FOR_NOISE = 1.1, 0.2
_NARROWING = 0.7  # in each step whose samples all miss the place where `f` has values
_WIDE, _LEAST_PLATEAU = 0.4, 0.01  # standard deviations, in widths


class CMAESState(State):
    mean: Array
    gaussian: Gaussian  # in widths of the box
    flat: Array  # steps in a row in which the samples were as good as equal


class CMAES(Algorithm[CMAESState]):
    """Samples a normal distribution, and moves and reshapes it towards the better samples.

    It has active (negative) updates, starts at the best point of the first population, and folds
    samples smoothly into the box. It ends with `CONVERGED` once the samples no longer differ.
    If `f` fails at all of them, it narrows around its best point, or widens while it has none.

    Args:
        population: By default `4 + 3 ln D`. A larger one copes better with many local minima.
        sigma: The first standard deviation, in widths of the box.
        covariance: "full", "diagonal", or "auto" for full up to 100 dimensions.

    Example:
        >>> import jax, jaxswarm as js
        >>> result = js.run(js.CMAES(), js.problems.sphere(5), jax.random.key(0), target=1e-8)
        >>> js.Status(int(result.status)).name
        'TARGET'

    Reference:
        Hansen and Ostermeier (2001), with the defaults of Hansen's tutorial (2016).
    """

    population: int | None = count(None, least=2)
    sigma: ArrayLike = number(0.2, least=1e-30)
    covariance: str = choice("auto", ["auto", "full", "diagonal"])

    _least_rows = 4

    def size(self, dim: int) -> int:
        return self.population or 4 + int(3 * math.log(dim))

    def _diagonal(self, dim: int) -> bool:
        return self.covariance == "diagonal" or (self.covariance == "auto" and dim > LARGEST_FULL)

    def start(self, problem: Problem, first: State, draw: Draw) -> CMAESState:
        dim, ledger = problem.dim, first.ledger
        mean = folding.unfolded(problem.box, take(first.x, first.fitness.argbest()))
        gaussian = Gaussian.round(ledger.now(self.sigma), dim, self._diagonal(dim))
        return CMAESState(**vars(first), mean=mean, gaussian=gaussian, flat=jnp.int32(0))

    def move(self, problem: Problem, state: CMAESState, draw: Draw) -> CMAESState:
        box, dim, size = problem.box, problem.dim, self._evals_per_agent * len(state.x)
        z = samples.drawn(draw, size, dim)
        x = folding.folded(box, state.gaussian.points(z, state.mean, box.first_width))
        fitness, ledger = evaluate(problem, state.ledger, x)

        rates = Rates.of(dim, size, self._diagonal(dim))
        ranks = fitness.ranks()
        gaussian, move = state.gaussian.adapted(rates, z, ranks)
        widest = gaussian.deviations.max()
        sound = widest < jnp.inf  # rounding can break the factor of a degenerate distribution
        sigma = gaussian.sigma / jnp.maximum(_share_of_box(box, gaussian), 1)
        noise = situation_of(problem).noise
        if noise is not None:  # ranks by luck would let it shrink for good
            sigma *= jnp.where(
                selection.is_drowned(fitness, noise) & (widest < _WIDEST_FOR_NOISE), _WIDENING, 1
            )
        gaussian, mean = gaussian.replace(sigma=sigma), state.mean + move * box.first_width
        is_astray, goes_back = _astray(problem, ledger, fitness, widest)
        change = jnp.where(goes_back, _NARROWING, jnp.where(is_astray & (widest < _WIDE), 2, 1))
        kept = state.gaussian.replace(sigma=state.gaussian.sigma * ledger.now(change))
        gaussian = select(sound & ~is_astray, gaussian, kept)
        mean = jnp.where(goes_back, folding.unfolded(box, ledger.best_x), mean)

        flat = jnp.where(fitness.is_flat() & ~goes_back, state.flat + 1, 0)
        converged = (
            (flat >= 10 + 10 * dim // size) | ~sound | (widest < jnp.finfo(x.dtype).eps ** 2)
        )
        mean, sign = folding.mirrored_home(box, mean)
        ledger = ledger.replace(converged=converged)
        if size > len(state.x):
            x, fitness = take((x, fitness), order_of(ranks)[: len(state.x)])
        return CMAESState(ledger, x, fitness, mean, gaussian.mirrored(sign), flat)


def _astray(problem: Problem, ledger: Ledger, samples: Fitness, size: Array) -> tuple[Array, Array]:
    """Whether all the samples have missed where `f` varies, and whether such a place is known.

    Their ranks then say nothing. Tiny samples also tie by rounding, which is no plateau.
    """
    least = samples.value.min()
    is_behind = ledger.best.value < least
    is_on_a_plateau = are_level(problem, samples.value) & is_behind & (size > _LEAST_PLATEAU)
    is_astray = (least == jnp.inf) | is_on_a_plateau
    return is_astray, is_astray & is_behind


def _share_of_box(box: Box, gaussian: Gaussian) -> Array:
    """The largest standard deviation, as a share of the room between the walls."""
    if box.window is None:
        return gaussian.deviations.max()
    room = box.upper - box.lower
    return (gaussian.deviations * jnp.where(room > 0, box.first_width / room, 1)).max()
