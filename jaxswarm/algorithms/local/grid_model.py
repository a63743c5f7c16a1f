"""The model of `f` and of each constraint around a point that has whole numbers."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.algorithms.local import grid_inside, grid_probes
from jaxswarm.algorithms.local.differences import Probes
from jaxswarm.algorithms.local.grid_probes import Found, rises_over
from jaxswarm.algorithms.local.guarded import is_guarded
from jaxswarm.algorithms.local.state import has_value, unit_of
from jaxswarm.algorithms.local.tabu import Lattice
from jaxswarm.core.evaluation import examine
from jaxswarm.core.fitness import Fitness
from jaxswarm.core.ledger import Ledger
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import join, select, take
from jaxswarm.core.quadratic import Slopes
from jaxswarm.core.random import Draw
from jaxswarm.core.space import decoded, encoded, whole_mask


class Chart(NamedTuple):
    """Steps from `x`. Whole numbers count as `f` sees them, since their sums are linear there."""

    problem: Problem
    x: Array

    def _place(self, x: Array) -> Array:
        return jnp.where(whole_mask(self.problem), decoded(self.problem, x), x)

    def step_to(self, x: Array) -> Array:
        return (self._place(x) - self._place(self.x)) / unit_of(self.problem)

    def point_at(self, step: Array) -> Array:
        place = self._place(self.x) + unit_of(self.problem) * step
        x = jnp.where(whole_mask(self.problem), encoded(self.problem, place), place)
        return self.problem.box.clip(x)


class Surveyed(NamedTuple):
    model: Lattice
    probes: Probes  # along the axes, as steps
    rises: Array
    found: Found


def surveyed(chart: Chart, here: Fitness, ledger: Ledger, draw: Draw) -> Surveyed:
    """By probes along the axes. The model is exact for sums of parabolas, and for linear limits."""
    (problem, x), box, is_whole = chart, chart.problem.box, whole_mask(chart.problem)
    length = jnp.where(is_whole, 0, float(jnp.finfo(x.dtype).eps) ** 0.25 * box.first_width)
    probes, wanted = grid_probes.probes_at(problem, x, length)
    rows, wanted = box.clip(x + probes.offsets), jnp.append(wanted, jnp.bool_(True))
    fitness, excess, ledger = examine(problem, ledger, join(rows, x[None]), wanted, pieces=2)
    assert excess is not None
    fitness = take(fitness, slice(-1))
    probes = probes._replace(near=chart.step_to(x + probes.near), far=chart.step_to(x + probes.far))
    jacobian, _ = probes.fitted((excess[:-1] - excess[-1]).T, fitness.value < jnp.inf, 0)
    rises = rises_over(here, fitness)
    slope, bend = probes.fitted(rises, jnp.isfinite(rises), 0)
    least, most = (chart.step_to(box.clip(x + way)) for way in (-box.width, box.width))
    model = Lattice(jnp.diag(bend), slope, Slopes(excess[-1], jacobian), least, most, is_whole)
    near_fails, far_fails = jnp.split(wanted[:-1] & (fitness.value == jnp.inf), 2)
    model = model.short_of(jnp.where(near_fails, probes.near, 0))
    model = model.short_of(jnp.where(far_fails, probes.far, 0))

    if is_guarded(problem):
        steps = grid_inside.brought_inside(model, probes.offsets, x / unit_of(problem), draw)
        is_shut = (fitness.value < jnp.inf) & ~has_value(fitness) & has_value(here)
        is_shut &= (steps != probes.offsets).any(1)
        steps, rows = select(is_shut, (steps, chart.point_at(steps)), (probes.offsets, rows))
        again, _, ledger = examine(problem, ledger, rows, is_shut)
        fitness = select(is_shut, again, fitness)
        model = grid_inside.regressed(model, steps, rises_over(here, fitness))
    return Surveyed(model, probes, rises, Found.among(problem, ledger, x, rows, fitness))


def with_ties(
    chart: Chart, here: Fitness, ledger: Ledger, survey: Surveyed
) -> tuple[Ledger, Array]:
    """The survey's Hessian, completed by a probe for each pair of axes."""
    steps, wanted = grid_probes.in_pairs(survey.probes, jnp.isfinite(survey.rises))
    pairs, _, ledger = examine(chart.problem, ledger, chart.point_at(steps), wanted)
    ties = grid_probes.ties_of(survey.rises[: len(chart.x)], rises_over(here, pairs))
    areas = jnp.outer(survey.probes.near, survey.probes.near)
    return ledger, survey.model.hessian + jnp.where(areas != 0, ties / areas, 0)
