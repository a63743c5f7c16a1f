"""Tracing a problem's functions, with errors and warnings for the usual mistakes."""

import warnings
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax.tree_util import Partial

from jaxswarm.core import program
from jaxswarm.core.fingerprint import fingerprint
from jaxswarm.core.models import frozen_data, whole
from jaxswarm.core.program import Memory, Program, as_function, as_pytree, traced_lazily
from jaxswarm.core.pytree import Opaque, PyTree, thawed

if TYPE_CHECKING:
    from jaxswarm.core.problem import Problem

_HOST_HINT = "If it is ordinary Python (NumPy, a simulator), add host=True to the problem."
_NUMPY_ONLY = ("ctypes", "fill", "flags", "strides", "tofile", "__array_interface__")
# How JAX, Python and compiled libraries say that they wanted another kind of array.
_REFUSALS = ("arrays are immutable", "Tracer'", "Tracer)", "Tracer given", "not DynamicJaxprTracer")


def _wants_numpy(error: BaseException | None) -> bool:
    """Whether the function failed for getting a tracer, where it would have coped with an array."""
    if error is None:
        return False
    text = str(error)
    if isinstance(error, jax.errors.JAXTypeError):
        # If not, the tracer is from the user's own `jit` or `scan`, and would be there anyway.
        return program.__file__ in text
    if isinstance(error, jax.errors.NonConcreteBooleanIndexError):
        return True
    if isinstance(error, AttributeError):
        return "Tracer" in text and any(
            f" {name}" in text.replace("'", " ") for name in _NUMPY_ONLY
        )
    is_refused = isinstance(error, TypeError | ValueError) and any(s in text for s in _REFUSALS)
    return is_refused or _wants_numpy(error.__cause__ or error.__context__)


@contextmanager
def _hinting() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if isinstance(error, jax.errors.JAXTypeError) and _wants_numpy(error):
            raise TypeError(f"JAX cannot trace the objective. {_HOST_HINT}") from error
        hint = f" {_HOST_HINT}" if _wants_numpy(error) else ""
        error.add_note(f"This was raised while JAX traced the objective.{hint}")
        raise


def _thawing(held: PyTree, *arguments: PyTree) -> PyTree:
    """Only arrays enter and leave a program, so the rest of a model is frozen at its edges."""
    return as_function(held)(*thawed(arguments))


def _thawing_both_ways(held: PyTree, *arguments: PyTree) -> PyTree:
    return frozen_data(_thawing(held, *arguments))


def noise_key(words: Any) -> Any:
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def programs_of(
    problem: "Problem", memory: Memory, carried: PyTree, data: dict[str, tuple[PyTree, ...]]
) -> dict[str, Program]:
    """A program for each function that the problem has, given what each takes after the point."""

    def arguments_of(role: str) -> tuple[PyTree, ...]:
        batch, dtype = (1,) * problem.batched, problem.dtype
        point = jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct(batch + leaf.shape, dtype), problem.lower
        )
        point = point if carried is None else jax.eval_shape(whole, point, carried)
        if problem.noisy and role == "f":
            return point, *data[role], jax.eval_shape(noise_key, np.zeros(2, np.uint32))
        return point, *data[role]

    def program_of(role: str) -> Program:
        is_rich = role == "repair" or (role == "f" and problem.has_aux)
        function = Partial(
            _thawing_both_ways if is_rich else _thawing, as_pytree(getattr(problem, role))
        )
        modes = Opaque((problem.batched, problem.noisy and role == "f"))
        like = problem.lower, carried, data[role], modes
        return traced_lazily(function, lambda: arguments_of(role), like, memory)

    with _hinting():
        return {role: program_of(role) for role in data if getattr(problem, role) is not None}


def warn_of_truth_values(role: str, returned: PyTree) -> None:
    """A comparison reads as 1 where it holds, and 1 is past the limit of 0."""
    dtypes = [getattr(leaf, "dtype", type(leaf)) for leaf in jax.tree.leaves(returned)]
    if any(dtype in (bool, np.dtype(bool)) for dtype in dtypes):
        example = (
            "x[0] >= 1, write 1 - x[0]" if role == "constraints" else "x[0] == 1, write x[0] - 1"
        )
        warnings.warn(
            f"{role} returned True or False, and True counts as broken. Return a number instead:"
            f" for {example}.",
            stacklevel=2,
        )


class Edition:
    """What a problem's functions computed when it was first passed through JAX.

    It is part of the pytree's structure. So a user's own `jit`, given a new problem whose `f` is
    the same object but reads a changed global, traces again.
    """

    def __init__(self, trace: Callable[[], dict[str, Program]]) -> None:
        try:
            programs = list(trace().values())
        except Exception:  # a run will report it; this may be a stack of problems, or a template
            programs = []
        self.inputs = [
            (p.code.arguments, [var.aval for var in p.code.jaxpr.invars]) for p in programs
        ]
        # Callbacks count as equal, or two problems with one `f` could never be stacked.
        self.content: Hashable = fingerprint(
            tuple((p.code.jaxpr, *p.constants) for p in programs), unknown=_by_value_or_type
        )

    def __hash__(self) -> int:
        return 0

    def __eq__(self, other: object) -> bool:
        """Other inputs give another program from the same function, and `jit` sees those."""
        if not isinstance(other, Edition):
            return False
        return self.inputs != other.inputs or self.content == other.content


def _by_value_or_type(item: Any) -> Any:
    return item if isinstance(item, str | np.dtype) else type(item)
