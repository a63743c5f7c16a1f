"""Programs that stop to ask for the values of their points.

A traced step is cut at each evaluation, and a piece is compiled once it is sure to be needed.
Python runs the branches and loops that hold an evaluation. So any algorithm can be driven by ask
and tell, and an objective is never called from inside XLA.
"""

import functools
import itertools
import operator
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, wait
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Literal, Primitive

from jaxswarm.core.objective import Assessment, Bill
from jaxswarm.core.problem import Problem, situation_of
from jaxswarm.core.program import inside, operations_in
from jaxswarm.core.pytree import PyTree
from jaxswarm.core.space import alters_points, decoded

T = TypeVar("T")


class Question(NamedTuple):
    x: np.ndarray  # flat rows in the user's units, and no padding
    noise: np.ndarray | None  # two words for each
    columns: int = 0  # of the constraints, if they are wanted one by one


class Answer(NamedTuple):
    points: np.ndarray  # as `f` saw them
    values: np.ndarray
    violations: np.ndarray
    excess: np.ndarray
    free: int  # repeats, which the budget is not charged for


Asking = Generator[Question, Answer, T]
_Part = Callable[[list[Any]], Asking[list[Any]]]
_Inner = Callable[[Any, bool], _Part]  # for a jaxpr, and whether it is all but sure to run


class Compiler(NamedTuple):
    jit: Any = jax.jit
    # Begins to compile these traces. Without it, each piece is compiled when it is first called.
    at_once: Callable[[Iterator[Any]], list[Future[None]]] | None = None


_ask = Primitive("ask")
_ask.multiple_results = True


@_ask.def_abstract_eval
def _shapes(x: Any, *rest: Any, columns: int) -> list[Any]:
    rows = x.shape[:1]
    shapes = (x.shape, rows, rows, (*rows, columns))
    return [*(jax.core.ShapedArray(s, x.dtype) for s in shapes), jax.core.ShapedArray((), np.int32)]


def assess_by_asking(
    problem: Problem, x: Array, noise: Array | None, count: Array
) -> tuple[Assessment, Bill | None]:
    x, columns = decoded(problem, x), situation_of(problem).columns
    ask = jax.custom_batching.sequential_vmap(lambda *inputs: _ask.bind(*inputs, columns=columns))
    seen, value, violation, excess, free = ask(x, count, *([] if noise is None else [noise]))
    seen = seen if problem.repair is not None else x if alters_points(problem) else None
    violation = violation if problem.constrained else None
    bill = Bill(count, free) if problem.host else None
    return (seen, value, violation, excess if columns else None), bill


@functools.lru_cache(64)
def _on_device(count: int) -> Array:
    """Sending a number with each call would take a tenth of the call's time."""
    return jax.device_put(np.int32(count))


def _asked(columns: int, inputs: list[Any]) -> Asking[list[Any]]:
    x, count, free = np.asarray(inputs[0]), int(np.asarray(inputs[1])), 0
    numbers, excess = np.zeros((2, len(x)), x.dtype), np.zeros((len(x), columns), x.dtype)
    padded = [x.copy(), numbers[0], numbers[1], excess]
    if count > 0:
        noise = np.asarray(inputs[2])[:count] if inputs[2:] else None
        *found, free = yield Question(x[:count], noise, columns)
        with np.errstate(over="ignore", under="ignore"):
            for whole, real in zip(padded, found, strict=True):
                whole[:count] = real
    return [*padded, _on_device(free)]


def _asks(eqn: Any) -> bool:
    return eqn.primitive is _ask or any(_ask.name in operations_in(p) for p in inside(eqn))


def _variables(atoms: Sequence[Any]) -> list[Any]:
    return [atom for atom in atoms if not isinstance(atom, Literal)]


def _literal(atom: Any) -> Array:
    return jax.device_put(np.asarray(atom.val, atom.aval.dtype))


def _shape_of(var: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(var.aval.shape, var.aval.dtype, weak_type=var.aval.weak_type)


def _piece(whole: Any, eqns: list[Any], needed: set[Any]) -> Any:
    """A jaxpr of operations that ask nothing, to be compiled as one."""
    made = dict.fromkeys(var for eqn in eqns for var in eqn.outvars)
    read = dict.fromkeys(var for eqn in eqns for var in _variables(eqn.invars))
    invars, outvars = [v for v in read if v not in made], [v for v in made if v in needed]
    return whole.replace(constvars=[], invars=invars, outvars=outvars, eqns=eqns)


class _Script:
    """A jaxpr as pieces, with the operations that ask in between."""

    def __init__(self, closed: Any, compiler: Compiler) -> None:
        jaxpr = getattr(closed, "jaxpr", closed)
        self._certain: list[_Script] = []  # the inner scripts that no branch guards
        parts = _parts_of(jaxpr, functools.partial(self._inner, compiler), compiler)
        self._compile, self._compilations = compiler.at_once, list[Future[None]]()
        self._pieces = [(run, part.invars) for part, run, asks in parts if not asks]
        read = [atom for part, _, _ in parts for atom in part.invars] + list(jaxpr.outvars)
        literals = [atom for atom in read if isinstance(atom, Literal)]
        # Constants wait on the device, as that is quicker.
        self._fixed = [
            *map(jax.device_put, getattr(closed, "consts", ())),
            *map(_literal, literals),
        ]
        # The values are kept in a list, in the order in which they become known.
        made = [var for part, _, _ in parts for var in part.outvars]
        atoms = (*jaxpr.constvars, *literals, *jaxpr.invars, *made)
        slots = {id(atom): slot for slot, atom in enumerate(atoms)}
        self._parts = [(_reader(slots, part.invars), run, asks) for part, run, asks in parts]
        self._inputs, self._outputs = len(jaxpr.invars), _reader(slots, jaxpr.outvars)

    def _inner(self, compiler: Compiler, closed: Any, is_certain: bool) -> "_Script":
        script = _Script(closed, compiler)
        self._certain += [script] * is_certain
        return script

    def prepare(self) -> None:
        """Begin to compile all that a call is sure to need."""
        if compile_ := self._compile:
            traces = (run.trace(*map(_shape_of, invars)) for run, invars in self._pieces)
            self._compilations, self._compile = compile_(traces), None
            for script in self._certain:
                script.prepare()

    def __call__(self, inputs: list[Any]) -> Asking[list[Any]]:
        assert len(inputs) == self._inputs
        if self._compile or self._compilations:
            self.prepare()
            wait(self._compilations)  # a failure is left for its call to report
            self._compilations = []
        known = self._fixed + inputs
        for read, run, asks in self._parts:
            known += (yield from run([*read(known)])) if asks else run(*read(known))
        return [*self._outputs(known)]


def _reader(slots: dict[int, int], atoms: Sequence[Any]) -> Callable[[list[Any]], Sequence[Any]]:
    wanted = [slots[id(atom)] for atom in atoms]
    if len(wanted) > 1:
        return operator.itemgetter(*wanted)
    return lambda known: [known[slot] for slot in wanted]


def _parts_of(jaxpr: Any, inner: _Inner, compiler: Compiler) -> list[tuple[Any, Any, bool]]:
    """Each has `invars` and `outvars`, a function, and whether that asks. Dead code is left out."""
    parts: list[tuple[Any, Any, bool]] = []
    needed = set(_variables(jaxpr.outvars))
    for asks, group in itertools.groupby(reversed(jaxpr.eqns), _asks):
        after, live = set(needed), list[Any]()
        for eqn in group:
            if asks or eqn.effects or not needed.isdisjoint(eqn.outvars):
                needed.update(_variables(eqn.invars))
                live.insert(0, eqn)
        if asks:
            parts[:0] = [(eqn, _in_python(eqn, inner), True) for eqn in live]
        elif live:
            piece = _piece(jaxpr, live, after)
            run = compiler.jit(functools.partial(jax.core.eval_jaxpr, piece, []))
            parts.insert(0, (piece, run, False))
    return parts


def _in_python(eqn: Any, inner: _Inner) -> _Part:
    name, params = eqn.primitive.name, eqn.params
    if eqn.primitive is _ask:
        return functools.partial(_asked, params["columns"])
    if name == "cond":
        branches = [inner(branch, False) for branch in params["branches"]]
        return lambda inputs: branches[int(np.asarray(inputs[0]))](inputs[1:])
    if name == "while":
        test, body = (inner(params[f"{part}_jaxpr"], True) for part in ("cond", "body"))
        return functools.partial(_while, test, params["cond_nconsts"], body, params["body_nconsts"])
    if name == "scan":
        return functools.partial(_scan, eqn, inner(params["jaxpr"], True))
    (called,) = [part for part in params.values() if hasattr(part, "eqns")]
    return inner(called, True)


def _while(
    test: _Part, for_test: int, body: _Part, for_body: int, inputs: list[Any]
) -> Asking[list[Any]]:
    fixed = for_test + for_body
    carry = inputs[fixed:]
    while np.asarray((yield from test(inputs[:for_test] + carry))[0]):  # quicker than its `bool`
        carry = yield from body(inputs[for_test:fixed] + carry)
    return carry


def _scan(eqn: Any, body: _Part, inputs: list[Any]) -> Asking[list[Any]]:
    def unstacked(outer: Sequence[Any], inner: Sequence[Any]) -> int:
        return sum(var.aval.ndim == aval.ndim for var, aval in zip(outer, inner, strict=True))

    closed, order = eqn.params["jaxpr"], -1 if eqn.params["reverse"] else 1
    carried, whole = (
        unstacked(eqn.outvars, closed.out_avals),
        unstacked(eqn.invars, closed.in_avals),
    )
    fixed, carry, outputs = inputs[: whole - carried], inputs[whole - carried : whole], []
    for turn in range(eqn.params["length"])[::order]:
        found = yield from body(fixed + carry + [rows[turn] for rows in inputs[whole:]])
        carry = found[:carried]
        outputs.append(found[carried:])
    if not outputs:
        return carry + [jnp.zeros(v.aval.shape, v.aval.dtype) for v in eqn.outvars[carried:]]
    return carry + [jnp.stack(column) for column in zip(*outputs[::order], strict=True)]


_script = functools.lru_cache(64)(_Script)
_LAZY = Compiler()


def script_of(jitted: Any, *arguments: PyTree, compiler: Compiler = _LAZY) -> tuple[_Script, Any]:
    """`jitted` as a generator over the leaves of such arguments, and its result's structure."""
    with jax.disable_jit(False):
        trace = jitted.trace(*arguments)  # the same, for as long as the types are
    return _script(trace.jaxpr, compiler), jax.tree.structure(trace.out_info)
