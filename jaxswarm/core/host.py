"""Calls a user's ordinary Python functions from inside the compiled loop."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental import io_callback

from jaxswarm.core import points
from jaxswarm.core.objective import Assessment, flat_repair, one_number, rounded, total_violation
from jaxswarm.core.problem import Problem, data_of
from jaxswarm.core.program import Function
from jaxswarm.core.pytree import Opaque, PyTree, take
from jaxswarm.core.tracing import warn_of_truth_values


@dataclass(eq=False)
class _Watch:
    f: Opaque
    error: BaseException | None = None


_watches: list[_Watch] = []


def call(problem: Problem, compiled: Callable[..., Any], *arguments: Any) -> Any:
    """Call compiled code, and raise what the problem's Python functions raise in it as itself.

    An exception cannot cross XLA whole. So the callback parks it in a watch and ends the run.
    """
    watch = _Watch(Opaque(problem.f))
    _watches.append(watch)
    try:
        result = compiled(*arguments)
        jax.effects_barrier()
    except KeyboardInterrupt as interruption:  # it came while waiting: the loop must end too
        watch.error = interruption
        jax.effects_barrier()
    finally:
        _watches.remove(watch)
    if watch.error is not None:
        raise watch.error
    return result


@dataclass(frozen=True)
class _Call:
    """The value and the constraints of a point or a batch. It pickles, for process pools."""

    f: Function
    limits: tuple[Function | None, ...]
    data: tuple[PyTree, ...]

    def __call__(self, task: tuple[PyTree, tuple[np.ndarray, ...]]) -> tuple[Any, ...]:
        x, key = task
        fresh = functools.partial(jax.tree.map, np.array, x)  # a function may write to its input
        value = self.f(fresh(), *self.data, *key)
        return value, *(limit and limit(fresh(), *self.data) for limit in self.limits)


def _repair(problem: Problem, x: np.ndarray) -> np.ndarray:
    def repair(rows: np.ndarray) -> np.ndarray:
        repaired = problem.repair(points.unflatten(rows.copy(), problem.lower))
        repaired = jax.tree.map(lambda _, part: np.asarray(part), problem.lower, repaired)
        return flat_repair(problem, repaired, rows.shape[:-1])

    repaired = repair(x) if problem.batched else np.stack([repair(row) for row in x])
    lower, upper = points.flatten(problem.lower), points.flatten(problem.upper)
    repaired = np.fmin(np.fmax(repaired, lower), upper)
    if problem.integer is not None:
        whole = np.clip(np.round(repaired), np.ceil(lower), np.floor(upper))
        repaired = np.where(points.flatten(problem.integer), whole, repaired)
    return repaired.astype(x.dtype)


def _score(problem: Problem, x: np.ndarray, noise: np.ndarray | None) -> np.ndarray:
    """A row of value and violation for each row of `x`."""
    functions = _Call(problem.f, (problem.constraints, problem.equalities), data_of(problem))

    def task(rows: int | slice) -> Any:
        key = () if noise is None else (noise[rows if isinstance(rows, int) else 0],)
        return points.unflatten(x[rows], problem.lower), key

    scores = np.zeros((len(x), 2), x.dtype)
    rows: Iterator[Any]
    if problem.batched:
        values, *limits = functions(task(slice(None)))
        if np.shape(values) not in ((len(x),), (len(x), 1)):
            raise ValueError(f"a batched f must return {len(x)} values, not {np.shape(values)}")
        scores[:, 0] = np.ravel(values)
        rows = (take(limits, row) for row in range(len(x)))
    else:
        outcomes = list((problem.map or map)(functions, [task(row) for row in range(len(x))]))
        scores[:, 0] = [one_number(np, outcome[0], x.dtype) for outcome in outcomes]
        rows = (outcome[1:] for outcome in outcomes)
    for row, (over, off) in enumerate(rows if problem.constrained else ()):
        warn_of_truth_values("constraints", over)
        warn_of_truth_values("equalities", off)
        scores[row, 1] = total_violation(np, over, off, problem.tolerance, x.dtype)
    return scores


def _as_words(leaf: Any) -> Array:
    """JAX would narrow 64-bit numbers on a callback thread that lacks the caller's x64 mode."""
    leaf = jnp.asarray(leaf)
    return lax.bitcast_convert_type(leaf, jnp.uint32) if leaf.dtype.itemsize == 8 else leaf


def _from_words(sent: Array, dtype: Any) -> np.ndarray:
    return np.asarray(sent).view(dtype)[..., 0] if dtype.itemsize == 8 else np.asarray(sent)


def assess_on_host(
    problem: Problem, x: Array, noise: Array | None, count: Array
) -> tuple[Assessment, Array]:
    """Assess the first `count` rows. Also says whether a function raised."""
    x = rounded(problem, x)
    leaves, structure = jax.tree.flatten((problem, x, noise, count))
    dtypes = [jnp.result_type(leaf) for leaf in leaves]
    repairs, dtype = problem.repair is not None, x.dtype
    shape = (len(x), 3 + repairs * x.shape[1])  # raised, value, violation, and the repaired point

    def callback(*sent: Array) -> np.ndarray:
        table = np.zeros(shape, dtype)
        watches: list[_Watch] = []
        try:
            watches = [watch for watch in _watches if watch.f == f]
            problem, x, noise, count = jax.tree.unflatten(structure, map(_from_words, sent, dtypes))
            if any(watch.error is not None for watch in watches):
                table[:, 0] = 1
            elif count:
                x = x[:count]
                if repairs:
                    table[:count, 3:] = x = _repair(problem, x)
                table[:count, 1:3] = _score(problem, x, noise)
        except BaseException as error:
            if not watches:  # under the user's own jit: only XLA can carry it out
                raise
            for watch in watches:
                watch.error = watch.error or error
            table[:, 0] = 1
        return table.view(np.uint32).reshape(words.shape)

    f = Opaque(problem.f)
    words = jax.eval_shape(_as_words, jax.ShapeDtypeStruct(shape, dtype))
    words = jax.ShapeDtypeStruct(words.shape, jnp.uint32)
    table = lax.bitcast_convert_type(io_callback(callback, words, *map(_as_words, leaves)), dtype)
    seen = table[:, 3:] if repairs else x if problem.integer is not None else None
    return (seen, table[:, 1], table[:, 2] if problem.constrained else None), table[0, 0] > 0
