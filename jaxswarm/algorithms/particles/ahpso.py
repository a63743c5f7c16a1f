"""Adaptive holonic PSO."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.algorithms.particles.holarchy import Holarchy, Holons
from jaxswarm.core.algorithm import State
from jaxswarm.core.batching import when
from jaxswarm.core.fields import number
from jaxswarm.core.problem import Problem
from jaxswarm.core.random import Draw
from jaxswarm.operators import grouping


class AHPSOState(Holons):
    slope: Array  # the change of the best value in the last step
    settling: Array  # no way back: accurate search until the swarm is a point


class AHPSO(Holarchy[AHPSOState]):
    """Holonic PSO that picks its own phase, and ends with `CONVERGED` when the swarm is a point.

    Extensive search uses entropy groups, accurate search clusters. With k the change of the best
    value in a step, it turns accurate when `k <= jump k'` and `|k' - k| >= drop k'`, where k' is
    the change one step earlier. In accurate search with k = 0 it turns back, if the tightest
    entropy group is wider than the widest cluster; otherwise it stays accurate to the end.

    This is a reconstruction, as for `HolonicPSO`, with two additions. The rules are applied every
    `period` steps, since k = 0 is so common that regrouping would take most of the time
    (`period=1` is the literal rule). Groups of one are left out of the comparison, since their
    sum of 0 would bar the way back.

    Args:
        jump, drop: The paper's alpha and omega.
        tolerance: The swarm is a point when no coordinate spreads over more than this many widths.
        period: The steps between reviews of the phase. The rest are as for `HolonicPSO`.

    Reference:
        Li et al. (2019), sections 5 and 6.
    """

    jump: ArrayLike = number(3)
    drop: ArrayLike = number(0.8)
    tolerance: ArrayLike = number(1e-9)

    def start(self, problem: Problem, first: State, draw: Draw) -> AHPSOState:
        group, no = self._grouped(problem, first.x, draw, "entropy"), jnp.bool_(False)
        slope = jnp.zeros((), first.x.dtype)
        return AHPSOState.at_rest(first, group=group, accurate=no, slope=slope, settling=no)

    def move(self, problem: Problem, state: AHPSOState, draw: Draw) -> AHPSOState:
        moved = state.fly(problem, draw, self.boundary)
        moved = moved.replace(slope=moved.ledger.best.lead_over(state.ledger.best))

        def review(phase: tuple[Array, ...]) -> tuple[Array, ...]:
            return self._review(problem, moved, draw, state.slope)

        phase: tuple[Array, ...] = (
            state.group,
            state.accurate,
            state.settling,
            state.ledger.converged,
        )
        group, accurate, settling, converged = when(moved.ledger.every(self.period), review, phase)
        ledger = moved.ledger.replace(converged=converged)
        return moved.replace(ledger=ledger, group=group, accurate=accurate, settling=settling)

    def _review(
        self, problem: Problem, state: AHPSOState, draw: Draw, before: Array
    ) -> tuple[Array, ...]:
        now, k, x = state.ledger.now, state.slope, state.x / problem.box.unit()
        slows = (k <= now(self.jump) * before) & (jnp.abs(before - k) >= now(self.drop) * before)
        forward = ~state.accurate & slows
        stuck = state.accurate & ~state.settling & (k == 0)

        far, near = (self._grouped(problem, state.x, draw, rule) for rule in ("entropy", "cluster"))
        tightest = jnp.nanmin(grouping.spreads(x, far, self.groups))
        back = stuck & (tightest > jnp.nanmax(grouping.spreads(x, near, self.groups)))

        rounding = 8 * float(jnp.finfo(x.dtype).eps) * jnp.abs(x[0])
        is_point = (jnp.ptp(x, axis=0) <= now(self.tolerance) + rounding).all()
        group = jnp.where(forward, near, jnp.where(back, far, state.group))
        accurate = forward | (state.accurate & ~back)
        return group, accurate, state.settling | (stuck & ~back), state.accurate & is_point
