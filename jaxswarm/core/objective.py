"""Calls a user's JAX functions on flat points: rounding, repair, constraints and value."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, PartitionSpec

from jaxswarm.core import points
from jaxswarm.core.problem import Problem
from jaxswarm.core.pytree import PyTree

# The point as `f` saw it (None if that is the point given), its value, and its violation.
Assessment = tuple[Any, Any, Any]

_HOST_HINT = "If it is ordinary Python (NumPy, a simulator), add host=True to the problem."


def rounded(problem: Problem, x: Array) -> Array:
    """`x` with its integer coordinates whole and inside their bounds."""
    if problem.integer is None:
        return x
    bounds = problem._flat_bounds()
    whole = jnp.clip(jnp.round(x), bounds.lower, bounds.upper)
    return jnp.where(points.flatten(problem.integer), whole, x)


def total_violation(numpy: Any, over: PyTree, off: PyTree, tolerance: Any, dtype: Any) -> Any:
    """How far one point is from feasible, given what its constraints and equalities returned."""
    excess = [numpy.asarray(leaf, dtype) for leaf in jax.tree.leaves(over)]
    excess += [abs(numpy.asarray(leaf, dtype)) - tolerance for leaf in jax.tree.leaves(off)]
    return sum((numpy.maximum(part, 0).sum() for part in excess), numpy.zeros((), dtype))


def one_number(numpy: Any, value: Any, dtype: Any) -> Any:
    """What `f` returned, as a scalar."""
    is_real = np.isscalar(value) or hasattr(value, "dtype")
    if not is_real or numpy.asarray(value).dtype.kind in "cOSU" or np.size(value) != 1:
        found = f"{value.dtype}{list(value.shape)}" if hasattr(value, "dtype") else repr(value)
        raise ValueError(f"f must return one real number (a scalar) for each point, not {found}")
    return numpy.asarray(value).astype(dtype).reshape(())


def flat_repair(problem: Problem, repaired: PyTree, leading: tuple[int, ...] = ()) -> Any:
    """What `repair` returned, as vectors."""
    shapes = [leaf.shape[len(leading) :] for leaf in jax.tree.leaves(repaired)]
    wanted = [leaf.shape for leaf in jax.tree.leaves(problem.lower)]
    if shapes != wanted:
        raise ValueError(f"repair must return a point with the shapes {wanted}, not {shapes}")
    return points.flatten(repaired, leading)


@contextmanager
def _tracing() -> Iterator[None]:
    try:
        yield
    except jax.errors.JAXTypeError as error:
        raise TypeError(f"JAX cannot trace the objective. {_HOST_HINT}") from error
    except Exception as error:
        error.add_note(f"This was raised while JAX traced the objective. {_HOST_HINT}")
        raise


@jax.jit  # so that the user's functions are traced once, however often an algorithm evaluates
def assess_point(problem: Problem, x: Array, noise: Array | None = None) -> Assessment:
    dtype, data = x.dtype, problem._data()
    x = rounded(problem, x)
    with _tracing():
        if problem.repair is not None:
            repaired = problem._apply(problem.repair, points.unflatten(x, problem.lower))
            x = flat_repair(problem, repaired).astype(dtype)
            x = rounded(problem, problem._flat_bounds().clip(x))
        point = points.unflatten(x, problem.lower)
        key = () if noise is None else (jax.random.wrap_key_data(noise, impl="threefry2x32"),)
        value = problem._apply(problem.f, point, *data, *key)
        limits = (problem.constraints, problem.equalities)
        over, off = (limit and problem._apply(limit, point, *data) for limit in limits)
    violation = None
    if problem._constrained:
        violation = total_violation(jnp, over, off, jnp.asarray(problem.tolerance, dtype), dtype)
    changed = problem.repair is not None or problem.integer is not None
    return x if changed else None, one_number(jnp, value, dtype), violation


def blank_assessment(problem: Problem) -> Any:
    """The jaxpr of one evaluation. Its constants include what the functions close over."""
    noise = np.zeros(2, np.uint32) if problem.noisy else None
    blank = jax.ShapeDtypeStruct((problem.dim,), problem.dtype)
    return jax.make_jaxpr(lambda x: assess_point(problem, x, noise)[1:])(blank)


def assess(problem: Problem, x: Array, noise: Array | None) -> Assessment:
    """Assess each row, on the problem's devices if it names any."""
    assess_rows = jax.vmap(assess_point, (None, 0, 0))
    if problem.devices is None:
        return assess_rows(problem, x, noise)

    def assess_share(problem: Problem, rows: tuple[Array, Array | None]) -> Assessment:
        return jax.lax.all_gather(assess_rows(problem, *rows), "rows", tiled=True)

    padding = ((0, -len(x) % len(problem.devices)), (0, 0))
    assessed = jax.shard_map(
        assess_share,
        mesh=Mesh(np.array(problem.devices), ("rows",)),
        in_specs=(PartitionSpec(), PartitionSpec("rows")),
        out_specs=PartitionSpec(),
        check_vma=False,
    )(problem, jax.tree.map(lambda rows: jnp.pad(rows, padding, "edge"), (x, noise)))
    return jax.tree.map(lambda leaf: leaf[: len(x)], assessed)
