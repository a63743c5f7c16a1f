"""Frozen dataclasses that are pytrees, and small helpers over pytrees."""

import dataclasses
import operator
from collections.abc import Callable, Hashable, Iterable
from typing import Any, Self, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import get_opaque_trace_state

T = TypeVar("T")
PyTree = Any


def static(**options: Any) -> Any:
    """A field that is part of the compiled program, not data."""
    return dataclasses.field(metadata={"static": True}, **options)


def _getter(names: list[str]) -> Callable[[Any], Any]:
    """Gives a tuple of these attributes. Every call of a compiled program flattens its trees."""
    if len(names) > 1:
        return operator.attrgetter(*names)
    return lambda node: tuple([getattr(node, name) for name in names])


def register(cls: type, leaves: list[str], statics: list[str], read: Any = getattr) -> None:
    """Make `cls` a pytree. Rebuilding skips `__init__`: JAX passes placeholders as leaves."""
    names, fixed_of = leaves + statics, _getter(statics)
    children_of = (
        _getter(leaves) if read is getattr else lambda node: [read(node, n) for n in leaves]
    )

    def flatten(node: Any) -> tuple[Iterable[Any], Hashable]:
        return children_of(node), fixed_of(node)

    def flatten_with_names(node: Any) -> tuple[list[Any], Hashable]:
        children, fixed = flatten(node)
        return list(zip(map(jax.tree_util.GetAttrKey, leaves), children, strict=True)), fixed

    def unflatten(fixed: Any, children: Iterable[Any]) -> Any:
        node: Any = object.__new__(cls)
        vars(node).update(zip(names, (*children, *fixed), strict=True))
        return node

    jax.tree_util.register_pytree_with_keys(cls, flatten_with_names, unflatten, flatten)


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
class Node:
    """Each subclass becomes a frozen dataclass and a pytree."""

    _keyword_only = False
    _read = staticmethod(getattr)  # a field, as JAX is to see it

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        made: Any = dataclasses.dataclass(frozen=True, kw_only=cls._keyword_only)(cls)
        fixed = {f.name: f.metadata.get("static") for f in dataclasses.fields(made)}
        register(cls, [n for n in fixed if not fixed[n]], [n for n in fixed if fixed[n]], cls._read)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]


class Opaque:
    """Lets any object be static: equal when the objects are, or identical if unhashable."""

    def __init__(self, item: Any) -> None:
        self.item, self.key = item, item
        try:
            hash(item)
        except TypeError:
            self.key = id(item)

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Opaque) and (self.key is other.key or self.key == other.key)

    def __reduce__(self) -> tuple[type, tuple[Any]]:
        return type(self), (self.item,)  # an identity means nothing in another process


class Itself(Opaque):
    """Equal only for the very same object, where an equal one would not do."""

    def __init__(self, item: Any) -> None:
        self.item, self.key = item, id(item)


jax.tree_util.register_static(Opaque)
jax.tree_util.register_static(Itself)


def is_numeric(leaf: Any) -> bool:
    """Whether JAX can take this as an array."""
    if isinstance(leaf, np.ndarray | np.generic):
        return leaf.dtype.kind in "biufcV" and not leaf.dtype.names and not np.ma.isMA(leaf)
    return isinstance(leaf, jax.Array | jax.ShapeDtypeStruct | bool | int | float | complex)


def is_none(node: Any) -> bool:
    return node is None


def is_vector(node: Any) -> bool:
    """A plain list or tuple of numbers stands for an array, not for a pytree of scalars."""
    if type(node) not in (list, tuple) or not node:
        return False
    return all(np.isscalar(n) or getattr(n, "shape", None) == () or is_vector(n) for n in node)


def frozen(tree: PyTree) -> PyTree:
    """The tree with only numbers for leaves: all else becomes part of its structure."""
    try:
        return jax.tree.map(lambda leaf: leaf if is_numeric(leaf) else Opaque(leaf), tree)
    except ValueError:  # a dict whose keys cannot be sorted
        return Itself(tree)


def thawed(tree: PyTree) -> PyTree:
    def is_frozen(node: Any) -> bool:
        return isinstance(node, Opaque)

    try:
        nodes, structure = jax.tree.flatten(tree, is_frozen)
    except ValueError:  # a dict whose keys cannot be sorted
        return tree
    if not any(map(is_frozen, nodes)):
        return tree
    return jax.tree.unflatten(structure, [n.item if is_frozen(n) else n for n in nodes])


@jax.jit
def _negated(number: Any) -> Any:
    return -number


with jax.core.eval_context():
    _UNTRANSFORMED = get_opaque_trace_state()  # quicker to compare with than a program is to call


def is_eager() -> bool:
    """Whether no transformation of JAX is at work, so that each operation runs at once."""
    return get_opaque_trace_state() == _UNTRANSFORMED


def is_compiling() -> bool:
    """Whether JAX is tracing a program, in which even constants are tracers."""
    return not is_eager() and is_traced(_negated(0))


def is_traced(tree: PyTree) -> bool:
    if type(tree) in (int, float, np.ndarray):
        return False
    return any(issubclass(kind, jax.core.Tracer) for kind in set(map(type, jax.tree.leaves(tree))))


def kind_of(leaf: Any) -> Hashable:
    """A leaf's shape and dtype in a program. `jax.typeof` is slow for NumPy's arrays."""
    if type(leaf) is np.ndarray:
        return leaf.shape, jax.dtypes.canonicalize_dtype(leaf.dtype)
    aval = jax.typeof(leaf)
    return aval.shape, aval.dtype


def signature_of(leaf: Any) -> Hashable:
    """All that decides a leaf's type in a program, its weakness and sharding included."""
    return (leaf.shape, leaf.dtype) if isinstance(leaf, np.ndarray) else jax.typeof(leaf)


def bytes_of(tree: PyTree) -> int:
    return sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


def name_of(path: jax.tree_util.KeyPath) -> str:
    """A leaf's name, such as `ledger.best.value`."""
    return jax.tree_util.keystr(path).lstrip(".")


def is_key(leaf: Any) -> bool:
    dtype = getattr(leaf, "dtype", None)
    is_plain = dtype is None or isinstance(dtype, np.dtype)  # which is far quicker to find out
    return not is_plain and jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key)


def raw(leaf: Any) -> np.ndarray:
    """A known array in NumPy. Random keys give their words."""
    if not is_key(leaf):
        return np.asarray(leaf)
    with jax.ensure_compile_time_eval():
        return np.asarray(jax.random.key_data(leaf))


def from_raw(array: Any, like: Any) -> Any:
    """What `raw` was given, if that had the type of `like`."""
    return jax.random.wrap_key_data(array, dtype=like.dtype) if is_key(like) else array


def as_array(value: Any, dtype: Any = None) -> Any:
    """Known values stay in NumPy, where they can be checked and cost no compilation."""
    return jnp.asarray(value, dtype) if is_traced(value) else np.asarray(value, dtype)


def held(tree: T) -> T:
    """The same values, through which no gradient passes."""

    def hold(leaf: Array) -> Array:
        varies = is_traced(leaf) and jnp.issubdtype(leaf.dtype, jnp.inexact)
        return jax.lax.stop_gradient(leaf) if varies else leaf

    return jax.tree.map(hold, tree)


def select(condition: Array, chosen: T, otherwise: T) -> T:
    """`where` over two pytrees; `condition` lines up with the leading axes of each leaf."""

    def pick(a: Array, b: Array) -> Array:
        if a is b:
            return a
        if condition.ndim == 0 and kind_of(a) == kind_of(b):  # a third of `where`'s operations
            return lax.select(condition, a, b)
        trailing = max(jnp.ndim(a), jnp.ndim(b)) - condition.ndim
        return jnp.where(condition.reshape(condition.shape + (1,) * trailing), a, b)

    return jax.tree.map(pick, chosen, otherwise)


def take(tree: T, rows: Any) -> T:
    """The given rows of each leaf. They must exist: nothing is checked, for speed."""
    if isinstance(rows, int | slice):
        return jax.tree.map(lambda leaf: leaf[rows], tree)
    unchecked: Any = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
    return jax.tree.map(lambda leaf: leaf.at[rows].get(**unchecked), tree)


def join(*trees: T) -> T:
    """The rows of all the trees, one after another."""
    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), *trees)


def stacked(trees: list[T]) -> T:
    """The trees as the rows of one. Known ones are joined in NumPy, which compiles nothing."""
    if is_traced(trees):
        return jax.tree.map(lambda *leaves: jnp.stack(leaves), *trees)
    return jax.tree.map(
        lambda *leaves: from_raw(jax.device_put(np.stack([raw(n) for n in leaves])), leaves[0]),
        *trees,
    )
