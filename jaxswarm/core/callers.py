"""The two ways to call a problem's functions. `caller_of` is the one place that chooses."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax import Array

from jaxswarm.core import host
from jaxswarm.core.objective import Assessment, assess, assess_first
from jaxswarm.core.problem import Problem, as_traced
from jaxswarm.core.program import Function
from jaxswarm.core.pytree import held

_Assess = Callable[[Problem, Array, Array | None, Array], tuple[Assessment, Array | None]]


class Caller(NamedTuple):
    # Whether the functions become part of the program. If not, each call of them is precious.
    compiled: bool
    # The problem as compiled code takes it.
    prepared: Callable[[Problem], Problem]
    # From rows, their noise and how many are real: their assessment, and whether a call raised.
    assess: _Assess
    assess_sparse: _Assess  # the same, where most rows may be padding
    # `call(problem, jitted, *arguments)` runs compiled code, and raises what the functions raise.
    call: Callable[..., Any]
    # Wraps a function that evaluates, to fix what `vmap` does with it.
    batchable: Callable[[Function], Function]


_JAX = Caller(
    compiled=True,
    prepared=as_traced,
    # Gradients come from the envelope theorem, never through the search.
    assess=lambda problem, x, noise, count: (held(assess(problem, x, noise)), None),
    assess_sparse=lambda *inputs: (held(assess_first(*inputs)), None),
    call=lambda problem, jitted, *arguments: jitted(*arguments),
    batchable=lambda function: function,
)
_PYTHON = Caller(
    compiled=False,
    prepared=lambda problem: problem,
    assess=host.assess_on_host,
    assess_sparse=host.assess_on_host,
    call=host.call,
    # Plain `vmap` also runs finished seeds and untaken branches, and `f` would see them.
    batchable=jax.custom_batching.sequential_vmap,
)


def caller_of(problem: Problem) -> Caller:
    return _PYTHON if problem.host else _JAX
