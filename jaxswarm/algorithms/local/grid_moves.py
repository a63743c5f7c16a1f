"""Two searches for better whole numbers without constraints: a batch of probes, and some trials."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.algorithms.local.differences import Probes
from jaxswarm.algorithms.local.grid_probes import (
    MOST_FOR_PAIRS,
    Found,
    are_elsewhere,
    differ,
    in_pairs,
    probes_at,
    rises_over,
    ties_of,
)
from jaxswarm.algorithms.local.rounding import best_whole_step
from jaxswarm.core.evaluation import examine
from jaxswarm.core.fitness import Fitness
from jaxswarm.core.ledger import Ledger
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import join, take
from jaxswarm.core.random import Draw
from jaxswarm.core.space import snapped, whole_mask
from jaxswarm.core.state import State

_LENGTHS = (1, 0.5, 0.25)  # of the trials along the axes
_DAMPINGS = (0, 0.01, 0.1, 1)  # what is added to each curvature, relatively, for a trial by pairs
_ROUNDINGS = 64  # from which each of those is chosen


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
    probes, wanted = probes_at(problem, x, jnp.zeros_like(x))
    rows = problem.box.clip(x + probes.offsets)
    fitness, _, ledger = examine(problem, state.ledger, rows, wanted, pieces=2)
    rises = rises_over(here, fitness)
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
    probes, wanted = probes_at(problem, x, float(jnp.finfo(x.dtype).eps) ** 0.2 * box.first_width)
    offsets, wanted = join((probes.offsets, wanted), in_pairs(probes, wanted))
    rows = box.clip(x + offsets)
    fitness, _, ledger = examine(problem, state.ledger, rows, wanted)

    unit = jnp.where(wanted[:dim], probes.near, 1)
    probes = probes._replace(near=probes.near / unit, far=probes.far / unit)
    hessian, slope = _quadratic(probes, rises_over(take(state.fitness, 0), fitness))
    noise = draw.normal((_ROUNDINGS, dim)) * jnp.linspace(0, 1, _ROUNDINGS, dtype=x.dtype)[:, None]

    def allowed(steps: Array) -> Array:
        return (snapped(problem, box.clip(x + unit * steps)) - x) / unit

    def step(damping: Array) -> Array:
        damped = hessian + damping * jnp.diag(jnp.diag(hessian))
        return unit * best_whole_step(damped, slope, allowed, whole_mask(problem), noise)

    steps = jax.vmap(step)(jnp.asarray(_DAMPINGS, x.dtype))
    return _with_trials(problem, ledger, x, steps, (rows, fitness))


def _quadratic(probes: Probes, rises: Array) -> tuple[Array, Array]:
    """Its Hessian and its slope, in units of the near probes and of the largest rise."""
    dim, usable = len(probes.near), jnp.isfinite(rises)
    rises /= jnp.abs(jnp.where(usable, rises, 0)).max()
    ties, rises = ties_of(rises[:dim], rises[2 * dim :]), jnp.where(usable, rises, 0)
    # A coordinate with only two values suits any curvature, and this one keeps the model convex.
    ample = jnp.abs(ties).sum(1) + jnp.abs(rises[:dim])
    slope, bend = probes.fitted(rises[: 2 * dim], usable[: 2 * dim], ample)
    return ties + jnp.diag(jnp.where(bend > 0, bend, jnp.where(ample > 0, ample, 1))), slope


def _with_trials(
    problem: Problem, ledger: Ledger, x: Array, steps: Array, probed: tuple[Array, Fitness]
) -> Found:
    trials = snapped(problem, problem.box.clip(x + steps))
    is_new = differ(problem, trials, join(x[None], trials[:-1])).any(1)
    tried, _, ledger = examine(problem, ledger, trials, is_new & are_elsewhere(problem, trials, x))
    return Found.among(problem, ledger, x, *join(probed, (trials, tried)))
