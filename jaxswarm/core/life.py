"""The life of a run: its first population, each step, and its end. Nothing is checked here."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.core import racing, relaxing, strays
from jaxswarm.core.ledger import Budget, Ledger, draw_of, ticked
from jaxswarm.core.problem import Problem
from jaxswarm.core.random import Draw, seed_from
from jaxswarm.core.settling import Tolerance, Verdict
from jaxswarm.core.situating import in_run, needs_belief, relaxes, situated
from jaxswarm.core.space import Frame, encoded, snapped
from jaxswarm.core.start import Start
from jaxswarm.core.state import S, State, centre_of

if TYPE_CHECKING:
    from jaxswarm.core.algorithm import Algorithm


def _as_in_step(problem: Problem, ledger: Ledger) -> Problem:
    noise = None if ledger.belief is None else ledger.belief.noise
    return in_run(problem, ledger.frame, ledger.best_x, noise)


def initial(algo: Algorithm[S], problem: Problem, start: Start) -> S:
    """`init` without the checks."""
    with jax.numpy_rank_promotion("allow"):
        x0, frame, is_noisy = start.x0, None, needs_belief(problem)
        if x0 is not None and start.is_framed:
            frame = Frame.around(problem, x0, start.scale, start.outline)
        noise = jnp.zeros((), problem.dtype) if is_noisy else None
        problem = in_run(problem, frame, None, noise)
        x0 = None if x0 is None else encoded(problem, x0)
        state = launch(algo, problem, seed_from(start.words), start.budget, x0)
        belief = racing.first_belief(state.ledger, centre_of(state)) if is_noisy else None
        return state.replace(ledger=state.ledger.replace(frame=frame, belief=belief))


def launch(
    algo: Algorithm[S], problem: Problem, seed: Array, budget: Budget, x0: Array | None
) -> S:
    with jax.numpy_rank_promotion("allow"):  # so that a rule reads like its paper
        ledger = Ledger.blank(type(algo).__name__, problem, seed, budget)
        draw, box = draw_of(ledger), problem.box
        x = box.sample(draw, (algo.size(box.dim), box.dim))
        if x0 is not None:
            x = x.at[: len(x0)].set(box.clip(x0))
        problem = situated(problem, starts=0 if x0 is None else len(x0))
        return begin(algo, problem, algo._evaluated_at_first(problem, ledger, x), draw)  # noqa: SLF001


def begin(algo: Algorithm[S], problem: Problem, first: State, draw: Draw) -> S:
    if relaxes(problem) and algo._can_relax:  # noqa: SLF001
        leeway = relaxing.first_leeway(first.fitness)
        first = first.replace(ledger=first.ledger.replace(leeway=leeway))
    return _paced(algo, first, lambda s: algo.steer(problem, algo.start(problem, s, draw), draw))


def _paced(algo: Algorithm[S], state: Any, change: Callable[[Any], S]) -> S:
    """`change(state)` on the algorithm's own clock. History and leeway keep the budget's."""
    if algo.schedule_steps is None:
        return change(state)
    pace = state.ledger.now(algo.schedule_steps)
    state = change(state.replace(ledger=state.ledger.replace(pace=pace)))
    return state.replace(ledger=state.ledger.replace(pace=None))


def _moved(algo: Algorithm[S], problem: Problem, state: S, draw: Draw) -> S:
    if state.ledger.leeway is None:
        return _paced(algo, state, lambda s: algo.steer(problem, algo.move(problem, s, draw), draw))
    leeway = relaxing.leeway_now(state.ledger)
    problem = situated(problem, leeway=leeway)
    state = _paced(algo, relaxing.relaxed(state, leeway), lambda s: algo.move(problem, s, draw))
    x, fitness, ledger = strays.with_a_repair(problem, state.ledger, *state.best_points())
    ledger = relaxing.hastened(ledger, fitness, problem.tolerance)
    state = state._with_best_points(x, fitness).replace(ledger=ledger)  # noqa: SLF001
    return relaxing.tightened(_paced(algo, state, lambda s: algo.steer(problem, s, draw)))


def advance(algo: Algorithm[S], problem: Problem, state: S) -> S:
    """`step` without the checks."""
    with jax.numpy_rank_promotion("allow"):
        ledger = ticked(state.ledger)
        problem, draw, state = (
            _as_in_step(problem, ledger),
            draw_of(ledger),
            state.replace(ledger=ledger),
        )
        if ledger.belief is None:
            state = _moved(algo, problem, state, draw)
        else:
            state = _moved(algo, problem, racing.faded(state), draw)
            state = racing.raced(problem, ledger, state, centre_of(state))
        state = state.replace(ledger=relaxing.waiting(state.ledger, ledger))
        return state if ledger.improved_at is None else algo._stalled(state)  # noqa: SLF001


def concluded(problem: Problem, state: S) -> S:
    """The state with its final evaluations, if it is noisy and its search has just ended."""
    if state.ledger.belief is None:
        return state
    with jax.numpy_rank_promotion("allow"):
        problem = _as_in_step(problem, state.ledger)
        return state.replace(ledger=racing.concluded(problem, state.ledger, centre_of(state)))


def verdict_of(algo: Algorithm[S], problem: Problem, state: S, tolerance: Tolerance) -> Verdict:
    return algo._verdict(problem, state, tolerance)  # noqa: SLF001


def judged(algo: Algorithm[S], problem: Problem, state: S) -> S:
    """The state, marked as converged if it has a tolerance and that is met."""
    ledger, tolerance = state.ledger, state.ledger.budget.tolerance
    if tolerance is None or ledger.settling is None:
        return state
    problem = _as_in_step(problem, ledger)
    verdict = verdict_of(algo, problem, state, tolerance)
    settling = ledger.settling.after(
        verdict, tolerance, problem.box, snapped(problem, ledger.best_x), ledger.best.value
    )
    converged = ledger.converged | (settling.count >= verdict.needed)
    return state.replace(ledger=ledger.replace(settling=settling, converged=converged))
