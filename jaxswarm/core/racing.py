"""Keeping a noisy run honest: old draws fade, a few points race, and the winner is measured anew.

No algorithm takes part in this. It all happens before and after their steps.
"""

import functools
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxswarm.core.batching import when
from jaxswarm.core.belief import AVERAGE, INCUMBENT, RACERS, Belief, Racers
from jaxswarm.core.evaluation import scored
from jaxswarm.core.fitness import Fitness
from jaxswarm.core.ledger import LEAST_FINAL, MOST_FINAL, Ledger, charged, is_concluding
from jaxswarm.core.limits import MAX_COUNT
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import select, stacked, take

T = TypeVar("T")

_FADING = 0.1  # standard deviations of the noise, in each step
_AGENTS_PER_DRAW = 30  # of each racer, in each step
_FINAL_DRAWS = 8  # of each racer, in one batch
_LEAST_FOR_TARGET = 16  # draws

# In standard errors, and for each racer where there are several.
_BEYOND_DOUBT = 3.0
_TO_WIN = 2.5
_TO_LOSE = (0.0, 2.0, 0.5, 0.5)
# Near an optimum no race can tell the points apart, and then an average is likely to be the best.
_FINAL_HANDICAP = (0.0, -0.5, 1.5, 2.0)


def _entrants(ledger: Ledger, average: Array, centre: Array) -> Racers:
    zero = jnp.zeros((), centre.dtype)
    best = Racers(ledger.best_x, ledger.best_point, ledger.best, zero, zero)
    unknown = best.replace(fitness=ledger.best.only(jnp.bool_(False)))
    return stacked([best, unknown.replace(x=average), unknown.replace(x=centre), best])


def first_belief(ledger: Ledger, centre: Array) -> Belief:
    zero, no = jnp.zeros((), centre.dtype), jnp.bool_(False)
    return Belief(
        _entrants(ledger, centre, centre), zero, centre, zero, ledger.best.only(no), no, no
    )


def _inner_parts(node: Any) -> bool:
    return isinstance(node, Fitness | Ledger)


def faded(state: Any) -> Any:
    """The state with each remembered value a little worse, so that no lucky one rules for ever."""
    ledger = state.ledger
    fading, incumbent = _FADING * ledger.belief.noise, ledger.belief.incumbent

    # Once the best draw has been tried again, what is far better than any racer was a fluke.
    racers = ledger.belief.racers
    is_tried = ((racers.x == ledger.best_x).all(1) & (racers.count > 0)).any()
    least = take(tried := racers.fitness.only(racers.count > 0), tried.argbest()).value
    floor = jnp.where(is_tried, least - _BEYOND_DOUBT * ledger.belief.noise, -jnp.inf)

    def fade(node: Any) -> Any:
        if isinstance(node, Fitness):
            value = jnp.maximum(node.value, floor)
            if node.violation is not None:  # an infeasible value may well be better
                value = jnp.where(node.violation > 0, node.value, value)
            return node.replace(value=value + fading)
        # An inner algorithm whose patience is counted must still be able to stagnate.
        fades = isinstance(node, Ledger) and (node is ledger or node.improved_at is None)
        return node.replace(best=fade(node.best)) if fades else node

    state = jax.tree.map(fade, state, is_leaf=_inner_parts)
    believed = incumbent.fitness.only(incumbent.count > 0), incumbent.x, incumbent.point
    return state.replace(ledger=charged(state.ledger, jnp.int32(0), *believed))


def _drawn(
    problem: Problem, ledger: Ledger, racers: Racers, each: int, count: Array | None = None
) -> tuple[Ledger, Racers]:
    """Evaluate the racers in turn, so many times each. A draw that fails is left out."""
    fitness, seen, _, count, ledger = scored(problem, ledger, jnp.tile(racers.x, (each, 1)), count)
    fitness = jax.tree.map(lambda leaf: leaf.reshape(each, RACERS), fitness)
    usable, least = fitness.value < jnp.inf, fitness.value.min(0)
    draws = usable.sum(0).astype(least.dtype)
    above = jnp.where(usable & (fitness.value > least), fitness.value - least, 0)
    mean = (above / jnp.maximum(draws, 1)).sum(0)
    new = Racers(
        racers.x,
        None if seen is None else seen[:RACERS],
        Fitness(least + mean, None if fitness.violation is None else fitness.violation.min(0)),
        draws,
        jnp.where(usable, (above - mean) ** 2, 0).sum(0),
    )
    return ledger.replace(evals=ledger.evals + count), racers.joined(new)


def _pooled(variance: Array, racers: Racers) -> Array:
    """The last estimate counts as one draw."""
    new = (variance + racers.squares.sum()) / (1 + jnp.maximum(racers.count - 1, 0).sum())
    return jnp.where(new < jnp.inf, new, variance)


def _leads(racers: Racers, variance: Array) -> tuple[Array, Array]:
    """How far each is ahead of the incumbent, and the standard error of that."""
    incumbent, share = take(racers, INCUMBENT), 1 / jnp.maximum(racers.count, 1)
    lead = racers.fitness.lead_over(incumbent.fitness.only(incumbent.count > 0))
    error = jnp.sqrt(variance * (share + share[INCUMBENT]))
    if racers.fitness.violation is not None:  # which has no noise
        error = jnp.where(racers.fitness.violation == incumbent.fitness.violation, error, 0)
    return jnp.where(racers.count > 0, lead, -jnp.inf), error


def _is_promising(ledger: Ledger, incumbent: Racers, margin: Array | float) -> Array:
    if ledger.budget.target is None:
        return jnp.bool_(False)
    is_met = (incumbent.count > 0) & (incumbent.fitness.value + margin <= ledger.budget.target)
    violation = incumbent.fitness.violation
    return is_met if violation is None else is_met & (violation == 0)


def _decided(ledger: Ledger, belief: Belief, centre: Array, each: int) -> Belief:
    """Promote a challenger that has won, and replace those that have lost or had their time."""
    racers, seat = belief.racers, jnp.arange(RACERS, dtype=jnp.int32)
    lead, error = _leads(racers, belief.variance)
    is_late = racers.count >= each * jnp.maximum(ledger.now(ledger.steps) / 8, 8)
    wins = (lead > _TO_WIN * error) | ((seat == AVERAGE) & is_late & (lead >= -error))
    loses = (racers.count == 0) | (lead < -np.asarray(_TO_LOSE, lead.dtype) * error)
    incumbent = belief.incumbent
    # One that seems to meet the target stays until that can be judged.
    is_held = _is_promising(ledger, incumbent, 0) & (incumbent.count < _LEAST_FOR_TARGET)
    winner = jnp.argmax(jnp.where(wins & ~is_held, lead, -jnp.inf)).astype(jnp.int32)

    span = 1 + belief.span * jnp.where(loses[AVERAGE], 0.25, 1) - 0.5
    average = belief.average + (centre - belief.average) / jnp.maximum(span, 1)
    is_free = jnp.where(seat == INCUMBENT, False, loses | is_late | (seat == winner))
    racers = take(racers, jnp.where(seat == INCUMBENT, winner, seat))
    racers = select(is_free | (racers.count == 0), _entrants(ledger, average, centre), racers)
    return belief.replace(racers=racers, average=average, span=span)


def _judged(ledger: Ledger, belief: Belief) -> Ledger:
    """The ledger with this belief, and with what it says about the target and about patience."""
    incumbent = belief.incumbent
    reached = _is_promising(ledger, incumbent, _BEYOND_DOUBT * incumbent.stderr)
    reached &= incumbent.count >= _LEAST_FOR_TARGET
    doubt = _BEYOND_DOUBT * jnp.sqrt(belief.variance / jnp.maximum(incumbent.count, 1))
    at_worst = incumbent.fitness.replace(value=incumbent.fitness.value + doubt)
    gains = at_worst.only(incumbent.count > 0).beats(belief.mark)
    mark = select(gains, incumbent.fitness, belief.mark)
    if ledger.improved_at is not None:
        ledger = ledger.replace(improved_at=jnp.where(gains, ledger.steps, ledger.improved_at))
    return ledger.replace(belief=belief.replace(mark=mark, reached=belief.reached | reached))


def evals_per_step(population: int) -> int:
    return RACERS * max(population // _AGENTS_PER_DRAW, 1)


def raced(problem: Problem, before: Ledger, state: Any, centre: Array) -> Any:
    """The state after a step, with one more round of the race."""
    ledger, each = state.ledger, evals_per_step(len(state.x)) // RACERS
    belief = _decided(ledger, ledger.belief, centre, each)
    belief = belief.replace(racers=belief.racers.replace(x=problem.box.clip(belief.racers.x)))
    drawn, racers = _drawn(problem, ledger, belief.racers, each)
    belief = belief.replace(racers=racers, variance=_pooled(belief.variance, racers))
    spent = drawn.evals - ledger.evals

    def charge(node: Any) -> Any:  # an inner budget is a part of the outer one
        if not isinstance(node, Ledger):
            return node
        most = MAX_COUNT if node.budget.evals is None else node.budget.evals
        return node.replace(evals=node.evals + jnp.clip(most - node.evals, 0, spent))

    ledger = _judged(drawn.replace(improved_at=before.improved_at), belief)
    return jax.tree.map(charge, state, is_leaf=_inner_parts).replace(ledger=ledger)


def _chosen(racers: Racers, variance: Array) -> Racers:
    """The winner of the final race in every seat, with no evaluations yet."""
    lead, error = _leads(racers, _pooled(variance, racers))
    winner = jnp.argmax(lead - np.asarray(_FINAL_HANDICAP, lead.dtype) * error).astype(jnp.int32)
    return take(racers, jnp.full(RACERS, winner)).forgotten()


def _conclusion(problem: Problem, centre: Array, ledger: Ledger) -> Ledger:
    assert ledger.belief is not None
    budget, belief, batch = ledger.budget, ledger.belief, _FINAL_DRAWS * RACERS
    wanted = jnp.where(belief.reached, 4 * belief.incumbent.count, 0).astype(jnp.int32)
    wanted = jnp.clip(jnp.maximum(wanted, ledger.evals // 19), LEAST_FINAL, MOST_FINAL)
    allowed = (
        MAX_COUNT
        if budget.evals is None or budget.reserve is None
        else budget.evals + budget.reserve
    )
    total = jnp.clip(allowed - ledger.evals, 0, wanted)
    racing = jnp.where(belief.reached, 0, total // (2 * RACERS) * RACERS)

    belief = select(belief.reached, belief, _decided(ledger, belief, centre, 1))
    entrants = _entrants(ledger, belief.average, centre)
    stays = (jnp.arange(RACERS) == INCUMBENT) | (belief.racers.x == entrants.x).all(1)
    racers = select(stays, belief.racers, entrants)
    racers = racers.replace(x=problem.box.clip(racers.x))

    def is_going(carry: tuple[Array, Ledger, Racers]) -> Array:
        done, ledger, _ = carry
        return done < total if ledger.raised is None else (done < total) & ~ledger.raised

    def draw(carry: tuple[Array, Ledger, Racers]) -> tuple[Array, Ledger, Racers]:
        done, ledger, racers = carry
        eligible = racers.replace(count=jnp.where(stays_out, 0, racers.count))
        racers = select(done == racing, _chosen(eligible, belief.variance), racers)
        count = jnp.minimum(jnp.where(done < racing, racing, total) - done, batch)
        return done + count, *_drawn(problem, ledger, racers, _FINAL_DRAWS, count)

    stays_out = belief.reached & (jnp.arange(RACERS) != INCUMBENT)
    unlimited = ledger.replace(budget=budget.replace(evals=None))
    done, ledger, racers = lax.while_loop(is_going, draw, (jnp.int32(0), unlimited, racers))
    measured = functools.reduce(Racers.joined, [take(racers, seat) for seat in range(RACERS)])
    is_first = (jnp.arange(RACERS) == INCUMBENT) & (done > racing)
    racers = select(is_first, jax.tree.map(lambda leaf: leaf[None], measured), racers)
    is_whole = jnp.bool_(True) if ledger.raised is None else ~ledger.raised
    belief = belief.replace(racers=racers, concluded=is_whole)
    return _judged(ledger, belief)


def concluded(problem: Problem, ledger: Ledger, centre: Array) -> Ledger:
    """If the search has just ended, choose the answer, and measure it by fresh evaluations."""

    def changes(of: Ledger) -> dict[str, Any]:  # the rest stays common to all seeds, if it is now
        return {"evals": of.evals, "raised": of.raised, "belief": of.belief}

    def conclude(_: Any) -> dict[str, Any]:
        return changes(_conclusion(problem, centre, ledger))

    return ledger.replace(**when(is_concluding(ledger), conclude, changes(ledger)))
