"""The course of a run, kept at a fixed number of points."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.core.pytree import Node, PyTree, take


class History(Node):
    """The best value so far, the evaluations used and what `record` returned, at K points.

    Point k is the last step within the share (k + 1) / K of the budget. Points after the end of
    a run repeat its last step.
    """

    value: Array
    evals: Array
    record: PyTree = None


def begun(entry: History, points: int) -> History:
    """A history that holds `entry` at its first point and nothing after it."""
    blank = jax.tree.map(lambda leaf: jnp.zeros_like(leaf, shape=(points, *jnp.shape(leaf))), entry)
    return written(blank, entry, jnp.zeros(()))


def _slot(history: History, progress: Array) -> Array:
    points = len(history.value)
    just_under = points * (1 - 2 * float(jnp.finfo(progress.dtype).eps))  # k / K stays in point k
    return (progress * just_under).astype(jnp.int32)


def written(history: History, entry: History, progress: Array) -> History:
    slot = _slot(history, progress)
    return jax.tree.map(lambda rows, row: rows.at[slot].set(row), history, entry)


def filled(history: History) -> History:
    """Points that no step fell into repeat the one before."""
    slots = jnp.arange(len(history.evals))
    return take(history, lax.cummax(jnp.where(history.evals > 0, slots, 0)))


def respaced(history: History, before: Array, after: Array) -> History:
    """The history for a new budget, under which the run's progress is `after`, not `before`."""
    slots, now = jnp.arange(len(history.evals), dtype=jnp.int32), _slot(history, after)
    covered = (slots + 1).astype(after.dtype) * jnp.nan_to_num(before / after) + 1e-3
    source = jnp.clip(covered, 1, len(slots)).astype(jnp.int32) - 1
    moved = take(filled(history), jnp.where(slots < now, source, len(slots) - 1))
    return moved.replace(evals=jnp.where(slots <= now, moved.evals, 0))
