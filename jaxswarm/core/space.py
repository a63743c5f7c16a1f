"""The space in which algorithms search, and the way from there to the user's units.

A coordinate may be searched by its logarithm, or be rounded. Where it has no walls, a window around
the best point stands in for the box. The window widens as the search leaves its start behind.
"""

from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.core import points
from jaxswarm.core.box import Box, Window
from jaxswarm.core.linear import length_of
from jaxswarm.core.models import has_modules
from jaxswarm.core.pytree import Node, PyTree, static

if TYPE_CHECKING:
    from jaxswarm.core.problem import Problem

_FIRST_WIDTH = 5  # in scales, since the usual first step is a fifth of the box
_WIDENING = 4  # in distances from the start
_HEADROOM = 64  # below the largest number, so that a sum of a few lengths is finite
_FEW = 16  # numbers in an array, which may then each have units of their own


def flat_bounds(problem: "Problem", margin: float = 0.0) -> Box:
    """In the user's units."""
    lower, upper = (jnp.asarray(points.flatten(b)) for b in (problem.lower, problem.upper))
    if problem.integer is None:
        return Box(lower, upper)
    mask = whole_mask(problem)
    if problem.log is not None:
        lower = jnp.where(mask & points.flatten(problem.log), jnp.maximum(lower, 1), lower)
    lower = jnp.where(mask, jnp.ceil(lower) - margin, lower)
    return Box(lower, jnp.where(mask, jnp.floor(upper) + margin, upper))


def search_box(problem: "Problem", margin: float, window: Window | None) -> Box:
    box = flat_bounds(problem, margin)
    lower, upper, far = box.lower, box.upper, jnp.finfo(box.lower.dtype).max / _HEADROOM
    if window is not None:
        lower = jnp.where(lower == -jnp.inf, jnp.minimum(-far, upper), lower)
        upper = jnp.where(upper == jnp.inf, jnp.maximum(far, lower), upper)
    return Box(encoded(problem, lower), encoded(problem, upper), window)


def encoded(problem: "Problem", x: Array) -> Array:
    """A point of the user's, as algorithms see it."""
    if problem.log is None:
        return x
    least = _HEADROOM * jnp.finfo(x.dtype).tiny
    return jnp.where(points.flatten(problem.log), jnp.log(jnp.maximum(x, least)), x)


def decoded(problem: "Problem", x: Array) -> Array:
    """Points of the search in the user's units."""
    with jax.numpy_rank_promotion("allow"):
        if problem.log is not None:
            mask, bounds = points.flatten(problem.log), flat_bounds(problem)
            grown = jnp.exp(jnp.where(mask, x, 0))
            x = jnp.where(mask, jnp.where(bounds.holds(grown), grown, bounds.clip(grown)), x)
        return rounded(problem, x)


def rounded(problem: "Problem", x: Array) -> Array:
    """`x` with its integer coordinates whole and inside their bounds."""
    if problem.integer is None:
        return x
    bounds = flat_bounds(problem)
    whole = jnp.clip(jnp.round(x), bounds.lower, bounds.upper)
    return jnp.where(whole_mask(problem), whole, x)


def snapped(problem: "Problem", x: Array) -> Array:
    """Points of the search, with each integer coordinate moved to the number that it stands for."""
    if problem.integer is None:
        return x
    return jnp.where(whole_mask(problem), encoded(problem, decoded(problem, x)), x)


def whole_mask(problem: "Problem") -> Array:
    """Which coordinates are integers, of a problem that has a mask."""
    return points.flatten(problem.integer)


def next_whole(problem: "Problem", x: Array, sign: Array | int) -> Array:
    """For each integer coordinate, the neighbour on this side. At a wall it stays."""
    return encoded(problem, flat_bounds(problem).clip(decoded(problem, x) + sign))


def are_level(problem: "Problem", values: Array) -> Array:
    """Whether they are all equal, and so show a plateau and not just chance or a level `f`."""
    seldom_ties = problem.integer is None and not (problem.constrained or problem.noisy)
    return (values.max() == values.min()) & (len(values) > 1 and seldom_ties)


def movable(problem: "Problem") -> Array:
    """Which coordinates can be moved by a little."""
    is_wide = problem.box.first_width > 0
    return is_wide if problem.integer is None else is_wide & ~whole_mask(problem)


def has_integers(mask: PyTree) -> Array:
    """A problem's mask is data, and may mark nothing."""
    return jnp.bool_(False) if mask is None else points.flatten(mask).any()


def alters_points(problem: "Problem") -> bool:
    """Whether `f` sees other numbers than the algorithm gave."""
    return any(part is not None for part in (problem.repair, problem.integer, problem.log))


class Frame(Node):
    """Where a run started, and the size of its first step: infinite where the box sets that."""

    origin: Array
    scale: Array
    outline: Any = static(default=None)  # of a point, for a problem that does not say

    @classmethod
    def around(cls, problem: "Problem", x0: Array, scale: Array | None, outline: Any) -> "Frame":
        """`x0` has rows in the user's units."""
        if scale is None:
            bounds = flat_bounds(problem)
            scale = jnp.where(bounds.width < jnp.inf, jnp.inf, _usual_scale(problem, x0))
        return cls(encoded(problem, flat_bounds(problem).clip(x0[0])), scale, outline)

    def window(self, problem: "Problem", best_x: Array) -> Window:
        first = _FIRST_WIDTH * self.scale
        walls = search_box(problem, 0.5, Window(best_x, first, first))
        grown = jnp.maximum(first, _WIDENING * jnp.abs(best_x - self.origin))
        # The others follow one that runs ahead, or its share of the value would hide theirs.
        grown = jnp.maximum(
            grown, first * jnp.sqrt(jnp.where(first < jnp.inf, grown / first, 1).mean())
        )
        return Window(best_x, *(jnp.minimum(w, walls.upper - walls.lower) for w in (grown, first)))


def _usual_scale(problem: "Problem", x0: Array) -> Array:
    """Half of each number's size. Weights share their array's, and a zero borrows one."""
    sizes = jnp.abs(x0).max(0)
    arrays, is_model = (
        jax.tree.leaves(points.unflatten(sizes, problem.lower)),
        has_modules(problem.lower),
    )
    overall = _root_mean_square(sizes)

    def scale_of(size: Array) -> Array:
        if size.size > _FEW or is_model:
            size = jnp.broadcast_to(_root_mean_square(size), size.shape)
        are_weights = is_model or any(array.size > _FEW for array in arrays)
        return jnp.where(size > 0, size / 2, jnp.where(are_weights & (overall > 0), overall / 2, 1))

    scale = jnp.asarray(points.flatten([scale_of(array) for array in arrays]))
    if problem.integer is not None:
        scale = jnp.where(whole_mask(problem), jnp.maximum(scale, 1), scale)
    return scale if problem.log is None else jnp.where(points.flatten(problem.log), 1, scale)


def _root_mean_square(sizes: Array) -> Array:
    return length_of(sizes.ravel()) / max(sizes.size, 1) ** 0.5
