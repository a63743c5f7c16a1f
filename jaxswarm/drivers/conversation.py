"""One run, as a series of sheets that someone fills in."""

import copy
import math
from typing import Any

import jax
import numpy as np

from jaxswarm.algorithms.combinators.stages import route_of
from jaxswarm.backends.compiler import jit_with, quick_options
from jaxswarm.backends.workers import compile_together
from jaxswarm.core import points
from jaxswarm.core.forms import as_asked
from jaxswarm.core.host import Host, stoppable
from jaxswarm.core.ledger import answer_of
from jaxswarm.core.pytree import PyTree, frozen
from jaxswarm.core.questions import Asking, Compiler, Question, script_of
from jaxswarm.core.result import Result, Status, point_of, result_of
from jaxswarm.core.sheets import FAILED, Sheet
from jaxswarm.core.start import Start
from jaxswarm.core.state import State
from jaxswarm.drivers.plan import Plan
from jaxswarm.drivers.stretches import (
    CONCLUDING,
    WHOLE_BUDGET,
    ended,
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


@jax.jit
def _conclusion(plan: Plan, before: State) -> tuple[State, jax.Array]:
    state = strongly_typed(ended(plan, before))
    return state, tally_of(plan, state, before.ledger)


_result = jax.jit(lambda plan, state: result_of(plan.problem, state).replace(state=None))
_FREE_REPEATS = 1000
_LAST = -1  # stands for a stage, while a noisy run waits for its final evaluations


def asking_plan(plan: Plan, constrained: bool) -> Plan:
    on_cpu = jax.default_backend() == "cpu"
    return plan.replace(problem=as_asked(plan.problem, constrained), on_cpu=on_cpu)


def state_shapes(plan: Plan, constrained: bool) -> State:
    return _opening.eval_shape(asking_plan(plan, constrained))[0]


class Conversation:
    """Its state is that of the last whole step. With the sheets since, that fixes what is next."""

    def __init__(self, plan: Plan, constrained: bool, calls: int = 0, asked: int = 0) -> None:
        self.problem, self.constrained = plan.problem, constrained
        self._x64, self._plan = jax.config.read("jax_enable_x64"), asking_plan(plan, constrained)
        self._options = quick_options(plan.coordinates) if self._plan.on_cpu else ()
        self._leaves: list[Any] | None = None  # of the state
        self._structure: Any = None
        self._scripts: dict[int, tuple[Any, list[Any]]] = {}  # by stage, with the plan's leaves
        self._asking: Asking[list[Any]] | None = None
        self.sheets: list[Sheet] = []
        self.going, self.steps, self.share, self._stage = True, 0, 0.0, 0
        # Of whole steps. The budget is not charged for most repeats, and `f` is not called for any.
        self.asked, self.evals, self.calls = asked, 0, calls
        self.has_memo = False
        self._aux: tuple[np.ndarray, PyTree] | None = None  # a flat point, and what `f` gave there

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_scripts": {}, "_asking": None}

    @property
    def _compiler(self) -> Compiler:
        return Compiler(jit_with(self._options), compile_together)

    @property
    def begun(self) -> bool:
        return self._leaves is not None

    @property
    def state(self) -> Any:
        return self._leaves and jax.tree.unflatten(self._structure, self._leaves)

    @state.setter
    def state(self, state: State) -> None:
        self._leaves, self._asking = jax.tree.leaves(state), None

    def look_ahead(self) -> None:
        """Trace the first step of a new run while its opening is compiled."""
        if self.begun or not isinstance(self._plan.opening, Start):
            return
        with jax.enable_x64(self._x64):
            script_of(_opening, self._plan, compiler=self._compiler)[0].prepare()
            state, stages = _opening.eval_shape(self._plan)[0], in_stages(self._plan.under_way())
            first = stages[route_of(state)[0] if len(stages) > 1 else 0]
            script_of(_step, first, state, compiler=self._compiler)[0].prepare()

    def _new_step(self) -> Asking[list[Any]]:
        if self._leaves is None:
            script, structure = script_of(_opening, self._plan, compiler=self._compiler)
            self._structure = structure.children()[0]
            return script(jax.tree.leaves(self._plan))
        if self._stage not in self._scripts:
            stages = in_stages(self._plan.under_way())
            plan = jax.device_put(stages[min(self._stage, len(stages) - 1)])
            script = script_of(
                _conclusion if self._stage == _LAST else _step,
                plan,
                self.state,
                compiler=self._compiler,
            )[0]
            self._scripts[self._stage] = script, jax.tree.leaves(plan)
            self._leaves = jax.device_put(self._leaves)  # or the budget is sent with every step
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
            sheet = Sheet(self.problem, question, self.asked + sum(map(len, self.sheets)))
        # Only up to a point, or a search with no new points left would never end.
        sheet.are_repeats_free = self.asked < 2 * self.evals + _FREE_REPEATS
        self.sheets, self._asking = [*self.sheets, sheet], asking
        return sheet

    def _end_step(self, *outputs: Any) -> None:
        going, steps, evals, share, stage = np.asarray(outputs[-1]).tolist()
        if not self.begun:
            evals = int(jax.tree.unflatten(self._structure, outputs[:-1]).ledger.evals)
        asked = max(self.asked + sum(map(len, self.sheets)), self.evals + evals)
        vars(self).update(  # in one go, which Ctrl-C cannot split
            _leaves=list(outputs[:-1]),
            sheets=[],
            going=bool(going),
            steps=self.steps + steps,
            evals=self.evals + evals,
            asked=asked,
            calls=self.calls + self.calls_of_step(),
            share=share / WHOLE_BUDGET,
            _stage=_LAST if going == CONCLUDING else stage,
            _aux=self._aux_after(outputs[:-1]),
        )

    def _aux_at(self, x: np.ndarray) -> tuple[np.ndarray, PyTree] | None:
        for sheet in self.sheets:
            for row in np.flatnonzero((sheet.points == x).all(1)).tolist():
                if (aux := sheet.outcomes.get(row, FAILED).aux) is not None:
                    return x, aux
        return self._aux if self._aux is not None and np.array_equal(self._aux[0], x) else None

    def _aux_after(self, leaves: Any) -> tuple[np.ndarray, PyTree] | None:
        if not self.problem.has_aux:
            return None
        return self._aux_at(self._answer(jax.tree.unflatten(self._structure, leaves))[2])

    def recover_aux(self, host: Host) -> None:
        """No file holds it, so a best point from an earlier call costs one more call of `f`."""
        if self.problem.has_aux and self._aux is None and self.begun:
            x = self._answer(self.state)[2]
            noise = np.array(self.state.ledger.key)[None] if self.problem.noisy else None
            sheet = Sheet(self.problem, Question(x[None], noise))
            sheet.points = x[None]  # it has had its repair
            host.fill([sheet])
            self._aux = x, sheet.outcomes[0].aux

    @staticmethod
    def _answer(state: State) -> tuple[float, float, np.ndarray]:
        """Its violation, its value and its flat point."""
        ledger = state.ledger
        best, x = answer_of(ledger.replace(belief=jax.device_get(ledger.belief)))
        return (
            0.0 if best.violation is None else float(best.violation),
            float(best.value),
            np.array(x),
        )

    def calls_of_step(self) -> int:
        outcomes = (outcome for sheet in self.sheets for outcome in sheet.outcomes.values())
        return sum(outcome.value is not None and not outcome.is_repeat for outcome in outcomes)

    def best(self) -> tuple[np.ndarray, float, float]:
        """The best flat point so far, its value and its violation; also of a step under way."""
        problem, state = self.problem, self.state
        corner = np.nan_to_num(points.flatten(problem.lower))
        best = (math.inf, math.inf, corner) if state is None else self._answer(state)
        for sheet in self.sheets if state is None or state.ledger.belief is None else ():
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
            stderr = dtype.type(math.inf if self.problem.noisy else 0)
            if state is not None:
                whole = _result(self._plan.under_way(), state)
                steps, history, stderr = whole.steps, whole.history, whole.stderr
                status = whole.status if self.begun else status
            x, value, violation = self.best()
            evals = np.int32(self.evals + sum(len(sheet.outcomes) for sheet in self.sheets))
            if self.has_memo:  # the true count has no repeats, charged or not
                evals = np.int32(self.calls + self.calls_of_step())
            aux, x = self._aux_at(x), point_of(self.problem, np.asarray(x, dtype))
            found: Any = x, dtype.type(value), evals, steps, status, dtype.type(violation)
            result = jax.device_put(Result(*found, history, state, stderr))  # type: ignore[call-arg]
        return result if aux is None else result.replace(aux=frozen(aux[1]))
