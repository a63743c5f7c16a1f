"""Holonic PSO."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.algorithms.particles.holarchy import Holarchy, Holons
from jaxswarm.core.batching import when
from jaxswarm.core.fields import choice, coefficient, number
from jaxswarm.core.problem import Problem
from jaxswarm.core.random import Draw
from jaxswarm.core.schedules import Coefficient, linear
from jaxswarm.core.state import State
from jaxswarm.operators import grouping


class HolonicPSO(Holarchy[Holons]):
    """Grouped PSO: `v = w v + sum_l s_l c U (b_l - x)`, with personal, group and overall bests.

    An extensive search that weights the low levels, and regroups at a fixed period, is followed
    by an accurate one that weights the high levels and is grouped once.

    This is a reconstruction from the paper's prose, as its equations were not available. The
    level weights, the period, the inertia's end and the speed limit are choices.

    Args:
        groups: The number of groups.
        even_groups: Keep them of equal size. Plain single linkage puts nearly all in one.
        acceleration: c.
        extensive_weights, accurate_weights: s for the three levels, in each phase.
        extensive_grouping, accurate_grouping: "random", "cluster" or "entropy". The last two give
            the four plans of Table 1.
        extensive_share: The share of the budget for the first phase.
        period: The steps between regroupings in the first phase.
        population, inertia, speed_limit, boundary: As for `PSO`.

    Example:
        >>> import jaxswarm as js
        >>> plan_4 = js.HolonicPSO.paper(extensive_grouping="entropy", accurate_grouping="cluster")

    Reference:
        Li et al. (2019), sections 2 and 4.
    """

    inertia: Coefficient = coefficient(linear(1, 0.3))
    acceleration: Coefficient = coefficient(1.7)
    extensive_grouping: str = choice("random", grouping.GROUPINGS)
    accurate_grouping: str = choice("random", grouping.GROUPINGS)
    extensive_share: ArrayLike = number(0.8, most=1)

    PAPER = {"inertia": linear(1, 0.4), "acceleration": 1.3667}

    def start(self, problem: Problem, first: State, draw: Draw) -> Holons:
        group = self._grouped(problem, first.x, draw, self.extensive_grouping)
        return Holons.at_rest(first, group=group, accurate=jnp.bool_(False))

    def move(self, problem: Problem, state: Holons, draw: Draw) -> Holons:
        state = state.fly(problem, draw, self.boundary)
        ledger, group = state.ledger, state.group
        accurate = ledger.progress >= ledger.now(self.extensive_share)

        def regroup(due: Array, rule: str, group: Array) -> Array:
            return when(due, lambda _: self._grouped(problem, state.x, draw, rule), group)

        group = regroup(~accurate & ledger.every(self.period), self.extensive_grouping, group)
        group = regroup(accurate & ~state.accurate, self.accurate_grouping, group)
        return state.replace(group=group, accurate=accurate)
