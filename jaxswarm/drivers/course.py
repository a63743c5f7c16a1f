"""One run, or one block of runs, taken from leg to leg by Python."""

import dataclasses
import math
import time
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from jaxswarm.core.limits import MAX_COUNT
from jaxswarm.core.program import operations_of_functions
from jaxswarm.core.pytree import PyTree, is_traced
from jaxswarm.core.result import Result
from jaxswarm.core.state import State
from jaxswarm.core.work import work
from jaxswarm.drivers.plan import Plan
from jaxswarm.drivers.stretches import WHOLE_BUDGET, Leg, Reached

LEG_SECONDS = 0.1  # so that Ctrl-C is prompt, and the cost of a call is lost in the noise
_MOST_GROWTH = 512  # from one leg to the next, since a few steps say little about many
_QUICK_STEPS = 100  # in a leg; with fewer, a wait for the opening is lost in the noise


class InsideTrace(Exception):
    """The run turned out to be part of a program that JAX is tracing."""


def check_untraced(tree: PyTree) -> None:
    if is_traced(tree):
        raise InsideTrace


def paced(amount: int, took: float, wanted: float) -> int:
    """How much to do in `wanted` seconds, if `amount` took so many."""
    return int(min(max(amount * min(wanted / max(took, 1e-9), _MOST_GROWTH), 1), MAX_COUNT))


@dataclasses.dataclass
class Pace:
    """The size of the next leg, in steps and in evaluations, as either may be what costs."""

    steps: int = 1
    evals: int = MAX_COUNT


def lasting_pace(plan: Plan, step: Any) -> Pace | None:
    """A pace for all later runs of this program, if no data can change what its step costs."""
    branches = "cond" in operations_of_functions(plan)
    return None if branches or work(step.jaxpr, "cpu") == math.inf else Pace()


class Going(Protocol):
    """Runs that advance together, as those who watch them need to know them."""

    begun: bool
    going: bool
    steps: int  # since the opening
    share: float  # of the budget

    def advance(self, horizon: int) -> None:
        """Open the runs; or go on by one leg, but not past `horizon` steps since the opening."""

    def best(self) -> tuple[Any, Any]:
        """The best value of each run, and its violation."""


class Course:
    """Compiled runs. It sizes each leg by the time that the last one took."""

    def __init__(
        self,
        open_: Callable[[], Reached],
        go_on: Callable[[State, Leg, int], Reached],
        pace: Pace | None,
        has_stages: bool = False,
    ) -> None:
        self._open, self._go_on, self._pace = open_, go_on, pace or Pace()
        self.result: Result | None = None
        self._has_stages, self._stage = has_stages, 0  # the one that is next
        self.begun, self.going, self.steps, self.share = False, True, 0, 0.0

    def best(self) -> tuple[Any, Any]:
        assert self.result is not None
        return self.result.value, self.result.violation

    def advance(self, horizon: int) -> None:
        began = time.perf_counter()
        leg = Leg(np.int32(min(self._pace.steps, horizon - self.steps)), np.int32(self._pace.evals))
        if self.result is not None:
            result, tally = self._go_on(self.result.state, leg, self._stage)
        else:
            result, tally = self._open()
            # If an earlier run has set the pace, the first leg need not wait for the opening.
            if leg.steps > _QUICK_STEPS and not self._has_stages:
                self.result = result  # for a Ctrl-C within that leg
                result, tally = self._go_on(result.state, leg, self._stage)
        check_untraced(tally)
        tallies = np.asarray(tally).reshape(-1, 5)
        going, steps, evals, _, self._stage = tallies.max(0).tolist()
        took = time.perf_counter() - began
        self.result, self.going, self.steps = result, bool(going), self.steps + steps
        self.begun, self.share = True, tallies[:, 3].sum() / (len(tallies) * WHOLE_BUDGET)
        if steps:
            self._pace.steps = paced(steps, took, LEG_SECONDS)
            self._pace.evals = paced(max(evals, 1), took, LEG_SECONDS)

    def forget(self) -> None:
        """Free the memory of a course that has ended."""
        self.result = None
        del self._open, self._go_on
