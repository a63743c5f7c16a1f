"""A global search along each axis, for an `f` that is a sum of one term for each coordinate."""

import jax.numpy as jnp
from jax import Array

from jaxswarm.algorithms.local.profiles import Profiles, failed, where_least
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.box import Box, clamp
from jaxswarm.core.evaluation import examine
from jaxswarm.core.fields import count
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import select
from jaxswarm.core.random import Draw
from jaxswarm.core.settling import Tolerance, Verdict
from jaxswarm.core.space import movable, snapped
from jaxswarm.core.state import State

_SAMPLES, _SAMPLES_OF_A_BOWL = 128, 24  # on each axis
_MOST_FAILURES = 5  # on an axis that has had no value yet


class AxesState(State):
    """`x` has one row, the point through which the axes go."""

    places: Array  # for each axis, in order; infinite where there is none yet
    rises: Array  # of the value, over that at `x`

    @property
    def is_complete(self) -> Array:
        """Whether the effects have added up to the last sample."""
        return self.ledger.steps >= _SAMPLES - 1

    def profiles(self) -> Profiles:
        rounding = jnp.finfo(self.x.dtype).eps / 4 * jnp.abs(self.fitness.value[0])
        return Profiles.of(self.places, self.rises, rounding)


class Axes(Algorithm[AxesState]):
    """Brent-STEP (Baudis and Posik, 2015), with one probe on every axis in each batch.

    Each step also tries the best places of all axes together, and goes on from there, where values
    round less. It ends as soon as their effects do not add up, which for most functions is after
    the first batch. It also ends early if every axis shows one convex bowl. For `tol`, it has
    settled if its samples leave no room for a gain.
    """

    population: int = count(1)

    _can_relax = False

    def most_evals_per_step(self, dim: int) -> int:
        return dim + 1

    def _verdict(self, problem: Problem, state: AxesState, tolerance: Tolerance) -> Verdict:
        settled = state.is_complete & (state.profiles().are_resolved() | ~movable(problem)).all()
        return super()._verdict(problem, state, tolerance)._replace(settled=settled)

    def start(self, problem: Problem, first: State, draw: Draw) -> AxesState:
        blank = jnp.full((problem.dim, _SAMPLES), jnp.inf, first.x.dtype)
        places = blank.at[:, 0].set(snapped(problem, first.x[0]))
        return AxesState(**vars(first), places=places, rises=blank.at[:, 0].set(0))

    def move(self, problem: Problem, state: AxesState, draw: Draw) -> AxesState:
        base, value, steps = state.x[0], state.fitness.value[0], state.ledger.steps
        eps, profiles = jnp.finfo(base.dtype).eps, state.profiles()
        place, is_done = profiles.next_places(problem, steps)
        place = snapped(problem, _walls_first(problem.box, base, place, steps))
        is_new = (place[:, None] != state.places).all(1)
        probes = jnp.where(jnp.eye(len(base), dtype=bool), place, base)
        fitness, _, ledger = examine(problem, state.ledger, probes, is_new)
        has_value, failure = fitness.value < jnp.inf, failed(base.dtype)
        rise = clamp(fitness.value - value, -failure / 2, failure / 2)
        rise = jnp.where(has_value, rise, failure)
        places, rises = _inserted(
            state, jnp.where(is_new, place, jnp.inf), jnp.where(is_new, rise, jnp.inf)
        )

        # An axis's first value is seldom a gain, so the losses of that batch are put to the test.
        is_blank = (state.rises < failure).sum(1) == 1
        is_test = (is_blank & has_value).any()
        x = jnp.where(is_test, jnp.where(has_value, place, base), where_least(places, rises))
        parts = jnp.where(is_test, jnp.where(has_value, rise, 0), rises.min(1))
        is_due = is_test | (parts < 0).any()
        joint, _, ledger = examine(problem, ledger, x[None], is_due[None])
        slack = (1e-3 * jnp.abs(parts) + profiles.trifle).sum()
        slack += 4 * len(base) * eps * jnp.abs(value)
        adds_up = jnp.abs(joint.value[0] - value - parts.sum()) < slack
        is_over = (is_due & ~adds_up) | state.is_complete | ((steps > 2) & ~is_new.any())
        is_over |= (steps >= _SAMPLES_OF_A_BOWL) & is_done.all() & ~is_due
        is_over |= (steps >= _MOST_FAILURES) & (is_blank & is_new & ~has_value).any()
        is_over |= value == jnp.inf
        x, fitness, rises = select(
            is_due & adds_up & ~is_test,
            (x[None], joint, rises - parts[:, None]),
            (state.x, state.fitness, rises),
        )
        return AxesState(ledger.replace(converged=is_over), x, fitness, places, rises)


def _walls_first(box: Box, base: Array, place: Array, steps: Array) -> Array:
    """The farther wall, then the nearer one, and from then on `place`."""
    low, high = box.corner, box.clip(box.corner + box.width)
    is_low_far = base - low > high - base
    return jnp.where(steps <= 2, jnp.where(is_low_far == (steps == 1), low, high), box.clip(place))


def _inserted(state: AxesState, place: Array, rise: Array) -> tuple[Array, Array]:
    is_before = state.places < place[:, None]
    is_spot = ~is_before & jnp.pad(is_before[:, :-1], ((0, 0), (1, 0)), constant_values=True)

    def shifted(table: Array, new: Array) -> Array:
        return jnp.where(is_before, table, jnp.where(is_spot, new[:, None], jnp.roll(table, 1, 1)))

    return shifted(state.places, place), shifted(state.rises, rise)
