"""A user's JAX function, as it was when it was traced.

JAX knows a function by its identity. So it misses a global that has changed, and compiles again
for an equal lambda. A `Program` is known by what it computes; the arrays that it reads are data.
"""

from collections.abc import Callable, Hashable
from typing import Any

import jax
from jax.extend.core import jaxprs_in_params
from jax.tree_util import Partial

from jaxswarm.core.fingerprint import fingerprint
from jaxswarm.core.pytree import Node, Opaque, PyTree, is_traced, kind_of, static

Function = Callable[..., Any]
Memory = dict[Hashable, tuple[list[Any], "Code"]]


def as_pytree(function: Function) -> PyTree:
    """A `Partial` stays one, so that its data is traced and never compiled in."""
    return function if isinstance(function, Partial | Program) else Opaque(function)


def as_function(held: PyTree) -> Any:
    return held.item if isinstance(held, Opaque) else held


def _layout(tree: PyTree) -> Hashable:
    leaves, structure = jax.tree.flatten(tree)
    return structure, *map(kind_of, leaves)


def _is_wide(aval: Any) -> bool:
    """Whether this is a 64-bit array, made in a mode that the function turned on for itself."""
    dtype = getattr(aval, "dtype", None)
    return dtype is not None and dtype != jax.dtypes.canonicalize_dtype(dtype, True)


def _can_be_data(constant: Any) -> bool:
    aval = jax.typeof(constant)
    return isinstance(aval, jax.core.ShapedArray) and not _is_wide(aval)


class Code:
    """The static part of a program. Two are equal if they compute the same from the same data."""

    def __init__(self, function: PyTree, arguments: PyTree, closed: Any, outputs: PyTree) -> None:
        self.function, self.arguments = jax.tree.structure(function), _layout(arguments)
        self.jaxpr, self.outputs = closed.jaxpr, outputs
        self.baked_in = {n: c for n, c in enumerate(closed.consts) if not _can_be_data(c)}
        self.has_wide_arrays = any(_is_wide(var.aval) for var in _variables(self.jaxpr))
        content = fingerprint((self.jaxpr, *self.baked_in.items()), fed=self.jaxpr)
        self.key = self.arguments, jax.tree.structure(outputs), content
        self._hash = hash(self.key)
        self.is_complete = True  # until the function itself is called, on arguments of other shapes

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Code):
            return False
        return other is self or (self.is_complete and other.is_complete and other.key == self.key)


def _variables(jaxpr: Any) -> list[Any]:
    return [var for eqn in equations(jaxpr) for var in (*eqn.invars, *eqn.outvars)]


def inside(eqn: Any, platform: str | None = None) -> list[Any]:
    """The jaxprs that an operation calls. Of the forms for several platforms, only this one's."""
    forms = eqn.params.get("branches_platforms")
    if platform is None or forms is None:
        return list(jaxprs_in_params(eqn.params))
    chosen = next(n for n, names in enumerate(forms) if names is None or platform in names)
    return [eqn.params["branches"][chosen].jaxpr]


def chooses_platform(eqn: Any) -> bool:
    """Such an operation is gone once the program is lowered."""
    return eqn.primitive.name == "platform_index" or bool(eqn.params.get("branches_platforms"))


def equations(program: Any, platform: str | None = None) -> list[Any]:
    """The operations of a jaxpr, those inside its loops and calls included."""
    found, pending, seen = [], [program], set[int]()
    while pending:
        for eqn in pending.pop().eqns:
            found.append(eqn)
            inner = [p for p in inside(eqn, platform) if id(p) not in seen]
            seen.update(map(id, inner))
            pending += inner
    return found


class Program(Node):
    """Called like the function that it was traced from."""

    constants: list[Any]  # the arrays that the function closes over
    data: list[Any]  # the leaves of the function, if that is a pytree
    code: Code = static()

    def __call__(self, *arguments: PyTree) -> Any:
        code = self.code
        if _layout(arguments) != code.arguments:  # an algorithm may call `problem.f` in its own way
            code.is_complete = False
            return as_function(jax.tree.unflatten(code.function, self.data))(*arguments)
        constants = [code.baked_in.get(n, c) for n, c in enumerate(self.constants)]
        inputs = (*self.data, *jax.tree.leaves(arguments))
        if code.has_wide_arrays:
            inputs = tuple(map(jax.numpy.asarray, inputs))
        with jax.enable_x64(code.has_wide_arrays or jax.config.read("jax_enable_x64")):
            outputs = jax.core.eval_jaxpr(code.jaxpr, constants, *inputs)
        return jax.tree.unflatten(jax.tree.structure(code.outputs), outputs)


def traced(function: Function, *arguments: PyTree, memory: Memory | None = None) -> Program:
    """`function` as it is now, for arguments of these shapes; or as `memory` has it."""
    return traced_lazily(function, lambda: arguments, arguments, {} if memory is None else memory)


def traced_lazily(
    function: Function, make_arguments: Callable[[], PyTree], like: PyTree, memory: Memory
) -> Program:
    """The same for arguments that are slow to make, and whose shapes follow from `like`'s."""
    held = as_pytree(function)
    modes = jax.config.read("jax_enable_x64"), jax.config.jax_default_matmul_precision  # type: ignore[attr-defined]
    label = _layout((held, like)), modes, jax.sharding.get_abstract_mesh()
    found = memory.get(label)
    if found is None:
        # A new lambda, which none of JAX's caches knows.
        trace = jax.make_jaxpr(lambda held, rest: as_function(held)(*rest), return_shape=True)
        closed, outputs = trace(held, arguments := make_arguments())
        constants = [c if _can_be_data(c) else None for c in closed.consts]
        found = constants, Code(held, arguments, closed, outputs)
        if not is_traced(constants):  # a tracer must not outlive its trace
            memory[label] = found
    return Program(found[0], jax.tree.leaves(held), found[1])


def programs_in(tree: PyTree) -> list[Program]:
    nodes = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Program))
    return [node for node in nodes if isinstance(node, Program)]


def operations_in(program: Any, platform: str | None = None) -> set[str]:
    """The names of the operations of a jaxpr."""
    return {eqn.primitive.name for eqn in equations(program, platform)}


def operations_of_functions(tree: PyTree) -> set[str]:
    """The same, of all the users' functions in a tree."""
    return {name for program in programs_in(tree) for name in operations_in(program.code.jaxpr)}
