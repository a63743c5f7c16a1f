"""Counting launches, host waits and bytes in a compiled program, along its dearest branches."""

import math
import re
from typing import Any, NamedTuple

from benchmarks.gpu.h100 import Compiled
from jaxswarm.core.program import inside

MARKER = "cbrt"  # the objective has this operation, and no algorithm does

_FREE = {
    "parameter",
    "constant",
    "tuple",
    "get-tuple-element",
    "bitcast",
    "opt-barrier",
    "after-all",
}
_INSTRUCTION = re.compile(r"\s+(?:ROOT )?%(\S+) = (.*?) ([a-z][\w-]*)\((.*)")
_ARRAY = re.compile(r"\b(pred|[a-z]+\d+)\[([\d,]*)\]")
_COLLECTIVE = re.compile(r"all-(gather|reduce|to-all)|collective-|reduce-scatter")


class Cost(NamedTuple):
    launches: float = 0
    waits: float = 0
    traffic: float = 0  # bytes of the launches' operands and results
    collectives: float = 0

    def plus(self, other: "Cost") -> "Cost":
        return Cost(*map(sum, zip(self, other, strict=True)))

    def times(self, factor: float) -> "Cost":
        return Cost(*(count * factor for count in self))


class _Instruction(NamedTuple):
    name: str
    shape: str
    kind: str
    rest: str


def _bytes(shape: str) -> int:
    return sum(
        (1 if dtype == "pred" else int(re.sub(r"\D", "", dtype)) // 8)
        * math.prod(int(size) for size in sizes.split(",") if size)
        for dtype, sizes in _ARRAY.findall(shape)
    )


def _name_of(instruction: _Instruction, role: str) -> str:
    return re.search(rf"\b{role}=%([^\s,]+)", instruction.rest)[1]


def _computations(hlo: str) -> dict[str, list[_Instruction]]:
    found: dict[str, list[_Instruction]] = {}
    for line in hlo.splitlines():
        if header := re.match(r"(ENTRY )?%(\S+) \(", line):
            current = found.setdefault("ENTRY" if header[1] else header[2], [])
        elif match := _INSTRUCTION.match(line):
            current.append(_Instruction(*match.groups()))
    return found


def _in_graphs(program: Compiled) -> set[str]:
    """The instructions that the plan has inside a CUDA graph, where none waits for the host."""
    pairs = re.findall(r'profile_annotation: "(.*)"\s+thunk_id: (\d+)', program.names)
    names, captured, around = {int(number): name for name, number in pairs}, set(), []
    for indent, number, kind in re.findall(r"^( *)(\d+): (k\w+)", program.plan, re.MULTILINE):
        around = [(depth, outer) for depth, outer in around if depth < len(indent)]
        if any(outer == "kCommandBuffer" for _, outer in around):
            captured.add(names.get(int(number)))
        around.append((len(indent), kind))
    return captured


def main_loops(program: Compiled) -> list[Cost]:
    """The cost of each outermost loop of unknown length, for one turn; or else of the dearest.

    A loop around several such loops gives way to them, since they are the stages of a relay.
    """
    computations, captured = _computations(program.hlo), _in_graphs(program)
    shapes = {one.name: one.shape for listed in computations.values() for one in listed}

    def total(name: str) -> Cost:
        cost = Cost()
        for instruction in computations[name]:
            cost = cost.plus(of(instruction))
        return cost

    def called(instruction: _Instruction, role: str) -> Cost:
        return total(_name_of(instruction, role))

    def of(instruction: _Instruction) -> Cost:
        name, shape, kind, rest = instruction
        wait = Cost(waits=int(name not in captured))
        if kind == "while":
            if trips := re.search(r'"known_trip_count":\{"n":"(\d+)"', rest):
                return called(instruction, "body").times(int(trips[1]))
            return called(instruction, "body").plus(called(instruction, "condition")).plus(wait)
        if kind == "conditional":
            listed = re.findall(r"(?:_computation=|branch_computations=\{)([^=}]*)", rest)
            branches = [total(name) for name in re.findall(r"%([^\s,]+)", " ".join(listed))]
            return Cost(*map(max, zip(*branches, strict=True))).plus(wait)
        if kind == "call":
            return called(instruction, "to_apply")
        if kind in _FREE or kind.endswith("-done"):
            return Cost()
        operands = re.findall(r"%([^\s,)]+)", rest.partition(")")[0])
        traffic = _bytes(shape) + sum(_bytes(shapes[operand]) for operand in operands)
        return Cost(1, 0, traffic, int(bool(_COLLECTIVE.search(f"{kind} {name}"))))

    def open_ended(name: str) -> list[_Instruction]:
        loops = [one for one in computations[name] if one.kind == "while"]
        return [loop for loop in loops if "known_trip_count" not in loop.rest]

    def stages(loop: _Instruction) -> list[_Instruction]:
        inner = open_ended(_name_of(loop, "body"))
        return inner if len(inner) > 1 else [loop]

    costs = [of(stage) for loop in open_ended("ENTRY") for stage in stages(loop)]
    return costs or [max(of(one) for one in computations["ENTRY"] if one.kind == "while")]


def rounds(program: Any, looping: bool = False) -> list[int]:
    """The rounds of evaluation in each outermost loop of a jaxpr that has any, counted alike.

    XLA may copy the marker into several kernels, so the compiled program would flatter.
    """
    found = []
    for eqn in program.eqns:
        name = eqn.primitive.name
        is_loop = name in ("while", "scan")
        parts = [rounds(part, looping or is_loop) for part in inside(eqn, "cuda")]
        dearest = max(parts, key=sum, default=[1] * (name == MARKER and looping))
        is_one = is_loop and dearest and (looping or not _has_stages(eqn))
        found += [sum(dearest) * eqn.params.get("length", 1)] if is_one else dearest
    return found


def _has_stages(loop: Any) -> bool:
    def whiles(eqn: Any) -> int:
        found = [one for part in inside(eqn, "cuda") for one in part.eqns]
        return sum(
            one.primitive.name == "while" or whiles(one)
            for one in found
            if one.primitive.name != "scan"
        )

    return loop.primitive.name == "while" and whiles(loop) > 1
