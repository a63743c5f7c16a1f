"""Tracing a problem's functions, with errors and warnings for the usual mistakes."""

import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxswarm.core.fingerprint import fingerprint
from jaxswarm.core.program import Memory, Program, traced
from jaxswarm.core.pytree import PyTree

if TYPE_CHECKING:
    from jaxswarm.core.problem import Problem

_HOST_HINT = "If it is ordinary Python (NumPy, a simulator), add host=True to the problem."


@contextmanager
def _hinting() -> Iterator[None]:
    try:
        yield
    except jax.errors.JAXTypeError as error:
        raise TypeError(f"JAX cannot trace the objective. {_HOST_HINT}") from error
    except Exception as error:
        error.add_note(f"This was raised while JAX traced the objective. {_HOST_HINT}")
        raise


def noise_key(words: Any) -> Any:
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def programs_of(problem: "Problem", memory: Memory) -> dict[str, Program]:
    """A program for each function that the problem has."""
    batch, dtype = (1,) * problem.batched, problem.dtype
    point = jax.tree.map(
        lambda leaf: jax.ShapeDtypeStruct(batch + leaf.shape, dtype), problem.lower
    )
    data = () if problem.args is None else (problem.args,)
    key = (jax.eval_shape(noise_key, np.zeros(2, np.uint32)),) if problem.noisy else ()
    arguments = {"repair": (), "f": (*data, *key), "constraints": data, "equalities": data}
    with _hinting():
        return {
            role: traced(function, point, *rest, memory=memory)
            for role, rest in arguments.items()
            if (function := getattr(problem, role)) is not None
        }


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

    def __init__(self, problem: "Problem", memory: Memory) -> None:
        try:
            programs = list(programs_of(problem, memory).values())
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
