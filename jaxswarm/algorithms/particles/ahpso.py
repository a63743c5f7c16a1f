"""Adaptive holonic PSO."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.algorithms.particles.holarchy import Holarchy, Holons
from jaxswarm.core.batching import when
from jaxswarm.core.fields import number
from jaxswarm.core.problem import Problem
from jaxswarm.core.random import Draw
from jaxswarm.core.state import State
from jaxswarm.operators import grouping

_PHASE = ("group", "accurate", "settling", "slope", "earlier")
Phase = tuple[dict[str, Array], Array]  # those fields, and whether the swarm is a point


class AHPSOState(Holons):
    slope: Array  # the change of the best value since the last review
    settling: Array  # no way back: accurate search until the swarm is a point
    earlier: Array  # the slope of the period before

    _added = ("earlier",)


class AHPSO(Holarchy[AHPSOState]):
    """Holonic PSO that picks its own phase, and ends with `CONVERGED` when the swarm is a point.

    Extensive search uses entropy groups, and accurate search uses clusters. The phase is reviewed
    every `period` steps. Let k be the gain since the last review, and k' the one before. A swarm
    that has gathered turns accurate when `k <= jump k'` and `k' - k >= drop k'`. In accurate search
    with k = 0 it turns back if the tightest entropy group is wider than the widest cluster, and
    otherwise it stays accurate to the end.

    This is a reconstruction, as for `HolonicPSO`. The paper reviews at every step, and mentions the
    gathering only in its prose: that is `period=1, gathered=1`. Most steps gain nothing, so the
    extensive search would then end within a few steps.

    Args:
        jump, drop: The paper's alpha and omega.
        gathered: The swarm has gathered when half of it is this near the best point, as a root mean
            square of widths.
        tolerance: The swarm is a point when no coordinate spreads over more than this many widths,
            or when it has settled and its values differ only by rounding.
        period: The steps between reviews of the phase. The rest are as for `HolonicPSO`.

    Reference:
        Li et al. (2019), sections 5 and 6.
    """

    jump: ArrayLike = number(3)
    drop: ArrayLike = number(0.8)
    tolerance: ArrayLike = number(1e-9)
    gathered: ArrayLike = number(0.02)

    def start(self, problem: Problem, first: State, draw: Draw) -> AHPSOState:
        group, no = self._grouped(problem, first.x, draw, "entropy"), jnp.bool_(False)
        slope = jnp.zeros((), first.x.dtype)
        return AHPSOState.at_rest(
            first, group=group, accurate=no, slope=slope, settling=no, earlier=slope
        )

    def move(self, problem: Problem, state: AHPSOState, draw: Draw) -> AHPSOState:
        moved = state.fly(problem, draw, self.boundary)
        gain = moved.ledger.best.lead_over(state.ledger.best)
        moved = moved.replace(slope=jnp.nan_to_num(state.slope + gain))

        def phase_of(state: AHPSOState) -> Phase:
            return {name: getattr(state, name) for name in _PHASE}, state.ledger.converged

        def review(_: Phase) -> Phase:
            return phase_of(self._reviewed(problem, moved, draw))

        phase, converged = when(moved.ledger.every(self.period), review, phase_of(moved))
        return moved.replace(ledger=moved.ledger.replace(converged=converged), **phase)

    def _reviewed(self, problem: Problem, state: AHPSOState, draw: Draw) -> AHPSOState:
        now, x = state.ledger.now, state.x / problem.box.unit()
        k, before = state.slope, state.earlier
        slows = (k <= now(self.jump) * before) & (before - k >= now(self.drop) * before)
        squares = (((state.x - state.ledger.best_x) / problem.box.unit()) ** 2).mean(1)
        has_gathered = 2 * (squares <= now(self.gathered) ** 2).sum() >= len(x)
        forward = ~state.accurate & slows & has_gathered
        stuck = state.accurate & ~state.settling & (k == 0)

        far, near = (self._grouped(problem, state.x, draw, rule) for rule in ("entropy", "cluster"))
        tightest = jnp.nanmin(grouping.spreads(x, far, self.groups))
        back = stuck & (tightest > jnp.nanmax(grouping.spreads(x, near, self.groups)))

        rounding = 8 * float(jnp.finfo(x.dtype).eps)
        is_point = (jnp.ptp(x, axis=0) <= now(self.tolerance) + rounding * jnp.abs(x[0])).all()
        best = state.ledger.best
        # Within rounding of a minimum `f` is flat, and nothing draws the swarm closer.
        is_level = (best.lead_over(state.fitness) <= rounding * jnp.abs(best.value)).all()
        is_level &= state.settling & jnp.isfinite(best.value)
        return state.replace(
            ledger=state.ledger.replace(converged=is_point | is_level),
            group=jnp.where(forward, near, jnp.where(back, far, state.group)),
            accurate=forward | (state.accurate & ~back),
            settling=state.settling | (stuck & ~back),
            slope=jnp.zeros_like(k),
            earlier=k,
        )
