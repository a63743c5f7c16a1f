"""Telling whether two traced programs compute the same."""

import dataclasses
import hashlib
import types
from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from jaxswarm.core.pytree import Opaque, is_traced, raw

# A search takes no derivatives, so their rules, which are new objects in each trace, do not count.
_WITH_RULES = ("custom_jvp_call", "custom_vjp_call")
_DEEPEST_CLOSURE = 6


def fingerprint(
    item: Any, unknown: Callable[[Any], Hashable] = Opaque, fed: Any = None
) -> Hashable:
    """A key for a jaxpr, an array, or a tuple of them. Equal keys mean equal results.

    An object that cannot be looked into stands for itself, so a doubt costs only a compilation.
    The jaxpr `fed` gets its constants as data, so those that JAX 0.12 keeps in it do not count.
    """
    programs: dict[int, Hashable] = {}

    def of(item: Any, depth: int = 0) -> Any:
        if isinstance(item, Jaxpr | ClosedJaxpr):
            if id(item) not in programs:
                programs[id(item)] = of_program(item)
            return programs[id(item)]
        if isinstance(item, bool | int | float | complex | np.generic):
            return type(item), repr(item)  # == would join 0.0 and -0.0, and part NaN from itself
        if isinstance(item, tuple):
            return type(item), *(of(part, depth) for part in item)
        # A callback reads its arrays when it runs, so there only the very same array will do.
        if isinstance(item, np.ndarray | jax.Array) and not depth and not is_traced(item):
            return item.dtype, item.shape, hashlib.sha256(raw(item).tobytes()).digest()
        if depth < _DEEPEST_CLOSURE and (parts := _parts_of_callback(item)) is not None:
            return of(parts, depth + 1)
        return unknown(item)

    def of_program(closed: Any) -> Hashable:
        jaxpr, numbers = getattr(closed, "jaxpr", closed), dict[Any, int]()

        def of_variable(var: Any) -> Hashable:
            if isinstance(var, Literal):
                return of(var.val), var.aval
            return numbers.setdefault(var, len(numbers)), var.aval

        def of_equation(eqn: Any) -> Hashable:
            params = tuple((name, of(eqn.params[name])) for name in _telling_params(eqn))
            return eqn.primitive, params, *map(of_variable, (*eqn.invars, *eqn.outvars))

        return (
            of(() if closed is fed else tuple(getattr(closed, "consts", ()))),
            tuple(map(of_variable, (*jaxpr.constvars, *jaxpr.invars))),
            tuple(map(of_equation, jaxpr.eqns)),
            tuple(map(of_variable, jaxpr.outvars)),
        )

    return of(item)


def _telling_params(eqn: Any) -> list[str]:
    if eqn.primitive.name in _WITH_RULES and "call_jaxpr" in eqn.params:
        return ["call_jaxpr"]
    return sorted(eqn.params.keys() - ({"name"} if eqn.primitive.name == "jit" else set()))


def _parts_of_callback(item: Any) -> tuple[Any, ...] | None:
    """What decides the behaviour of a function that is made anew in each trace."""
    if type(item).__name__ == "_FlatCallback" and dataclasses.is_dataclass(item):
        return tuple(getattr(item, field.name) for field in dataclasses.fields(item))
    if not isinstance(item, types.FunctionType):
        return None
    try:
        values = [cell.cell_contents for cell in item.__closure__ or ()]
    except ValueError:  # a cell that is still empty
        return None
    cells = dict(zip(item.__code__.co_freevars, values, strict=True))
    if item.__module__ == "equinox._errors":  # these only raise, and hold the caller's traceback
        return item.__code__, repr(cells.get("msgs"))
    defaults = (item.__defaults__, tuple((item.__kwdefaults__ or {}).items()))
    return item.__code__, Opaque(item.__globals__), defaults, *values
