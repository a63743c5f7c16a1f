"""Moving and turning a problem, to expose algorithms that favour the origin or the axes."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxswarm.core import points
from jaxswarm.core.problem import Problem, carried_of, checked_problem, is_open
from jaxswarm.core.program import as_function, as_pytree
from jaxswarm.core.pytree import PyTree, as_array
from jaxswarm.core.random import key_words


def _seen_from(held: Any, new: Array, old: Array, turn: Array | None, x: PyTree, *rest: Any) -> Any:
    flat = jnp.asarray(points.flatten(x))
    offset = flat - new.astype(flat.dtype)
    if turn is not None:
        offset = jnp.matmul(turn.astype(flat.dtype), offset, precision="highest")
    return as_function(held)(points.unflatten(offset + old.astype(flat.dtype), x), *rest)


def _anchor(problem: Problem) -> Any:
    """The minimizer, or the centre of the box if none is known."""
    if (
        checked_problem(problem).repair
        or problem.integer is not None
        or problem.host
        or problem.batched
    ):
        raise ValueError("problem must have no repair, integer, host or batched to be moved")
    if is_open(problem) or problem.log is not None or carried_of(problem) is not None:
        raise ValueError("problem must have a finite box, no log and no model to be moved")
    if problem.minimizer is None:
        return points.flatten(problem.lower) / 2 + points.flatten(problem.upper) / 2
    return points.flatten(points.spread("minimizer", problem.minimizer, problem.lower, float))


def moved(problem: Problem, label: str, to: Any, turn: Any = None) -> Problem:
    """The problem with its minimizer at `to`, and turned about it."""
    old = _anchor(problem)
    new = as_array(old * 0 + to)
    functions = {role: getattr(problem, role) for role in ("f", "constraints", "equalities")}
    return problem.replace(
        **{
            role: Partial(_seen_from, as_pytree(function), new, old, turn)
            for role, function in functions.items()
            if function is not None
        },
        minimizer=None if problem.minimizer is None else points.unflatten(new, problem.lower),
        name=problem.name and f"{label}_{problem.name}",
    )


def shifted(problem: Problem, key: Array) -> Problem:
    """The problem with its minimizer at a random place in the middle 80% of the same box.

    If no minimizer is known, the centre of the box is moved there.
    """
    key_words(key)
    _anchor(problem)
    lower, upper = points.flatten(checked_problem(problem).lower), points.flatten(problem.upper)
    # float32, so that a key gives the same problem in both precisions
    place = as_array(jax.random.uniform(key, (problem.dim,), np.float32, 0.1, 0.9), problem.dtype)
    return moved(problem, "shifted", lower + place * (upper - lower))


def random_rotation(problem: Problem, key: Array) -> Any:
    """An orthogonal matrix, drawn uniformly."""
    key_words(key)
    normal = jax.random.normal(key, (checked_problem(problem).dim,) * 2, np.float32)
    q, r = jnp.linalg.qr(normal.astype(problem.dtype))
    return as_array(q * jnp.sign(jnp.diag(r))[None])


def rotated(problem: Problem, key: Array) -> Problem:
    """The problem turned at random about its minimizer, or about the centre of the box."""
    return moved(problem, "rotated", _anchor(problem), random_rotation(problem, key))
