"""Fits our docstrings to mkdocstrings, and adds each algorithm's settings to its own."""

import dataclasses
import re
from typing import Any

import griffe

import jaxswarm as js
from jaxswarm.problems._catalogue import CATALOGUE


def _shown(value: Any) -> str:
    if hasattr(value, "start"):
        return f"{type(value).__name__.lower()}({_shown(value.start)}, {_shown(value.end)})"
    if isinstance(value, tuple):
        return f"({', '.join(map(_shown, value))})"
    return f"{value:.5g}" if isinstance(value, float) else repr(value)


def _settings(cls: type[js.Algorithm]) -> str:
    rows = ["| setting | default | in `paper()`, if it differs |", "| --- | --- | --- |"]
    for field in dataclasses.fields(cls):
        if field.init and not field.name.startswith("_"):
            usual, paper = (_shown(getattr(algo, field.name)) for algo in (cls(), cls.paper()))
            rows.append(f"| `{field.name}` | {usual} | {'' if paper == usual else paper} |")
    return "\n".join(rows)


def _as_maker(function: griffe.Function, problem: js.Problem) -> None:
    """The source has the formula, but users call what its decorator makes of it."""
    kind = griffe.ParameterKind.positional_or_keyword
    function.parameters = griffe.Parameters(
        griffe.Parameter("dim", kind=kind, default=str(problem.dim))
    )
    own = function.docstring.value if function.docstring else ""
    box = f"[{problem.lower[0]:g}, {problem.upper[0]:g}]"
    facts = f"The first coordinate lies in {box}, and the minimum is {problem.optimum:.7g}."
    function.docstring = griffe.Docstring(f"{own}\n\n{facts}".strip(), parent=function)


class Docstrings(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **details: Any) -> None:
        if isinstance(obj, griffe.Function) and (maker := CATALOGUE.get(obj.name)):
            _as_maker(obj, maker())
        if obj.docstring is None:
            return
        text = obj.docstring.value.replace("\nExample:\n", "\nExamples:\n")
        # One entry may describe several arguments, and a plain space would make the rest a type.
        text = re.sub(r"^    \w+(, \w+)+:", lambda m: m[0].replace(", ", ",\xa0"), text, flags=re.M)
        if obj.is_class and (cls := js.ALGORITHMS.get(obj.name.lower())):
            text += f"\n\n{_settings(cls)}"
        obj.docstring.value = text
