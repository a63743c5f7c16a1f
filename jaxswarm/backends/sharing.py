"""A `vmap` that keeps one copy of whatever is the same for all seeds.

While the step count is one number, a schedule is computed once, and no finished seed is masked.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap

from jaxswarm.core.pytree import PyTree


def vmap_sharing(
    function: Callable[[PyTree], PyTree], argument: PyTree, batched: PyTree
) -> tuple[PyTree, PyTree]:
    """The result, and which of its leaves have the batch's axis; `batched` says so of the input."""
    if not any(jax.tree.leaves(batched)):
        result = function(argument)
        return result, jax.tree.map(lambda _: False, result)
    seen = []
    probe = custom_vmap(lambda result, seed: result)

    @probe.def_vmap
    def _(size: Any, flags: list[PyTree], result: PyTree, seed: Any) -> tuple[PyTree, PyTree]:
        seen.append(flags[0])
        return result, flags[0]

    axes = jax.tree.map(lambda flag: 0 if flag else None, batched)
    seeds = next(
        leaf for leaf, flag in zip(*map(jax.tree.leaves, (argument, batched)), strict=True) if flag
    )
    # `seeds` is there so that the probe belongs to this `vmap`, and not to one around it.
    result = jax.vmap(lambda one, seed: probe(function(one), seed), (axes, 0))(argument, seeds)
    return jax.tree.map(lambda leaf, flag: leaf if flag else leaf[0], result, seen[0]), seen[0]


def over_rows(function: Callable[[PyTree], PyTree], rows: PyTree) -> PyTree:
    """`vmap`, where a single row stands for all, in the input and in the result."""
    batched = jax.tree.map(lambda leaf: len(leaf) > 1, rows)
    rows = jax.tree.map(lambda leaf: leaf if len(leaf) > 1 else leaf[0], rows)
    result, batched = vmap_sharing(function, rows, batched)
    return jax.tree.map(lambda leaf, flag: leaf if flag else leaf[None], result, batched)


def row_by_row(function: Callable[[PyTree], PyTree], rows: PyTree) -> PyTree:
    """`over_rows`, but one after another, so that each takes only its own branches."""
    count = max(len(leaf) for leaf in jax.tree.leaves(rows))
    rows = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (count, *leaf.shape[1:])), rows)
    return jax.lax.map(function, rows)


def part_by_part(function: Callable[[PyTree], PyTree], rows: PyTree, parts: int) -> PyTree:
    """`function` of each of so many equal parts of the rows in turn, with the results joined."""
    if parts == 1:
        return function(rows)

    def split(leaf: Any) -> Any:
        return leaf.reshape(parts, len(leaf) // parts, *leaf.shape[1:])

    found = jax.lax.map(function, jax.tree.map(split, rows))
    return jax.tree.map(lambda leaf: leaf.reshape(parts * leaf.shape[1], *leaf.shape[2:]), found)
