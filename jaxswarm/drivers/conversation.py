"""One run, as a series of sheets that someone fills in."""

import copy
import math
from typing import Any

import jax
import numpy as np

from jaxswarm.backends.compiler import quick_options
from jaxswarm.core import points
from jaxswarm.core.algorithm import Start, State
from jaxswarm.core.host import stoppable
from jaxswarm.core.problem import as_asked
from jaxswarm.core.questions import Asking, script_of
from jaxswarm.core.result import Result, Status, result_of
from jaxswarm.core.sheets import FAILED, Sheet
from jaxswarm.drivers.plan import Plan
from jaxswarm.drivers.stretches import (
    WHOLE_BUDGET,
    first_state,
    in_stages,
    resumed,
    stepped,
    strongly_typed,
    tally_of,
)


@jax.jit
def _opening(plan: Plan) -> tuple[State, jax.Array]:
    assert plan.opening is not None
    state = first_state(plan) if isinstance(plan.opening, Start) else resumed(plan, plan.opening)
    return strongly_typed(state), tally_of(plan, state, state.ledger)


@jax.jit
def _step(plan: Plan, before: State) -> tuple[State, jax.Array]:
    state = strongly_typed(stepped(plan, before))
    return state, tally_of(plan, state, before.ledger)


_result = jax.jit(lambda plan, state: result_of(plan.problem, state).replace(state=None))


def asking_plan(plan: Plan, constrained: bool) -> Plan:
    on_cpu = jax.default_backend() == "cpu"
    return plan.replace(problem=as_asked(plan.problem, constrained), on_cpu=on_cpu)


def state_shapes(plan: Plan, constrained: bool) -> State:
    return _opening.eval_shape(asking_plan(plan, constrained))[0]


class Conversation:
    """Its state is that of the last whole step. With the sheets since, that fixes what is next."""

    def __init__(self, plan: Plan, constrained: bool, calls: int = 0) -> None:
        self.problem, self.constrained = plan.problem, constrained
        self._x64, self._plan = jax.config.read("jax_enable_x64"), asking_plan(plan, constrained)
        self._options = quick_options(plan.coordinates) if self._plan.on_cpu else ()
        self._leaves: list[Any] | None = None  # of the state
        self._structure: Any = None
        self._scripts: dict[int, tuple[Any, list[Any]]] = {}  # by stage, with the plan's leaves
        self._asking: Asking[list[Any]] | None = None
        self.sheets: list[Sheet] = []
        self.going, self.steps, self.share, self._stage = True, 0, 0.0, 0
        self.evals, self.calls = 0, calls  # of whole steps; the calls leave out skipped points

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_scripts": {}, "_asking": None}

    @property
    def begun(self) -> bool:
        return self._leaves is not None

    @property
    def state(self) -> Any:
        return self._leaves and jax.tree.unflatten(self._structure, self._leaves)

    @state.setter
    def state(self, state: State) -> None:
        self._leaves, self._asking = jax.tree.leaves(state), None

    def _new_step(self) -> Asking[list[Any]]:
        if self._leaves is None:
            script, structure = script_of(_opening, self._plan, options=self._options)
            self._structure = structure.children()[0]
            return script(jax.tree.leaves(self._plan))
        if self._stage not in self._scripts:
            stages = in_stages(self._plan.under_way())
            plan = jax.device_put(stages[min(self._stage, len(stages) - 1)])
            script = script_of(_step, plan, self.state, options=self._options)[0]
            self._scripts[self._stage] = script, jax.tree.leaves(plan)
        script, fixed = self._scripts[self._stage]
        return script(fixed + self._leaves)

    def next_sheet(self) -> Sheet | None:
        """The sheet that the step waits for; or None, and then the step has ended."""
        if self.sheets and self.sheets[-1].missing:
            return self.sheets[-1]
        asking, self._asking = self._asking, None  # an exception ends a generator for good
        with jax.enable_x64(self._x64):
            try:
                if asking is None:
                    question = next(asking := self._new_step())
                    replayed = self.sheets
                else:
                    replayed = self.sheets[-1:]
                for sheet in replayed:
                    question = asking.send(sheet.answer())
            except StopIteration as end:
                self._end_step(*end.value)
                return None
        with stoppable():
            sheet = Sheet(self.problem, question, self.evals + sum(map(len, self.sheets)))
        self.sheets, self._asking = [*self.sheets, sheet], asking
        return sheet

    def _end_step(self, *outputs: Any) -> None:
        going, steps, evals, share, stage = np.asarray(outputs[-1]).tolist()
        if not self.begun:
            evals = int(jax.tree.unflatten(self._structure, outputs[:-1]).ledger.evals)
        vars(self).update(  # in one go, which Ctrl-C cannot split
            _leaves=list(outputs[:-1]),
            sheets=[],
            going=bool(going),
            steps=self.steps + steps,
            evals=self.evals + evals,
            calls=self.calls + self.calls_of_step(),
            share=share / WHOLE_BUDGET,
            _stage=stage,
        )

    def calls_of_step(self) -> int:
        return sum(o.value is not None for sheet in self.sheets for o in sheet.outcomes.values())

    def best(self) -> tuple[np.ndarray, float, float]:
        """The best flat point so far, its value and its violation; also of a step under way."""
        problem, state = self.problem, self.state
        best = (math.inf, math.inf, points.flatten(problem.lower))
        if state is not None:
            ledger = state.ledger
            x = ledger.best_x if ledger.best_point is None else ledger.best_point
            violation = 0.0 if ledger.best.violation is None else float(ledger.best.violation)
            best = (violation, float(ledger.best.value), np.array(x))
        for sheet in self.sheets:
            for row, outcome in sorted(sheet.outcomes.items()):
                found = (outcome.violation or 0.0, problem.sign * (outcome.value or 0.0))
                if found[1] < math.inf and found < best[:2]:
                    best = (*found, sheet.points[row])
        violation, value, x = best
        value = math.inf if violation and problem.constraints_first else value
        return x, problem.sign * value, violation if self.constrained else 0.0

    def _opened_anyway(self) -> State:
        """The first state, as if each point that has no outcome had failed."""
        twin = copy.copy(self)
        twin.sheets = [copy.copy(sheet) for sheet in self.sheets]
        while (sheet := twin.next_sheet()) is not None:
            sheet.outcomes = dict.fromkeys(sheet.missing, FAILED) | sheet.outcomes
        return twin.state

    def result(self, needs_state: bool = False) -> Result:
        """It counts the evaluations of a step under way, of which its state knows nothing."""
        state = self._opened_anyway() if needs_state and not self.begun else self.state
        with jax.enable_x64(self._x64), np.errstate(over="ignore", under="ignore"):
            state, dtype = jax.device_put(state), self.problem.dtype
            steps, status, history = np.int32(0), np.int32(Status.PAUSED), None
            if state is not None:
                whole = _result(self._plan.under_way(), state)
                steps, history = whole.steps, whole.history
                status = whole.status if self.begun else status
            x, value, violation = self.best()
            evals = np.int32(self.evals + sum(len(sheet.outcomes) for sheet in self.sheets))
            x = points.unflatten(np.asarray(x, dtype), self.problem.lower)
            found: Any = x, dtype.type(value), evals, steps, status, dtype.type(violation)
            return jax.device_put(Result(*found, history, state))  # type: ignore[call-arg]
