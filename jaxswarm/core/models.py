"""Models as points and as data: telling their parameters from all that is only carried along.

Equinox and flax are recognised if the user has imported them, and are never imported here.
"""

import sys
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.core.pytree import Itself, Opaque, PyTree, as_array, is_none, is_numeric, is_vector


class Parts(NamedTuple):
    """A point, split in two trees of its own structure."""

    searched: PyTree  # shapes, with None for what is carried
    carried: PyTree  # frozen, with a type for what is searched; None if a point needs nothing more
    dtypes: tuple[Any, ...] = ()  # that have a say in the type of the search


class _Place(NamedTuple):
    in_module: bool = False
    in_layer: bool = False  # one of a library's own, whose Python numbers are its settings
    in_state: bool = False  # such as batch statistics


def _is_a(node: Any, module: str, *names: str) -> bool:
    library = sys.modules.get(module)
    return library is not None and isinstance(node, tuple(getattr(library, n) for n in names))


def _is_module(node: Any) -> bool:
    return _is_a(node, "equinox", "Module") or _is_a(node, "flax.nnx", "Module", "Variable")


def _has_statistics(node: Any) -> bool:
    return isinstance(node, Mapping) and "params" in node and "batch_stats" in node


def _is_special(node: Any) -> bool:
    return _is_module(node) or _has_statistics(node) or _is_a(node, "equinox.nn", "State")


def has_modules(tree: PyTree) -> bool:
    return any(map(_is_special, jax.tree.leaves(tree, _is_special)))


def _placed(function: Callable[[Any, _Place], Any], tree: PyTree, place: _Place) -> PyTree:
    """`function(leaf, its place)` for each leaf."""
    is_state = _is_a(tree, "equinox.nn", "State", "StateIndex") or (
        _is_a(tree, "flax.nnx", "Variable") and not _is_a(tree, "flax.nnx", "Param")
    )
    place = _Place(
        place.in_module or _is_module(tree),
        place.in_layer or (_is_module(tree) and type(tree).__module__.startswith("equinox.")),
        place.in_state or is_state,
    )

    def visit(path: Any, node: Any) -> Any:
        is_statistic = _has_statistics(tree) and getattr(path[0], "key", None) == "batch_stats"
        own = place._replace(in_state=True) if is_statistic else place
        return _placed(function, node, own) if _is_special(node) else function(node, own)

    return jax.tree.map_with_path(visit, tree, is_leaf=lambda n: n is not tree and _is_special(n))


def _is_floating(leaf: Any) -> bool:
    return hasattr(leaf, "dtype") and jnp.issubdtype(leaf.dtype, jnp.floating)


def _is_plain_number(leaf: Any) -> bool:
    return type(leaf) in (bool, int, float, complex)


def _is_real(leaf: Any) -> bool:
    if not hasattr(leaf, "dtype"):
        return type(leaf) in (bool, int, float)
    return _is_floating(leaf) or getattr(leaf.dtype, "kind", "?") in "biu"


def _is_setting(leaf: Any, place: _Place) -> bool:
    """Whether a module may branch on this number, so that it must not be traced."""
    is_fixed = place.in_layer or (place.in_module and type(leaf) is not float)
    return is_fixed and _is_plain_number(leaf)


def parts_of(like: PyTree, is_start: bool = False, has_integers: bool = False) -> Parts:
    """An example only shows shapes, unless it is a model or `is_start`: then its types count."""
    if isinstance(like, Parts):
        return like
    if not (is_model := has_modules(like)):
        like = jax.tree.map(lambda n: as_array(n) if _is_table(n) else n, like, is_leaf=is_vector)
    leaves = jax.tree.leaves(like)
    is_real = all(map(_is_real, leaves))
    is_mixed = is_start and any(map(_is_floating, leaves))
    floats_only = not is_real or ((is_model or is_mixed) and not has_integers)

    def is_searched(leaf: Any, place: _Place) -> bool:
        if place.in_state or not _is_real(leaf):
            return False
        if not _is_plain_number(leaf):
            return _is_floating(leaf) or not floats_only
        if place.in_module:
            return is_real and not place.in_layer and (type(leaf) is float or has_integers)
        return type(leaf) is not bool or not floats_only

    chosen = jax.tree.leaves(_placed(is_searched, like, _Place()))
    structure, has_types = jax.tree.structure(like), is_start or floats_only
    types = [
        jax.dtypes.canonicalize_dtype(leaf.dtype)
        if is_chosen and has_types and _is_floating(leaf) and not getattr(leaf, "weak_type", 0)
        else None
        for leaf, is_chosen in zip(leaves, chosen, strict=True)
    ]
    searched, carried = [], []
    for leaf, is_chosen, dtype in zip(leaves, chosen, types, strict=True):
        searched.append(jax.ShapeDtypeStruct(np.shape(leaf), np.float32) if is_chosen else None)
        is_array = is_numeric(leaf) and not _is_plain_number(leaf)
        carried.append(Opaque(dtype) if is_chosen else leaf if is_array else Opaque(leaf))
    dtypes = {dtype for dtype in types if dtype is not None}
    is_whole = all(chosen) and len(dtypes) < 2 and all(dtype.itemsize > 2 for dtype in dtypes)
    return Parts(
        jax.tree.unflatten(structure, searched),
        None if is_whole else jax.tree.unflatten(structure, carried),
        tuple(dtypes),
    )


def _is_table(node: Any) -> bool:
    """A list of numbers, a pandas column, or the like."""
    return is_vector(node) or (hasattr(node, "__array__") and not is_numeric(node))


def whole(point: PyTree, carried: PyTree) -> PyTree:
    """The frozen model that has these parameters."""

    def joined(part: Any, rest: Any) -> Any:
        return rest if part is None else part if rest.item is None else part.astype(rest.item)

    return point if carried is None else jax.tree.map(joined, point, carried, is_leaf=is_none)


def types_in(carried: PyTree) -> tuple[Any, ...]:
    """Those of the parameters."""
    nodes = jax.tree.leaves(carried, lambda node: isinstance(node, Opaque))
    return tuple({n.item for n in nodes if isinstance(n, Opaque) and isinstance(n.item, np.dtype)})


def frozen_data(args: PyTree) -> PyTree:
    """The data with only arrays and numbers for leaves: all else is part of its structure."""

    def frozen(leaf: Any, place: _Place) -> Any:
        return leaf if is_numeric(leaf) and not _is_setting(leaf, place) else Opaque(leaf)

    try:
        return _placed(frozen, args, _Place())
    except ValueError:  # a dict whose keys cannot be sorted
        return Itself(args)


def check_traceable(args: PyTree) -> None:
    for leaf in jax.tree.leaves(args, _is_special):
        is_known = is_numeric(leaf) or callable(leaf) or _is_special(leaf)
        if not is_known and np.asarray(leaf).dtype.kind not in "biufc":
            raise TypeError(f"args holds arrays and models: bind {leaf!r} with functools.partial")
