"""The progress bar."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.core.batching import least_of_seeds
from jaxswarm.core.problem import Problem

_open_bars: list[Any] = []


def new_bar(total: int, unit: str) -> Any:
    from tqdm.auto import tqdm

    layout = "{l_bar}{bar}| {n_fmt}/{total_fmt} {unit} [{elapsed}<{remaining}{postfix}]"
    return tqdm(total=total, unit=unit, bar_format=layout)


def show(bar: Any, done: int, best: float) -> None:
    bar.set_postfix_str(f"best={best:.8g}", refresh=False)
    bar.update(done - bar.n)


def _report(sign: int, percent: Any, best: Any) -> None:
    if int(percent) == 0:
        while _open_bars:  # left by a run that was interrupted
            _open_bars.pop().close()
        _open_bars.append(new_bar(100, "%"))
    if _open_bars:
        show(_open_bars[0], int(percent), sign * float(best))
        if int(percent) == 100:
            _open_bars.pop().close()


def with_bar(problem: Problem, run_until: Callable[[Any, Array], Any], state: Any) -> Any:
    """Run in slices of the budget and report after each, so that no step waits for the host."""
    stride = 1 if problem.host else 10  # a report costs as much as several fast steps

    def run_slice(carry: tuple[Array, Any]) -> tuple[Array, Any]:
        percent, state = carry
        state = run_until(
            state, jnp.where(percent < 100, percent.astype(problem.dtype) / 100, jnp.inf)
        )
        best = least_of_seeds(jnp.where(state.ledger._feasible, state.ledger.best.value, jnp.inf))
        jax.debug.callback(functools.partial(_report, problem._sign), percent, best)
        return percent + stride, state

    return lax.while_loop(lambda carry: carry[0] <= 100, run_slice, (jnp.int32(0), state))[1]
