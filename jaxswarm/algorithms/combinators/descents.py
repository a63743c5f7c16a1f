"""The quasi-Newton search, from one place after another."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.algorithms.combinators.hops import DETOUR, FRESH, Hops, slack_of
from jaxswarm.algorithms.combinators.nesting import relaunch, step_inside
from jaxswarm.algorithms.combinators.plateaus import Plateau, is_tiny
from jaxswarm.algorithms.combinators.restart import Repeating, RestartState
from jaxswarm.algorithms.local.quasi_newton import QuasiNewtonState, first_row_of
from jaxswarm.core.batching import when
from jaxswarm.core.fields import number
from jaxswarm.core.ledger import Ledger, is_feasible, is_stalled
from jaxswarm.core.limits import MAX_COUNT
from jaxswarm.core.platforms import by_platform
from jaxswarm.core.problem import Problem, situation_of
from jaxswarm.core.pytree import static, take
from jaxswarm.core.random import Draw
from jaxswarm.core.situating import situated
from jaxswarm.core.space import are_level, has_integers, movable
from jaxswarm.core.state import State

_LEAST_STEPS = 5  # before a descent is judged by its pace
# With constraints, a lap gives up if so many descents, over this share of it, all fall short.
_LEAST_TRIALS, _TRIAL_SHARE = 5, 0.2
_LEAST_LOOK = 200  # evaluations for each dimension
_PLATEAU_SHARE = 1 / 3  # of its lap; `f` may also just ignore a coordinate

_Plan = tuple[Hops | None, Plateau, Array]  # with the first points of the next descent


def is_unrestricted(problem: Problem) -> bool:
    return not problem.constrained and problem.repair is None


def moves_integers(problem: Problem) -> bool:
    """Whether the descents do. A repair would undo such a move."""
    return problem.integer is not None and problem.repair is None


def has_looked_around(problem: Problem, ledger: Ledger) -> Array:
    """Whether agreement means anything. On a plateau or in a wide bowl, it comes too cheaply."""
    return ledger.evals >= min(_LEAST_LOOK * problem.dim, MAX_COUNT)


def _gets_another_try(
    problem: Problem, ledger: Ledger, descent: QuasiNewtonState, plateau: Plateau
) -> Array:
    """Whether it lies on a plateau. CMA-ES would find the valley too, but follows it slowly."""
    has_time = (ledger.progress < _PLATEAU_SHARE) & ~has_integers(problem.integer)
    return plateau.holds(problem, descent) & has_time


class DescentsState(RestartState[QuasiNewtonState]):
    allowed: Array  # attempts in its lap; if several, it also goes on until it has looked around
    may_give_up: Array  # whether its lap ends once more descents are seen to be futile
    hops: Hops | None  # None with constraints, which a hop would break anyway
    plateau: Plateau

    _added = ("may_give_up", "hops", "plateau")

    @property
    def may_hop(self) -> Array:
        """The few attempts of an opening are there to confirm each other, for `tol`."""
        return self.allowed == MAX_COUNT

    @property
    def is_fresh(self) -> Array:
        """Whether the attempt owes nothing to the best point, or only its size."""
        if self.hops is None:
            return ~self.plateau.is_leaving
        return (self.hops.kind == FRESH) | self.plateau.is_scaled


class Descents(Repeating[DescentsState, QuasiNewtonState]):
    """Basin hopping (Wales and Doye, 1997), which accepts only gains."""

    hopeless: ArrayLike = number(100)  # steps at its present pace
    confirms: bool = static(default=False)  # fresh descents to the best point go on, to vote

    def start(self, problem: Problem, first: State, draw: Draw) -> DescentsState:
        """The first population may be larger than the search's own."""
        rows = jnp.arange(len(first.x), dtype=jnp.int32)
        best = first_row_of(problem, first.fitness)
        x, fitness = take((first.x, first.fitness), rows.at[0].set(best)[: self.size(problem.dim)])
        first = State(first.ledger, x, fitness)
        starts = min(situation_of(problem).starts, 1)
        state = self._first_attempt(situated(problem, starts=starts), first, draw)
        hops = None if problem.constrained else Hops.blank(state.inner)
        return DescentsState(
            **vars(state),
            allowed=jnp.int32(MAX_COUNT),
            may_give_up=jnp.bool_(False),
            hops=hops,
            plateau=Plateau.blank(first.ledger),
        )

    def _planned(self, problem: Problem, state: DescentsState, draw: Draw) -> _Plan:
        hops, ledger = state.hops, state.ledger
        x0 = anywhere = problem.box.sample(draw, (self.size(problem.dim), problem.dim))
        if hops is not None:
            hops = hops.after(problem, ledger, state.inner, state.may_hop)
            x0 = hops.starts(problem, ledger.best_x, anywhere, draw)
        plateau = state.plateau.after(problem, ledger, state.inner, state.is_fresh)
        is_detour = plateau.is_leaving | plateau.is_scaled
        x0 = jnp.where(is_detour, plateau.starts(problem, ledger, anywhere, draw), x0)
        if hops is not None:
            hops = hops.replace(kind=jnp.where(is_detour, DETOUR, hops.kind))
        return hops, plateau, x0

    def _restarted(
        self, problem: Problem, state: DescentsState, draw: Draw, plan: _Plan | None
    ) -> DescentsState:
        hops, plateau, x0 = plan or self._planned(problem, state, draw)
        budget = self._budget(state.ledger)
        ledger, inner = relaunch(self.algo, problem, state.ledger, draw, budget, x0)
        # The search takes these starts for a user's `x0`, which it would not leave on a plateau.
        inner = inner.replace(is_adrift=inner.is_adrift | are_level(problem, inner.fitness.value))
        if hops is not None:
            hops, inner = hops.begun(problem, state.ledger, inner)
        state = state.replace(ledger=ledger, inner=inner, hops=hops, plateau=plateau.begun(inner))
        return state.replace(restarts=state.restarts + (~plateau.is_leaving).astype(jnp.int32))

    def move(self, problem: Problem, state: DescentsState, draw: Draw) -> DescentsState:
        def restarted_if_due(plans_first: bool) -> DescentsState:
            own, is_due = draw.after(0), state.inner.ledger.converged
            plan = self._planned(problem, state, own) if plans_first else None
            return when(is_due, lambda state: self._restarted(problem, state, own, plan), state)

        if state.hops is None:
            state = restarted_if_due(False)
        else:  # a GPU waits for the host at a branch that has a Cholesky factorization in it
            state = by_platform(lambda: restarted_if_due(False), lambda: restarted_if_due(True))
        ledger, inner = step_inside(self.algo, problem, state.ledger, state.inner)

        behind, steps = ledger.best.lead_over(inner.ledger.best), inner.ledger.steps
        is_lost = (behind > ledger.now(self.hopeless) * inner.pace) & (steps > _LEAST_STEPS)
        is_last = state.restarts + 1 >= state.allowed
        gets_another_try = _gets_another_try(problem, ledger, inner, state.plateau)
        is_enough = (state.allowed == 1) & ~gets_another_try
        is_last &= is_enough | has_looked_around(problem, ledger)
        if problem.integer is not None and not moves_integers(problem):
            # With nothing to move, it would only draw points at random.
            is_last |= (state.may_give_up | ~state.may_hop) & ~movable(problem).any()
        if state.hops is None:  # on its way to the constraints, a search has no gain to show
            is_lost &= is_feasible(inner.ledger)
            is_level = (state.restarts > 0) & (behind <= slack_of(ledger.best.value))
            state = state.replace(may_give_up=state.may_give_up & ~is_level)
            is_tried = (state.restarts >= _LEAST_TRIALS) & (ledger.progress > _TRIAL_SHARE)
            is_last |= state.may_give_up & is_tried
        else:
            may_fail = state.may_hop & ~state.is_fresh if self.confirms else state.may_hop
            is_lost |= may_fail & state.hops.has_failed(problem, ledger, state.inner, inner)
            is_narrow = is_tiny(problem, ledger.best_x) & state.plateau.is_proven
            is_last |= state.may_give_up & state.hops.are_futile(problem.dim, is_narrow)
        is_lost |= state.plateau.is_in_vain(inner) | inner.is_adrift
        # While nothing better is known, no other stage would look around as widely.
        is_last &= ~inner.is_adrift | ledger.best.beats(inner.ledger.best)
        is_over = inner.ledger.converged | is_lost | is_stalled(inner.ledger)
        return state.replace(
            ledger=ledger.replace(converged=is_over & is_last),
            x=inner.x,
            fitness=inner.fitness,
            inner=inner.replace(ledger=inner.ledger.replace(converged=is_over)),
        )
