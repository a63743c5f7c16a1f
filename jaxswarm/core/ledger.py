"""The bookkeeping that every state carries: budget, counters, random seed and best point."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.core.belief import Belief
from jaxswarm.core.fitness import Fitness
from jaxswarm.core.history import History
from jaxswarm.core.limits import MAX_COUNT, whole
from jaxswarm.core.problem import Problem, situation_of
from jaxswarm.core.pytree import Node, as_array, is_traced, select, static
from jaxswarm.core.random import Draw, fold
from jaxswarm.core.schedules import Coefficient, Schedule
from jaxswarm.core.settling import Settling, Tolerance
from jaxswarm.core.situating import needs_belief
from jaxswarm.core.space import Frame, alters_points, decoded, encoded, flat_bounds

DEFAULT_STEPS = 1000
LEAST_FINAL, MOST_FINAL = 8, 1000  # evaluations at the end of a noisy run; else a twentieth


def counter(name: str, value: Any, least: int) -> Any:
    """A limit on steps or evaluations, as data: a new one never compiles again."""
    if value is None:
        return None
    return as_array(value if is_traced(value) else whole(name, value, least), np.int32)


def checked_target(problem: Problem, target: Any, batch: tuple[int, ...] = ()) -> Any:
    """With the sign of a minimum."""
    if not is_traced(target) and np.asarray(target).dtype.kind not in "iuf":
        raise TypeError(f"target must be a number, not {target!r}")
    if np.shape(target) != batch or (not is_traced(target) and np.isnan(target).any()):
        raise ValueError(f"target must be one number{' for each key' * len(batch)}, not {target}")
    return problem.sign * as_array(target, problem.dtype)


class Budget(Node):
    """When to stop. A rule that is None costs nothing. `target` has the sign of a minimum."""

    steps: Array
    evals: Array | None = None
    target: Array | None = None
    patience: Array | None = None
    tolerance: Tolerance | None = None
    reserve: Array | None = None  # evaluations beyond `evals`, for the end of a noisy run

    @classmethod
    def checked(
        cls, problem: Problem, steps: Any, max_evals: Any, target: Any = None, patience: Any = None
    ) -> "Budget":
        if steps is None:
            steps = DEFAULT_STEPS if max_evals is None else MAX_COUNT
        if target is not None:
            target = checked_target(problem, target)
        steps, evals = counter("steps", steps, 0), counter("max_evals", max_evals, 1)
        reserve = None
        if evals is not None and needs_belief(problem):
            numpy = jnp if is_traced(evals) else np
            reserve = numpy.minimum(numpy.clip(evals // 20, LEAST_FINAL, MOST_FINAL), evals // 2)
            evals, reserve = as_array(evals - reserve, np.int32), as_array(reserve, np.int32)
        return cls(steps, evals, target, counter("patience", patience, 1), None, reserve)


class Best(Node):
    """A ledger's `best`, `best_x` and `best_point`."""

    fitness: Fitness
    x: Array
    point: Array | None


class Ledger(Node):
    """What a run has used and found. Only `evaluate` adds evaluations and improves the best."""

    budget: Budget
    key: Array
    seed: Array  # this step's; derived from `key` and `steps`, and kept so that it is made once
    steps: Array
    evals: Array
    best: Fitness
    best_x: Array  # in the search box
    best_point: Array | None  # as `f` saw it, where repair or rounding makes that differ
    converged: Array
    raised: Array | None  # whether a Python function has ended the run by `StopIteration`
    improved_at: Array | None  # the last step with a gain, if `patience` needs it
    history: History | None
    algorithm: str = static()
    settling: Settling | None = None  # if there is a tolerance
    frame: Frame | None = None  # if a bound is open, or a scale is given
    leeway: Array | None = None  # the violation that is excused, before its schedule shrinks it
    pace: Array | None = None  # within a move, the steps that schedules last, if that is set
    belief: Belief | None = None  # if there is noise; `best` is then only what guides the search
    strict: Best | None = None  # within a step with a leeway, when `best` too may be excused

    @classmethod
    def blank(cls, algorithm: str, problem: Problem, key: Array, budget: Budget) -> "Ledger":
        zero, worst = jnp.int32(0), jnp.full((), jnp.inf, problem.dtype)
        window, seen = situation_of(problem).window, flat_bounds(problem).lower
        corner = encoded(problem, seen) if window is None else window.centre
        seen = seen if window is None else decoded(problem, corner)
        return cls(
            budget=budget,
            key=key,
            seed=fold(key, 0),
            steps=zero,
            evals=zero,
            best=Fitness(worst, worst if problem.constrained else None),
            best_x=corner,
            best_point=seen if alters_points(problem) else None,
            converged=jnp.bool_(False),
            raised=None,
            improved_at=None if budget.patience is None else zero,
            history=None,
            algorithm=algorithm,
            settling=None if budget.tolerance is None else Settling.blank(corner),
        )

    @property
    def progress(self) -> Array:
        """The share of the budget used, or of the algorithm's `schedule_steps`; from 0 to 1."""

        def share(used: Array, allowed: Array) -> Array:
            dtype = self.best_x.dtype
            return used.astype(dtype) / jnp.maximum(allowed, 1).astype(dtype)

        if self.pace is not None:
            return jnp.minimum(share(self.steps, self.pace), 1)
        progress = share(self.steps, self.budget.steps)
        if self.budget.evals is not None:
            progress = jnp.maximum(progress, share(self.evals, self.budget.evals))
        return jnp.minimum(progress, 1)

    def now(self, coefficient: Coefficient | None) -> Array:
        """A coefficient's value at this point of the run."""
        if isinstance(coefficient, Schedule):
            coefficient = coefficient.at(self.progress, self.steps)
        return jnp.asarray(coefficient).astype(self.best_x.dtype)

    def every(self, period: Coefficient | None) -> Array:
        """Whether the step count is a multiple of `period`. None means never."""
        if period is None:
            return jnp.bool_(False)
        return self.steps % self.now(period).astype(jnp.int32) == 0

    @property
    def finished(self) -> Array:
        """Whether any rule says to stop."""
        finished = (self.steps >= self.budget.steps) | self.converged
        if self.budget.evals is not None:
            finished |= self.evals >= self.budget.evals
        finished |= is_on_target(self) | is_stalled(self)
        return finished if self.raised is None else finished | self.raised


def draw_of(ledger: Ledger) -> Draw:
    """This step's random numbers."""
    return Draw(ledger.seed, ledger.best_x.dtype)


def ticked(ledger: Ledger) -> Ledger:
    """The ledger as the next step begins."""
    steps = jnp.minimum(ledger.steps, MAX_COUNT - 1) + 1
    return ledger.replace(steps=steps, seed=fold(ledger.key, steps))


def charged(ledger: Ledger, evals: Array, best: Fitness, x: Array, point: Array | None) -> Ledger:
    """Count evaluations, and keep their best if it is the best so far."""
    best, x, point, improved_at = select(
        best.beats(ledger.best),
        (best, x, point, None if ledger.improved_at is None else ledger.steps),
        (ledger.best, ledger.best_x, ledger.best_point, ledger.improved_at),
    )
    return ledger.replace(
        evals=ledger.evals + evals, best=best, best_x=x, best_point=point, improved_at=improved_at
    )


def answer_of(ledger: Ledger) -> tuple[Fitness, Array]:
    """That of the point which the run recommends, and that point as `f` saw it."""
    best, x, seen = ledger.best, ledger.best_x, ledger.best_point
    if ledger.belief is not None:
        incumbent = ledger.belief.incumbent
        best, x, seen = incumbent.fitness, incumbent.x, incumbent.point
    return best, x if seen is None else seen


def best_value(problem: Problem, ledger: Ledger) -> Array:
    """With the sign of `f`. It is the losing infinity where `f` does not count."""
    value = answer_of(ledger)[0].value
    if problem.constraints_first:
        value = jnp.where(is_feasible(ledger), value, jnp.inf)
    return problem.sign * value


def is_feasible(ledger: Ledger) -> Array:
    violation = answer_of(ledger)[0].violation
    return jnp.bool_(True) if violation is None else violation == 0


def is_on_target(ledger: Ledger) -> Array:
    if ledger.budget.target is None:
        return jnp.bool_(False)
    if ledger.belief is not None:
        return ledger.belief.reached
    return is_feasible(ledger) & (ledger.best.value <= ledger.budget.target)


def is_concluding(ledger: Ledger) -> Array:
    """Whether a noisy run has ended its search, and waits for its final evaluations."""
    if ledger.belief is None:
        return jnp.bool_(False)
    is_due = ledger.finished & ~ledger.belief.concluded
    return is_due if ledger.raised is None else is_due & ~ledger.raised


def is_stalled(ledger: Ledger) -> Array:
    if ledger.budget.patience is None or ledger.improved_at is None:
        return jnp.bool_(False)
    return ledger.steps - ledger.improved_at >= ledger.budget.patience
