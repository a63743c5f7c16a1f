"""A quasi-Newton search that needs only values."""

import os
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxswarm.core.algorithm import Algorithm, State
from jaxswarm.core.box import clamp
from jaxswarm.core.evaluation import examine
from jaxswarm.core.fields import count, number
from jaxswarm.core.fitness import Fitness
from jaxswarm.core.ledger import Ledger
from jaxswarm.core.linear import product, solution
from jaxswarm.core.problem import Problem, columns_of, starts_of, with_columns
from jaxswarm.core.pytree import select, take
from jaxswarm.core.quadratic import Slopes, best_step, with_margin
from jaxswarm.core.random import Draw
from jaxswarm.core.settling import Tolerance, Verdict
from jaxswarm.core.space import movable
from jaxswarm.operators.differences import Probes, decoupled

T = lambda n, d: float(os.environ.get(n, d))

_TRIALS = 4  # along the line, in one step
_FAILURES = 2  # steps in a row without a gain, which end the search


class QuasiNewtonState(State):
    """The first row of `x` is the search's point. The model measures lengths in widths of the box."""

    hessian: Array
    slope: Array  # at the point before
    move: Array  # from there
    gain: Array  # of that move; infinite before the first
    pace: Array  # the gain of a recent step
    radius: Array  # the longest move to try
    failures: Array
    multipliers: Array | None  # of the constraints
    penalties: Array | None


class _Model(NamedTuple):
    hessian: Array
    slope: Array
    limits: Slopes | None
    here: Fitness
    rounding: Array  # of a value


class _Trial(NamedTuple):
    x: Array
    fitness: Fitness
    merit: Array


class QuasiNewton(Algorithm[QuasiNewtonState]):
    """BFGS with slopes from differences, for a smooth `f` with up to a few hundred coordinates.

    A step evaluates one batch of probes, and then up to four points along a line. The probes are on
    one side, and on both where that is not exact enough. With constraints it is sequential quadratic
    programming. It starts at `x0`, or else at the best of its first population, and ends with
    `CONVERGED` at a local minimum. Integer coordinates stay as they are.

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
    radius: ArrayLike = number(T("RAD", 0.3), least=1e-30)

    _can_relax = False

    def most_evals_per_step(self, dim: int) -> int:
        return 2 * dim + 1 + _TRIALS

    def start(self, problem: Problem, first: State, draw: Draw) -> QuasiNewtonState:
        rows, now = jnp.arange(len(first.x), dtype=jnp.int32), first.ledger.now
        given = first.fitness.only(rows < starts_of(problem))
        best = select((given.value < jnp.inf).any(), given, first.fitness).argbest()
        x, fitness = take((first.x, first.fitness), rows.at[best].set(0).at[0].set(best))
        zeros, columns = jnp.zeros_like(x[0]), columns_of(with_columns(problem))
        weights = jnp.zeros(columns, x.dtype) if columns else None
        return QuasiNewtonState(
            *(first.ledger, x, fitness, jnp.diag(zeros + 1), zeros, zeros),
            *(now(jnp.inf), now(jnp.inf), now(self.radius), jnp.int32(0), weights, weights),
        )

    def move(self, problem: Problem, state: QuasiNewtonState, draw: Draw) -> QuasiNewtonState:
        model, ledger = _measured(problem, state)
        x, unit, eps = state.x[0], _unit(problem), jnp.finfo(state.x.dtype).eps
        search = _along_the_line if model.limits is None else _along_the_constraints
        state, start, found = search(problem, state.replace(ledger=ledger), model)

        move, gain = (found.x - x) / unit, jnp.nan_to_num(start.merit - found.merit)
        length, is_first = jnp.abs(move).max(), state.gain == jnp.inf
        gains = (gain > 2 * model.rounding) & (length > eps**2)
        failures = jnp.where(gains, 0, state.failures + 1)
        return state.replace(
            ledger=state.ledger.replace(converged=failures >= _FAILURES),
            x=state.x.at[0].set(found.x),
            fitness=select(jnp.arange(len(state.x)) == 0, _as_row(found.fitness), state.fitness),
            hessian=model.hessian,
            move=move,
            gain=jnp.where(gains | is_first, gain, state.gain / 1e4),
            pace=jnp.where(is_first, gain, state.pace + (gain - state.pace) / 4),
            radius=jnp.where(
                gains, clamp(T("GROW", 4) * length, state.radius / 2, 1.0), state.radius / 10
            ),
            failures=failures,
        )

    def _verdict(self, problem: Problem, state: QuasiNewtonState, tolerance: Tolerance) -> Verdict:
        """It has settled when its recent steps together gain much less than the tolerance."""
        best = state.ledger.best
        is_feasible = True if best.violation is None else best.violation == 0
        settled = state.ledger.converged | (100 * state.pace <= tolerance.around(best.value))
        worst = jnp.where(state.fitness.value < jnp.inf, state.fitness.value, -jnp.inf).max()
        is_usable = is_feasible & (best.value < jnp.inf)
        return Verdict(
            settled & is_usable, state.ledger.best_x, best.value, worst, jnp.int32(0), jnp.int32(1)
        )


def _as_row(fitness: Fitness) -> Fitness:
    return Fitness(
        fitness.value[None], None if fitness.violation is None else fitness.violation[None]
    )


def _unit(problem: Problem) -> Array:
    return jnp.where(movable(problem), problem.box.first_width, 1)


def _ways(problem: Problem, x: Array) -> tuple[Array, Array]:
    """To the lower and to the upper wall."""
    box, unit, is_free = problem.box, _unit(problem), movable(problem)
    return (x - box.lower) / unit * is_free.astype(x.dtype), (
        box.upper - x
    ) / unit * is_free.astype(x.dtype)


def _has_value(fitness: Fitness) -> Array:
    """There is none where `constraints_first` has skipped `f`."""
    return jnp.abs(fitness.value) < jnp.finfo(fitness.value.dtype).max


def _measured(problem: Problem, state: QuasiNewtonState) -> tuple[_Model, Ledger]:
    """Probe around the point, and bring the model up to date."""
    x, here, unit = state.x[0], take(state.fitness, 0), _unit(problem)
    eps, is_first, is_free = jnp.finfo(x.dtype).eps, state.gain == jnp.inf, movable(problem)
    grain = eps * jnp.maximum(jnp.abs(x) / unit, eps**0.5)
    rounding = eps * jnp.where(_has_value(here), jnp.abs(here.value), 0) + product(
        jnp.abs(state.slope), grain
    )
    is_careful = (
        is_first
        | (state.failures > 0)
        | (state.ledger.steps % int(T("PERIOD", 1000)) == 0)
        | problem.constrained
    )
    is_careful |= state.gain < T("FINE", 1e3) * rounding
    reach = jnp.sqrt(
        jnp.where(
            is_careful,
            400 * rounding + T("TC", 1e-4) * state.gain,
            16 * rounding + T("TF", 1e-8) * state.gain,
        )
    )
    probes = Probes.around(state.hessian, *_ways(problem, x), reach, 16 * grain)
    rows = problem.box.clip(jnp.concatenate([x + unit * probes.offsets, x[None]]))
    wanted = jnp.concatenate([is_free, is_free & is_careful, jnp.full(1, problem.constrained)])
    fitness, excess, ledger = examine(problem, state.ledger, rows, wanted)

    usable = _has_value(fitness)[:-1] & _has_value(here)
    along, bend = probes.fitted(fitness.value[:-1] - here.value, usable, 1)
    slope = pull = product(probes.factor, along)
    limits = None
    if excess is not None and state.multipliers is not None:
        turn, bends = probes.fitted((excess[:-1] - excess[-1]).T, fitness.value[:-1] < jnp.inf, 0)
        limits = with_margin(Slopes(excess[-1], product(turn, probes.factor.T)), x / unit)
        pull, bend = (
            slope + product(state.multipliers, limits.jacobian),
            bend + product(state.multipliers, bends),
        )
        along = product(probes.directions, pull)

    # A direction without curvature gets enough to keep its move within the radius.
    least = jnp.abs(along) * jnp.abs(probes.directions).max(1) / state.radius
    blur = 4 * rounding / probes.near**2
    bend = jnp.where(is_first | (blur < 0.25), jnp.maximum(jnp.abs(bend), least), 1)
    bend = jnp.where(is_careful & is_free & (bend > 0) & (bend < jnp.inf), bend, 1)
    bend = jnp.where(is_first, bend, clamp(bend, T("LO", 1e-2), 1 / T("LO", 1e-2)))
    hessian = product(probes.factor * bend, probes.factor.T)
    hessian = _updated(
        hessian, state.move, pull - state.slope, 0.2 if problem.constrained else T("DAMP", 0.02)
    )
    hessian = jnp.where(
        jnp.isfinite(hessian).all() & (jnp.diag(hessian) > 0).all(), hessian, state.hessian
    )
    return _Model(hessian, jnp.nan_to_num(slope), limits, here, rounding), ledger


def _updated(hessian: Array, move: Array, change: Array, least: float) -> Array:
    """By BFGS. The curvature along the move falls at most to the share `least` (Powell, 1978)."""
    foretold = product(hessian, move)
    before, found = product(move, foretold), product(move, change)
    trust = jnp.where(found < least * before, (1 - least) * before / (before - found), 1)
    change = foretold + trust * (change - foretold)
    new = (
        hessian
        + jnp.outer(change, change / product(move, change))
        - jnp.outer(foretold, foretold / before)
    )
    return jnp.where((before > 0) & jnp.isfinite(new).all(), new, hessian)


def _next_length(length: Array, rise: Array, descent: Array) -> Array:
    """The minimum of the parabola with this slope at 0, and this rise at `length`."""
    bend = rise - descent * length
    share = jnp.where(bend > 0, -descent * length / (2 * bend), jnp.where(rise < 0, jnp.inf, 0))
    return length * clamp(share, 0.1, T("EXT", 6.0))


def _along_the_line(
    problem: Problem, state: QuasiNewtonState, model: _Model
) -> tuple[QuasiNewtonState, _Trial, _Trial]:
    x, unit, (below, above) = state.x[0], _unit(problem), _ways(problem, state.x[0])
    way = jnp.where(model.slope > 0, below, above)
    # A coordinate that would pass its wall anyway goes there on its own.
    is_held = way <= jnp.minimum(jnp.abs(model.slope) / jnp.diag(model.hessian), 1e-3)
    step = -solution(decoupled(model.hessian, is_held), model.slope)
    step = jnp.where(jnp.where(step < 0, below, above) > 0, jnp.nan_to_num(step), 0)
    step /= jnp.maximum(jnp.abs(step).max() / state.radius, 1)
    start = _Trial(x, model.here, model.here.value)

    def attempt(_: Array, now: tuple[Any, ...]) -> tuple[Any, ...]:
        ledger, best, length, is_going = now
        point = problem.box.clip(x + unit * length * step)
        is_going &= (point != best.x).any()
        fitness, _, ledger = examine(problem, ledger, point[None], is_going[None])
        trial = _Trial(point, take(fitness, 0), fitness.value[0])
        descent = product(model.slope, (point - x) / unit) / length
        following = _next_length(length, trial.merit - start.merit, descent)
        is_better = trial.merit < best.merit
        is_near = jnp.abs(jnp.log(following / length)) < T("NEAR", 0.4)
        is_going &= jnp.where(is_better, ~is_near, best.merit == start.merit)
        return ledger, select(is_better, trial, best), following, is_going

    first = (state.ledger, start, jnp.ones((), x.dtype), jnp.bool_(True))
    ledger, best, _, _ = lax.fori_loop(0, _TRIALS, attempt, first)
    return state.replace(ledger=ledger, slope=model.slope), start, best


def _along_the_constraints(
    problem: Problem, state: QuasiNewtonState, model: _Model
) -> tuple[QuasiNewtonState, _Trial, _Trial]:
    """Each trial after the first bends back to the constraints, by what that one missed them."""
    limits, x, unit, ways = model.limits, state.x[0], _unit(problem), _ways(problem, state.x[0])
    assert limits is not None and state.penalties is not None
    below, above = (jnp.minimum(way, state.radius) for way in ways)
    plan = best_step(model.hessian, model.slope, limits, -below, above)
    penalties = jnp.maximum(2 * plan.multipliers, state.penalties / 2 + plan.multipliers)
    margin = with_margin(Slopes(jnp.zeros_like(limits.excess), limits.jacobian), x / unit).excess

    def merit_of(fitness: Fitness, excess: Array) -> Array:
        value = jnp.where(_has_value(model.here), fitness.value, 0)
        merit = value + product(penalties, jnp.where(excess > 0, excess, 0))
        return jnp.where(fitness.value < jnp.inf, merit, jnp.inf)

    start = _Trial(x, model.here, merit_of(model.here, limits.excess))

    def attempt(turn: Array, now: tuple[Any, ...]) -> tuple[Any, ...]:
        ledger, best, bend = now
        length = jnp.array([1, 1, 0.3, 0.05], x.dtype)[turn]
        step = length * plan.step + length**2 * bend
        point = problem.box.clip(x + unit * jnp.where(movable(problem), step, 0))
        is_going = (best.merit == start.merit) | ((turn == 1) & (best.fitness.violation > 0))
        fitness, excess, ledger = examine(
            problem, ledger, point[None], (is_going & (point != best.x).any())[None]
        )
        assert excess is not None
        fitness, excess = take(fitness, 0), excess[0] + margin
        trial = _Trial(point, fitness, merit_of(fitness, excess))
        correction = plan.correction(excess - limits.excess - product(limits.jacobian, step))
        correction /= jnp.maximum(jnp.abs(correction).max() / jnp.abs(plan.step).max(), 1)
        bend = jnp.where(turn == 0, jnp.nan_to_num(correction), bend)
        return ledger, select(trial.merit < best.merit, trial, best), bend

    ledger, best, _ = lax.fori_loop(0, _TRIALS, attempt, (state.ledger, start, jnp.zeros_like(x)))
    slope = model.slope + product(plan.multipliers, limits.jacobian)
    state = state.replace(
        ledger=ledger, slope=slope, multipliers=plan.multipliers, penalties=penalties
    )
    return state, start, best
