"""The loop over a run's steps, in the form that suits each platform.

Where it may run on a GPU, it goes in stretches whose trip count XLA knows, so that the GPU waits
for the host once in each.

`wanted(state)` says whether any run wants a step, and `turn(state)` steps the runs that do.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from jax import Array, lax

from jaxswarm.core.program import chooses_platform, equations
from jaxswarm.core.pytree import PyTree
from jaxswarm.core.work import work, work_of_functions

T = TypeVar("T")

STRETCH = 16  # steps
_CHEAP_POINT, _CHEAP_STEP = 2**14, 2**29  # by the measure of `work`
_UNROLLING = {160: 8, 480: 4}  # the most operations in a step, and how many such go side by side


def guarded(wanted: Callable[[T], Array], turn: Callable[[T], T], state: T, on_cpu: bool) -> T:
    """Asks before each step, and so never pays for one that no run wants."""
    if on_cpu:  # it waits for nobody, and a stretch's branch would copy the swarm
        return lax.while_loop(wanted, turn, state)

    def turn_if_wanted(_: Array, state: T) -> T:
        return lax.cond(wanted(state), turn, lambda state: state, state)

    return lax.while_loop(
        wanted, lambda state: lax.fori_loop(0, STRETCH, turn_if_wanted, state), state
    )


def straight(wanted: Callable[[T], Array], turn: Callable[[T], T], state: T, unroll: int) -> T:
    """Asks before each stretch. The last one may compute steps that are then thrown away."""

    def stretch(state: T) -> T:
        return lax.fori_loop(0, STRETCH, lambda _, state: turn(state), state, unroll=unroll)

    return lax.while_loop(wanted, stretch, state)


def is_cheap(step: Any, context: PyTree) -> bool:
    """Whether a few steps too many cost an accelerator less than asking before each."""
    return work_of_functions(context, "cuda") <= _CHEAP_POINT and work(step, "cuda") <= _CHEAP_STEP


def unrolling(step: Any) -> int:
    """Steps side by side share launches, but each is compiled."""
    found = equations(step, "cuda")
    if any(eqn.primitive.name == "scan" for eqn in found):
        return 1
    size = sum(not chooses_platform(eqn) for eqn in found)
    return next((count for most, count in _UNROLLING.items() if size <= most), 1)
