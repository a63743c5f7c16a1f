"""Calls a user's JAX functions on flat points: rounding, repair, constraints and value."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from jaxswarm.core import lapack, models, points
from jaxswarm.core.batching import most_of_seeds
from jaxswarm.core.excess import as_columns
from jaxswarm.core.forms import as_traced
from jaxswarm.core.platforms import by_platform
from jaxswarm.core.problem import (
    Problem,
    carried_of,
    for_repair,
    frozen_data_of,
    situation_of,
)
from jaxswarm.core.program import Function
from jaxswarm.core.pytree import PyTree
from jaxswarm.core.space import alters_points, decoded, flat_bounds, rounded
from jaxswarm.core.tracing import noise_key

# The point as `f` saw it (None if that is the point given), its value, its violation, and the
# columns of its constraints if they are wanted.
Assessment = tuple[Any, Any, Any, Any]

_LEAST_PIECE = 6  # rows


class Bill(NamedTuple):
    """For the rows that a Python function was asked about."""

    answered: Array  # before any `StopIteration`
    free: Array | int = 0


def total_violation(numpy: Any, over: PyTree, off: PyTree, tolerance: Any, dtype: Any) -> Any:
    """How far one point is from feasible, given what its constraints and equalities returned."""
    excess = [numpy.asarray(leaf, dtype) for leaf in jax.tree.leaves(over)]
    excess += [abs(numpy.asarray(leaf, dtype)) - tolerance for leaf in jax.tree.leaves(off)]
    return sum((numpy.maximum(part, 0).sum() for part in excess), numpy.zeros((), dtype))


def _joined(tree: PyTree, dtype: Any) -> Array:
    parts = [jnp.asarray(leaf, dtype).ravel() for leaf in jax.tree.leaves(tree)]
    return jnp.concatenate([jnp.zeros(0, dtype), *parts])


def one_number(numpy: Any, value: Any, dtype: Any) -> Any:
    """What `f` returned, as a scalar."""
    is_real = np.isscalar(value) or hasattr(value, "dtype")
    if not is_real or numpy.asarray(value).dtype.kind in "cOSU" or np.size(value) != 1:
        found = f"{value.dtype}{list(value.shape)}" if hasattr(value, "dtype") else repr(value)
        hint = "; for a value and more, add has_aux=True" if isinstance(value, tuple) else ""
        raise ValueError(
            f"f must return one real number (a scalar) for each point, not {found}{hint}"
        )
    return numpy.asarray(value).astype(dtype).reshape(())


def flat_repair(problem: Problem, repaired: PyTree, leading: tuple[int, ...] = ()) -> Any:
    """What `repair` returned, as vectors."""
    if carried_of(problem) is not None:
        repaired = points.searched(repaired, problem.lower, lambda part: part.astype(problem.dtype))
    shapes = [leaf.shape[len(leading) :] for leaf in jax.tree.leaves(repaired)]
    wanted = [leaf.shape for leaf in jax.tree.leaves(problem.lower)]
    if shapes != wanted:
        raise ValueError(f"repair must return a point with the shapes {wanted}, not {shapes}")
    return points.flatten(repaired, leading)


def call_on(problem: Problem, function: Function, x: PyTree, *rest: Any) -> Any:
    """Call a traced function on the searched part of one point, whether or not it is batched."""
    if not problem.batched:
        return function(models.whole(x, carried_of(problem)), *rest)
    batch = jax.tree.map(lambda leaf: leaf[None], x)
    found = function(models.whole(batch, carried_of(problem)), *rest)
    return jax.tree.map(lambda leaf: leaf[0] if np.ndim(leaf) else leaf, found)


def with_aux(returned: Any) -> tuple[Any, PyTree]:
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        raise TypeError(f"with has_aux, f must return (value, aux), not {returned!r:.80}")
    return returned[0], returned[1]


def outputs_at(problem: Problem, x: Array, noise: Array | None = None) -> tuple[Array, PyTree]:
    """The value and the `aux` of `f`, at a flat point in the user's units."""
    point, key = points.unflatten(x, problem.lower), () if noise is None else (noise_key(noise),)
    returned = call_on(problem, problem.f, point, *frozen_data_of(problem), *key)
    value, aux = with_aux(returned) if problem.has_aux else (returned, None)
    return one_number(jnp, value, x.dtype), aux


def assess_point(problem: Problem, x: Array, noise: Array | None = None) -> Assessment:
    dtype, data = x.dtype, frozen_data_of(problem)
    x = decoded(problem, x)
    if problem.repair is not None:
        point = points.unflatten(x, problem.lower)
        x = flat_repair(
            problem, call_on(problem, problem.repair, point, *for_repair(problem, data))
        )
        x = rounded(problem, flat_bounds(problem).clip(x.astype(dtype)))
    point, value = points.unflatten(x, problem.lower), outputs_at(problem, x, noise)[0]
    violation = excess = None
    if problem.constrained:
        limits = (problem.constraints, problem.equalities)
        over, off = (limit and call_on(problem, limit, point, *data) for limit in limits)
        tolerance = jnp.asarray(problem.tolerance, dtype)
        violation = total_violation(jnp, over, off, tolerance, dtype)
        if columns := situation_of(problem).columns:
            excess = as_columns(jnp, _joined(over, dtype), _joined(off, dtype), tolerance, columns)
    return x if alters_points(problem) else None, value, violation, excess


# Batched once, however often an algorithm evaluates. Not for derivatives: this cache takes two
# programs for the same if only their derivative rules differ.
_assess_rows = jax.vmap(jax.jit(assess_point), (None, 0, 0))


def assess(problem: Problem, x: Array, noise: Array | None) -> Assessment:
    """Assess each row, on the problem's devices if it names any."""
    problem = as_traced(problem)
    devices = problem.devices
    if devices is None or (devices[0].platform == "cpu" and lapack.is_in_functions(problem)):
        return _assess_rows(problem, x, noise)

    def assess_share(problem: Problem, rows: tuple[Array, Array | None]) -> Assessment:
        return jax.lax.all_gather(_assess_rows(problem, *rows), "rows", tiled=True)

    padding = ((0, -len(x) % len(devices)), (0, 0))
    assessed = jax.shard_map(
        assess_share,
        mesh=Mesh(np.array(devices), ("rows",)),
        in_specs=(PartitionSpec(), PartitionSpec("rows")),
        out_specs=PartitionSpec(),
        check_vma=False,
    )(problem, jax.tree.map(lambda rows: jnp.pad(rows, padding, "edge"), (x, noise)))
    return jax.tree.map(lambda leaf: leaf[: len(x)], assessed)


def assess_first(
    problem: Problem, x: Array, noise: Array | None, count: Array, pieces: int
) -> Assessment:
    """`assess`, where only the first `count` rows matter. A CPU stops at the end of their piece."""
    size = max(-(-len(x) // pieces), _LEAST_PIECE)

    def fill(piece: Array, found: Assessment) -> Assessment:
        first = jnp.minimum(piece * size, len(x) - size)  # the last piece may overlap
        rows = jax.tree.map(lambda leaf: lax.dynamic_slice_in_dim(leaf, first, size), (x, noise))
        return jax.tree.map(
            lambda whole, part: lax.dynamic_update_slice_in_dim(whole, part, first, 0),
            found,
            assess(problem, *rows),
        )

    def in_pieces(rows: Array | np.int32) -> Assessment:
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(assess, problem, x, noise))
        return lax.fori_loop(np.int32(0), (rows + size - 1) // size, fill, blank)

    def all_rows() -> Assessment:
        saves_memory = situation_of(problem).saves_memory
        return in_pieces(np.int32(len(x))) if saves_memory else assess(problem, x, noise)

    if problem.devices is not None or pieces == 1 or len(x) < 2 * _LEAST_PIECE:
        return all_rows()
    return by_platform(lambda: in_pieces(most_of_seeds(count)), all_rows)
