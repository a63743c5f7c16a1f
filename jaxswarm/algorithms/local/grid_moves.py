"""Two searches for better whole numbers nearby. Each is a batch of probes and a few trials."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.algorithms.local.differences import Probes
from jaxswarm.algorithms.local.rounding import best_whole_step
from jaxswarm.algorithms.local.state import has_value
from jaxswarm.core.evaluation import examine
from jaxswarm.core.fitness import Fitness
from jaxswarm.core.ledger import Ledger
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import join, take
from jaxswarm.core.random import Draw
from jaxswarm.core.space import decoded, next_whole, snapped, whole_mask
from jaxswarm.core.state import State

MOST_FOR_PAIRS = 25  # dimensions
_LENGTHS = (1, 0.5, 0.25)  # of the trials along the axes
_DAMPINGS = (0, 0.01, 0.1, 1)  # what is added to each curvature, relatively, for a trial by pairs
_ROUNDINGS = 64  # from which each of those is chosen


class Found(NamedTuple):
    """One row: the best point that has other whole numbers."""

    ledger: Ledger
    x: Array
    fitness: Fitness


def _halvings(dim: int) -> int:
    return 0 if dim <= MOST_FOR_PAIRS else dim.bit_length() - 1


def _by_the_best(step: Array, rises: Array) -> Array:
    """The step of the half of its coordinates that gain most, of a quarter of them, and so on."""
    moves = step != 0
    ranks = Fitness(jnp.where(moves, jnp.fmin(*jnp.split(rises, 2)), jnp.inf), None).ranks()
    counts = moves.sum(dtype=jnp.int32) >> jnp.arange(1, _halvings(len(step)) + 1, dtype=jnp.int32)
    return jnp.where(ranks < jnp.maximum(counts, 1)[:, None], step, 0)


def evals_along_the_axes(dim: int) -> int:
    return 2 * dim + len(_LENGTHS) + _halvings(dim)


def along_the_axes(problem: Problem, state: State, radius: Array) -> Found:
    """Each whole number that has a better neighbour goes towards the bottom of its parabola."""
    x, here = snapped(problem, state.x[0]), take(state.fitness, 0)
    probes, wanted = _probes(problem, x, jnp.zeros_like(x))
    rows = problem.box.clip(x + probes.offsets)
    fitness, _, ledger = examine(problem, state.ledger, rows, wanted, pieces=2)
    rises = _rises(fitness, here)
    slope, bend = probes.fitted(rises, jnp.isfinite(rises), 0)
    farthest = jnp.maximum(radius * problem.box.width, jnp.abs(probes.near))
    length = jnp.minimum(jnp.where(bend > 0, jnp.abs(slope / bend), jnp.inf), farthest)
    step = jnp.where(fitness.beats(here).reshape(2, -1).any(0), -jnp.sign(slope) * length, 0)
    steps = jnp.asarray(_LENGTHS, x.dtype)[:, None] * step
    if _halvings(problem.dim):  # so many moves at once mostly get in each other's way
        steps = join(steps, _by_the_best(step, rises))
    return _with_trials(problem, ledger, x, steps, (rows, fitness))


def evals_by_pairs(dim: int) -> int:
    return dim * (dim + 3) // 2 + len(_DAMPINGS)


def by_pairs(problem: Problem, state: State, draw: Draw) -> Found:
    """A probe for each pair of axes gives a whole quadratic model, and so a slanted valley."""
    x, dim, box = snapped(problem, state.x[0]), problem.dim, problem.box
    probes, wanted = _probes(problem, x, float(jnp.finfo(x.dtype).eps) ** 0.2 * box.first_width)
    first, second = np.triu_indices(dim, 1)
    rows = box.clip(x + join(probes.offsets, probes.offsets[first] + probes.offsets[second]))
    wanted = join(wanted, wanted[first] & wanted[second])
    fitness, _, ledger = examine(problem, state.ledger, rows, wanted)

    unit = jnp.where(wanted[:dim], probes.near, 1)
    probes = probes._replace(near=probes.near / unit, far=probes.far / unit)
    hessian, slope = _quadratic(probes, _rises(fitness, take(state.fitness, 0)))
    noise = draw.normal((_ROUNDINGS, dim)) * jnp.linspace(0, 1, _ROUNDINGS, dtype=x.dtype)[:, None]

    def allowed(steps: Array) -> Array:
        return (snapped(problem, box.clip(x + unit * steps)) - x) / unit

    def step(damping: Array) -> Array:
        damped = hessian + damping * jnp.diag(jnp.diag(hessian))
        return unit * best_whole_step(damped, slope, allowed, whole_mask(problem), noise)

    steps = jax.vmap(step)(jnp.asarray(_DAMPINGS, x.dtype))
    return _with_trials(problem, ledger, x, steps, (rows, fitness))


def _rises(fitness: Fitness, here: Fitness) -> Array:
    """Of the violation, while there is one, and else of the value. Not finite where unknown."""
    rises = jnp.where(has_value(fitness), fitness.value - here.value, jnp.inf)
    if fitness.violation is None or here.violation is None:
        return rises
    return jnp.where(here.violation > 0, fitness.violation - here.violation, rises)


def _quadratic(probes: Probes, rises: Array) -> tuple[Array, Array]:
    """Its Hessian and its slope, in units of the near probes and of the largest rise."""
    dim, usable = len(probes.near), jnp.isfinite(rises)
    rises = jnp.where(usable, rises, 0)
    rises /= jnp.abs(rises).max()
    first, second = np.triu_indices(dim, 1)
    is_known = usable[2 * dim :] & usable[first] & usable[second]
    pairs = jnp.where(is_known, rises[2 * dim :] - rises[first] - rises[second], 0)
    ties = jnp.zeros((dim, dim), rises.dtype).at[first, second].set(pairs, unique_indices=True)
    ties += ties.T
    # A coordinate with only two values suits any curvature, and this one keeps the model convex.
    ample = jnp.abs(ties).sum(1) + jnp.abs(rises[:dim])
    slope, bend = probes.fitted(rises[: 2 * dim], usable[: 2 * dim], ample)
    return ties + jnp.diag(jnp.where(bend > 0, bend, jnp.where(ample > 0, ample, 1))), slope


def _differ(problem: Problem, x: Array, other: Array) -> Array:
    """Coordinate by coordinate, as `f` sees them."""
    return decoded(problem, x) != decoded(problem, other)


def _probes(problem: Problem, x: Array, length: Array) -> tuple[Probes, Array]:
    """At this `length` or at the next whole number, and whether there is room for each."""

    def beside(x: Array, sign: Array | int) -> Array:
        place = snapped(problem, problem.box.clip(x + sign * length))
        is_short = whole_mask(problem) & ~_differ(problem, place, x)
        return jnp.where(is_short, next_whole(problem, x, sign), place)

    above, below = beside(x, 1), beside(x, -1)
    has_above, has_below = _differ(problem, above, x), _differ(problem, below, x)
    near = jnp.where(has_above, above, below)
    far = jnp.where(has_above & has_below, below, beside(near, jnp.sign(near - x)))
    wanted = join(has_above | has_below, _differ(problem, far, near))
    eye = jnp.eye(len(x), dtype=x.dtype)
    return Probes(eye, eye, near - x, far - x), wanted


def _with_trials(
    problem: Problem, ledger: Ledger, x: Array, steps: Array, probed: tuple[Array, Fitness]
) -> Found:
    def are_elsewhere(rows: Array) -> Array:
        return (_differ(problem, rows, x) & whole_mask(problem)).any(1)

    trials = snapped(problem, problem.box.clip(x + steps))
    is_new = _differ(problem, trials, join(x[None], trials[:-1])).any(1) & are_elsewhere(trials)
    tried, _, ledger = examine(problem, ledger, trials, is_new)
    rows, fitness = join(probed, (trials, tried))
    fitness = fitness.only(are_elsewhere(rows))
    return Found(ledger, *take((rows, fitness), fitness.argbest()[None]))
