"""A quasi-Newton search that needs only values."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.algorithms.local import drift, survey
from jaxswarm.algorithms.local.curvature import first_hessian
from jaxswarm.algorithms.local.feasible_path import MOST_TRIALS, within_the_constraints
from jaxswarm.algorithms.local.guarded import is_guarded
from jaxswarm.algorithms.local.lines import along_the_constraints, along_the_line
from jaxswarm.algorithms.local.model import FARTHEST, measured
from jaxswarm.algorithms.local.state import (
    QuasiNewtonState,
    is_at_a_wall,
    may_climb,
    moved_to,
    unit_of,
)
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.box import clamp
from jaxswarm.core.fields import count, number
from jaxswarm.core.fitness import Fitness
from jaxswarm.core.problem import Problem, situation_of
from jaxswarm.core.pytree import select, take
from jaxswarm.core.random import Draw
from jaxswarm.core.settling import Tolerance, Verdict, has_feasible_value, worst_feasible
from jaxswarm.core.situating import with_columns
from jaxswarm.core.space import movable, snapped
from jaxswarm.core.state import State

_FAILURES = 2  # steps in a row without a gain, which end it; twice that with constraints
_MOST_FAILURES = 8  # with climbs, or at a wall
_LEAST_WITH_NOISE = 0.05  # the radius, in widths


class QuasiNewton(Algorithm[QuasiNewtonState]):
    """BFGS with slopes from differences, for a smooth `f` with up to a few thousand coordinates.

    A step evaluates one batch of probes, and then up to four points along a line. The probes are
    on one side, and on both where that is not exact enough. With constraints it is sequential
    quadratic programming. It starts at `x0`, or else at the best of its first population, and ends
    with `CONVERGED` at a local minimum, unless `f` is noisy. Integer coordinates stay as they are.
    With no `x0` and no constraints its first probes are long, so that small ripples do not hold it.
    In float32, where rounding hides a gain, it first climbs a little to learn the valley's shape.
    If `f` fails at all its first points, it samples the box until it finds a value.
    Where values jitter by more than their rounding, as a solver's do, it lengthens its probes.
    With `constraints_first` it probes from inside the constraints, and moves each trial back until
    it meets them, which takes up to 16 points. Above 300 dimensions and without constraints, it
    keeps its last 30 moves in place of a matrix (L-BFGS).

    Args:
        population: The number of first points.
        radius: The longest first move, in widths of the box.

    Example:
        >>> import jax, jaxswarm as js
        >>> problem = js.problems.rosenbrock(2)
        >>> result = js.run(js.QuasiNewton(), problem, jax.random.key(0), x0=[-1.2, 1])
        >>> bool(result.value < 1e-8), bool(result.evals < 500)
        (True, True)

    Reference:
        Nocedal and Wright (2006), with the conjugate differences of Coope (1987) and the penalties
        of Powell (1978).
    """

    population: int = count(4, least=1)
    radius: ArrayLike = number(0.3, least=1e-30)

    _can_relax = False

    def most_evals_per_step(self, dim: int) -> int:
        return 3 * dim + 1 + MOST_TRIALS

    def start(self, problem: Problem, first: State, draw: Draw) -> QuasiNewtonState:
        rows, now = jnp.arange(len(first.x), dtype=jnp.int32), first.ledger.now
        best = first_row_of(problem, first.fitness)
        x, fitness = take((first.x, first.fitness), rows.at[best].set(0).at[0].set(best))
        zeros, columns = jnp.zeros_like(x[0]), situation_of(with_columns(problem)).columns
        weights = jnp.zeros(columns, x.dtype) if columns else None
        is_plain = not (problem.constrained or problem.noisy)
        has_start = situation_of(problem).starts > 0
        return QuasiNewtonState(
            *(first.ledger, x, fitness, first_hessian(problem, zeros + 1), zeros, zeros),
            *(now(jnp.inf), now(jnp.inf), now(self.radius), jnp.int32(0), weights, weights),
            is_adrift=drift.begins(problem, fitness, is_chosen=has_start),
            losses=now(0),
            height=now(0) if is_plain and x.itemsize < 8 else None,
            jitter=None if problem.noisy else now(0),
            survey=now(0 if has_start else survey.FIRST_LENGTH) if is_plain else None,
        )

    def move(self, problem: Problem, state: QuasiNewtonState, draw: Draw) -> QuasiNewtonState:
        model, ledger = measured(problem, state, draw.aside())
        x, unit, eps = state.x[0], unit_of(problem), jnp.finfo(state.x.dtype).eps
        search = along_the_line if model.limits is None else along_the_constraints
        most_gain = None
        if is_guarded(problem):
            search, most_gain = within_the_constraints, jnp.inf
        before = state
        state, start, on_line = search(problem, state.replace(ledger=ledger), model)
        found = survey.best_seen(state, on_line)

        move = (found.x - x) / unit
        gain = jnp.nan_to_num(start.merit - found.merit, posinf=most_gain)
        if state.height is not None:  # only what lies below its lowest value is a gain
            height = state.height - gain
            state, gain = state.replace(height=jnp.maximum(height, 0)), jnp.maximum(-height, 0)
        length, is_first = jnp.abs(move).max(), state.gain == jnp.inf
        gains = (gain > 2 * model.rounding) & (length > eps**2)
        widest = jnp.maximum((problem.box.width / unit * movable(problem).astype(x.dtype)).max(), 1)
        failures = jnp.where(gains, 0, state.failures + 1)
        radius = jnp.where(gains, clamp(4 * length, state.radius / 2, widest), state.radius / 10)
        is_over = failures >= _FAILURES * (1 + problem.constrained)
        if state.height is not None:  # it needs room to come down again
            climbs = may_climb(state)
            radius = jnp.where(climbs & ~gains, jnp.maximum(radius, 4 * length), radius)
            is_over = jnp.where(climbs, failures >= _MOST_FAILURES, is_over)
        # A long move ends at a wall, and long probes from there can step over the minimum.
        is_walled = is_at_a_wall(problem, x)
        looks_closer = is_over & is_walled & model.is_coarse
        looks_closer &= failures < _MOST_FAILURES
        radius, is_over = jnp.where(looks_closer, radius / 100, radius), is_over & ~looks_closer
        if situation_of(problem).noise is not None:  # a step that shows no gain may only be unlucky
            radius, is_over = jnp.maximum(radius, _LEAST_WITH_NOISE), jnp.bool_(False)
        scale = jnp.where(gains | is_first, gain, state.gain / 1e4)  # which sets the next probes
        if not problem.constrained:  # or they would go from the longest straight to the shortest
            felt = FARTHEST * jnp.abs(model.slope).max()
            scale = jnp.where(is_first & is_walled & ~gains, felt, scale)
        state = moved_to(state, found.x[None], found.fitness).replace(
            ledger=state.ledger.replace(converged=is_over),
            hessian=model.hessian,
            move=move,
            losses=state.losses + (model.losses - state.losses) / 4,
            gain=scale,
            pace=jnp.where(is_first, gain, state.pace + (gain - state.pace) / 4),
            radius=radius,
            failures=failures,
        )
        state = survey.continued(
            before, state, model, (on_line.x - x) / unit, start.merit - on_line.merit
        )
        shrinkage = jnp.abs(found.merit / start.merit)
        state = self._allowing_for_jitter(before, state, model.jitter, shrinkage)
        return drift.continued(before, state)

    def _allowing_for_jitter(
        self, before: QuasiNewtonState, state: QuasiNewtonState, seen: Array, shrinkage: Array
    ) -> QuasiNewtonState:
        """A step that was lost in jitter is no failure. Known jitter shrinks with the value."""
        if state.jitter is None:
            return state
        kept = jnp.maximum(state.jitter, 0) * jnp.where(shrinkage < 1, shrinkage, 1)
        again = state.replace(
            ledger=state.ledger.replace(converged=jnp.bool_(False)),
            move=jnp.zeros_like(state.move),
            gain=before.gain,
            radius=jnp.where(seen > 0, self.radius, before.radius),
            failures=jnp.where(seen > 0, 0, jnp.minimum(state.failures, before.failures)),
            jitter=seen,
        )
        return select(seen == 0, state.replace(jitter=kept), again)

    def _verdict(self, problem: Problem, state: QuasiNewtonState, tolerance: Tolerance) -> Verdict:
        """It has settled when its recent steps together gain much less than the tolerance."""
        best = state.ledger.best
        settled = state.ledger.converged | (100 * state.pace <= tolerance.around(best.value))
        is_usable, worst = has_feasible_value(best), worst_feasible(state.fitness)
        x = snapped(problem, state.ledger.best_x)
        return Verdict(settled & is_usable, x, best.value, worst, jnp.int32(0), jnp.int32(1))


def first_row_of(problem: Problem, fitness: Fitness) -> Array:
    """Where to start in a first population: at the best of `x0`, or else at the best of all."""
    given = fitness.only(jnp.arange(len(fitness.value)) < situation_of(problem).starts)
    return select((given.value < jnp.inf).any(), given, fitness).argbest()
