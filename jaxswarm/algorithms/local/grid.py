"""A descent that also moves whole numbers."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxswarm.algorithms.local import grid_limits, grid_moves
from jaxswarm.algorithms.local.grid_probes import MOST_FOR_PAIRS, Found
from jaxswarm.algorithms.local.quasi_newton import QuasiNewton
from jaxswarm.algorithms.local.state import QuasiNewtonState, moved_to
from jaxswarm.core.batching import when
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import select, take
from jaxswarm.core.random import Draw
from jaxswarm.core.space import movable, whole_mask

_AXES_PERIOD, _PAIRS_PERIOD = 4, 6  # steps


class GridDescent(QuasiNewton):
    """`QuasiNewton` for the other coordinates, and now and then a move of the whole numbers.

    It has converged only if those moves gain nothing either.
    """

    def most_evals_per_step(self, dim: int) -> int:
        pairs = grid_moves.evals_by_pairs(dim) if dim <= MOST_FOR_PAIRS else 0
        searches = max(grid_moves.evals_along_the_axes(dim) + pairs, grid_limits.most_evals(dim))
        return super().most_evals_per_step(dim) + searches

    def move(self, problem: Problem, state: QuasiNewtonState, draw: Draw) -> QuasiNewtonState:
        last = jnp.where(whole_mask(problem), jnp.abs(state.move), 0).max()
        # Across such a move, the change of the slope says nothing of the curvature.
        state = state.replace(move=jnp.where(last > 0, 0, state.move))
        if problem.constrained:
            return self._within_the_limits(problem, state, draw, last > 0)
        state = super().move(problem, state, draw)
        steps, own = state.ledger.steps, draw.aside()
        radius = jnp.where(last > 0, 4 * last, state.ledger.now(self.radius))

        def along_the_axes(state: QuasiNewtonState) -> Found:
            return grid_moves.along_the_axes(problem, state, radius)

        def by_pairs(state: QuasiNewtonState) -> Found:
            return grid_moves.by_pairs(problem, state, own.after(0))

        state = self._after(
            problem, along_the_axes, (last > 0) | (steps % _AXES_PERIOD == 1), state
        )
        if problem.dim > MOST_FOR_PAIRS:
            return state
        return self._after(problem, by_pairs, steps % _PAIRS_PERIOD == 0, state)

    def _within_the_limits(
        self, problem: Problem, state: QuasiNewtonState, draw: Draw, has_moved: Array
    ) -> QuasiNewtonState:
        """On its way along constraints a descent breaks them, so the search waits for its end."""
        own, descend = draw.aside(), super().move

        def search(state: QuasiNewtonState) -> Found:
            return grid_limits.within_the_limits(problem, state, own.after(0))

        can_descend = movable(problem).any() | ~whole_mask(problem).any()
        state = state.replace(ledger=state.ledger.replace(converged=~can_descend))
        state = when(can_descend, lambda state: descend(problem, state, own.after(0)), state)
        return self._after(problem, search, has_moved, state)

    def _after(
        self,
        problem: Problem,
        search: Callable[[QuasiNewtonState], Found],
        is_due: Array,
        state: QuasiNewtonState,
    ) -> QuasiNewtonState:
        """The state after a search, which is also made if the descent would end without it."""

        def searched(state: QuasiNewtonState) -> QuasiNewtonState:
            ledger, x, fitness = search(state)
            gain = fitness.lead_over(take(state.fitness, 0))[0]
            moved = moved_to(state, x, fitness).replace(
                ledger=ledger.replace(converged=jnp.bool_(False)),
                move=(x[0] - state.x[0]) / problem.box.unit(),
                gain=jnp.maximum(state.gain, gain),
                pace=jnp.maximum(state.pace, gain / 4),
                radius=ledger.now(self.radius),
                failures=jnp.int32(0),
                height=None if state.height is None else jnp.maximum(state.height - gain, 0),
            )
            return select(gain > 0, moved, state.replace(ledger=ledger))

        return when((is_due | state.ledger.converged) & whole_mask(problem).any(), searched, state)
