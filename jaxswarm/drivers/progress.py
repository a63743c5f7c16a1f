"""The progress bar."""

import functools
import math
import threading
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxswarm.core.batching import least_of_seeds
from jaxswarm.core.callers import caller_of
from jaxswarm.core.ledger import answer_of, is_feasible
from jaxswarm.core.state import State
from jaxswarm.drivers.plan import Plan
from jaxswarm.drivers.stretches import Leg, continued

_open_bars: list[Any] = []


def _new_bar(total: int, unit: str) -> Any:
    from tqdm.auto import tqdm

    layout = "{l_bar}{bar}| {n:.0f}/{total_fmt} {unit} [{elapsed}<{remaining}{postfix}]"
    return tqdm(total=total, unit=unit, bar_format=layout, miniters=0, smoothing=0)


def _show(bar: Any, done: float, best: float) -> None:
    bar.set_postfix_str(f"best={best:.8g}", refresh=False)
    bar.n = done
    bar.update(0)


class Bar:
    """Shows the share of the budget that some courses have used, and their best feasible value."""

    def __init__(self, total: int, unit: str, sign: int, courses: int) -> None:
        self._bar, self._sign, self._courses = _new_bar(total, unit), sign, courses
        self._shares: dict[object, float] = {}
        self._done, self._best, self._lock = 0.0, math.inf, threading.Lock()

    def show(self, course: object, share: float, values: Any, violations: Any) -> None:
        value, violation = np.asarray(values), np.asarray(violations)
        with self._lock:
            self._best = min(self._best, np.where(violation, np.inf, self._sign * value).min())
            self._done += share - self._shares.get(course, 0.0)
            self._shares[course] = share
            whole = round(self._done / self._courses, 9)
            _show(self._bar, whole * self._bar.total, self._sign * self._best)

    def close(self) -> None:
        self._bar.close()


def _report(sign: int, percent: Any, best: Any) -> None:
    if int(percent) == 0:
        while _open_bars:  # left by a run that was interrupted
            _open_bars.pop().close()
        _open_bars.append(_new_bar(100, "%"))
    if _open_bars:
        _show(_open_bars[0], int(percent), sign * float(best))
        if int(percent) == 100:
            _open_bars.pop().close()


@jax.jit
def ended_with_bar(plan: Plan, state: State) -> State:
    """The end of a run inside one program, which reports after each slice of the budget."""
    problem = plan.problem
    # A report costs as much as several fast steps.
    stride = 10 if caller_of(problem).compiled else 1

    def run_slice(carry: tuple[Array, State]) -> tuple[Array, State]:
        percent, state = carry
        share = jnp.where(percent < 100, percent.astype(problem.dtype) / 100, jnp.inf)
        state = continued(plan, state, Leg(share=share)).result.state
        best = jnp.where(is_feasible(state.ledger), answer_of(state.ledger)[0].value, jnp.inf)
        jax.debug.callback(functools.partial(_report, problem.sign), percent, least_of_seeds(best))
        return percent + stride, state

    return lax.while_loop(lambda carry: carry[0] <= 100, run_slice, (jnp.int32(0), state))[1]
