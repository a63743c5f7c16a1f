"""Reaching a Python `f` from inside a program that the user compiles."""

from contextlib import suppress
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental import io_callback

from jaxswarm.core.host import Host, Stop
from jaxswarm.core.objective import Assessment, Bill
from jaxswarm.core.problem import Problem, situation_of
from jaxswarm.core.questions import Question
from jaxswarm.core.sheets import Sheet
from jaxswarm.core.space import alters_points, decoded


def _as_words(leaf: Any) -> Array:
    """JAX would narrow 64-bit numbers on a callback thread that lacks the caller's x64 mode."""
    leaf = jnp.asarray(leaf)
    return lax.bitcast_convert_type(leaf, jnp.uint32) if _is_wide(leaf.dtype) else leaf


def _is_wide(dtype: Any) -> bool:
    return dtype.itemsize == 8 and dtype.kind in "iuf"


def _from_words(sent: Array, dtype: Any) -> np.ndarray:
    return np.asarray(sent).view(dtype)[..., 0] if _is_wide(dtype) else np.asarray(sent)


def assess_by_callback(
    problem: Problem, x: Array, noise: Array | None, count: Array
) -> tuple[Assessment, Bill]:
    """Assess the first `count` rows."""
    x = decoded(problem, x)
    leaves, structure = jax.tree.flatten((problem, x, noise, count))
    dtypes = [jnp.result_type(leaf) for leaf in leaves]
    repairs, dtype = problem.repair is not None, x.dtype
    # Answered, value, violation, the constraints' columns, and the repaired point.
    columns = situation_of(problem).columns
    shape = (len(x), (end := 3 + columns) + repairs * x.shape[1])

    def callback(*sent: Array) -> np.ndarray:
        table = np.zeros(shape, dtype)
        problem, x, noise, count = jax.tree.unflatten(structure, map(_from_words, sent, dtypes))
        if count > 0:
            noise = None if noise is None else noise[:count]
            sheet = Sheet(problem, Question(x[:count], noise, columns))
            with suppress(Stop):
                Host(problem).fill([sheet])
            points, values, violations, excess, _ = sheet.answer()
            table[: min(sheet.missing, default=count), 0] = 1
            with np.errstate(over="ignore", under="ignore"):
                table[:count, 1], table[:count, 2], table[:count, 3:end] = (
                    values,
                    violations,
                    excess,
                )
            table[:count, end:] = points[:, : shape[1] - end]
        return table.view(np.uint32).reshape(words.shape)

    words = jax.eval_shape(_as_words, jax.ShapeDtypeStruct(shape, dtype))
    words = jax.ShapeDtypeStruct(words.shape, jnp.uint32)
    table = lax.bitcast_convert_type(io_callback(callback, words, *map(_as_words, leaves)), dtype)
    seen = table[:, end:] if repairs else x if alters_points(problem) else None
    answered = (table[:, 0] > 0).sum(dtype=jnp.int32)
    violation = table[:, 2] if problem.constrained else None
    return (seen, table[:, 1], violation, table[:, 3:end] if columns else None), Bill(answered)
