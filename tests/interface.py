"""The public names and their signatures. `python tests/interface.py` prints them for a release."""

import dataclasses
import enum
import importlib
import inspect
import json
import pkgutil

import jax

import jaxswarm as js
from jaxswarm import cli, operators, study
from jaxswarm.study import papers


def _default(value):
    if value is inspect.Parameter.empty:
        return "required"
    return repr(value) if isinstance(value, str | int | float | None) else "optional"


def parameters(function):
    """`name kind default` for each parameter."""
    # An algorithm's defaults may be tuned; those of a function are part of its meaning.
    tunable = isinstance(function, type) and issubclass(function, js.Algorithm)
    return [
        f"{p.name} {p.kind.name.lower()} {'optional' if tunable else _default(p.default)}"
        for p in inspect.signature(function).parameters.values()
    ]


def _entries(name, item):
    if isinstance(item, enum.EnumType):
        yield from ((f"{name}.{member.name}", int(member)) for member in item)
        return
    yield name, parameters(item) if callable(item) else None
    if not isinstance(item, type):
        return
    for member in sorted(set(dir(item)) - set(dir(tuple)) - set(_fields(item))):
        found = getattr(item, member)
        if not member.startswith("_"):
            yield f"{name}.{member}", parameters(found) if callable(found) else None


def _fields(cls):
    return [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []


def _own_names(module):
    def is_own(name, item):
        return name.isupper() or getattr(item, "__module__", None) == module.__name__

    found = vars(module).items()
    return [name for name, item in found if not name.startswith("_") and is_own(name, item)]


def _modules():
    modules = {"jaxswarm": js, "jaxswarm.problems": js.problems, "jaxswarm.study": study}
    modules |= {"jaxswarm.study.plots": study.plots, "jaxswarm.study.papers": papers}
    modules["jaxswarm.operators"] = operators
    for found in pkgutil.iter_modules(operators.__path__, "jaxswarm.operators."):
        if "._" not in found.name:
            modules[found.name] = importlib.import_module(found.name)
    return modules | {f"jaxswarm.operators.{n}": getattr(operators, n) for n in ("box", "fields")}


def _handed_to_users():
    """Objects that users get from us, whose classes they had no name for."""

    class Probe(js.Algorithm):
        def start(self, problem, first, draw):
            seen.update(draw=type(draw), ledger=type(first.ledger), fitness=type(first.fitness))
            return first

    seen, network = {}, js.problems.classifier([[0], [1]], [0, 1], 1)
    result = js.run(js.PSO(), network, jax.random.key(0), steps=0, history=1)
    Probe().init(network, jax.random.key(0))
    return seen | {"history": type(result.history), "classifier": type(network)}


def _flags():
    commands = cli._parser()._subparsers._group_actions[0].choices
    for command, parser in commands.items():
        for action in parser._actions:
            yield f"$ jaxswarm {command} {(action.option_strings or [action.dest])[-1]}", None


def interface():
    found = dict(_flags()) | {"jaxswarm.compare": parameters(js.compare)}
    for path, module in _modules().items():
        for name in getattr(module, "__all__", None) or _own_names(module):
            found.update(_entries(f"{path}.{name}", getattr(module, name)))
    for role, cls in _handed_to_users().items():
        found.update(_entries(role, cls))
        found |= {f"{role}.{name}": None for name in _fields(cls)}
        del found[role]
    return found


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in interface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
