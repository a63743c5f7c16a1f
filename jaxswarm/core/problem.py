"""What to optimize."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.core import points
from jaxswarm.core.box import Box
from jaxswarm.core.program import Function, Memory, Program, as_function, as_pytree
from jaxswarm.core.pytree import Itself, Opaque, PyTree, frozen, is_traced, register, thawed
from jaxswarm.core.tracing import Edition, programs_of, warn_of_truth_values

_FUNCTIONS = ("f", "repair", "constraints", "equalities", "map")
_DATA = ("lower", "upper", "_args", "integer", "tolerance", "optimum", "minimizer")
_TRACES = ("_memory", "_edition")
_MODES = ("maximize", "noisy", "host", "batched", "constraints_first", "devices", "name")


def _function(name: str) -> Any:
    return property(lambda problem: as_function(getattr(problem, f"_{name}")))


class Problem:
    """An objective and its box. A pytree: new bounds or `args` never compile again.

    A new problem sees `f` as it is when the problem is first used, with the globals and attributes
    that it reads. After changing one of them, make a new problem or call `replace()`.

    Args:
        f: One point in, one number out: `f(x)`, or `f(x, args)` when `args` is given. For
            `Search` it may be None.
        lower, upper: Numbers, arrays or pytrees. The search runs in their floating type.
        dim, like: The length of `x`, or an example pytree, when the bounds don't say.
        args: Data for `f`, `constraints` and `equalities`: a pytree, or with `host` anything.
        maximize: Seek the largest value. Results keep the sign of `f`.
        noisy: `f` takes a fresh key as its last argument.
        repair: `repair(x)` maps a point to a valid one in the box, before `f` sees it.
        constraints: Called like `f`, without the key; returns numbers that must be `<= 0`.
        equalities: The same, for numbers that must be within `tolerance` of 0.
        constraints_first: Where a constraint is broken, `f` does not count, and a Python `f` is
            not called.
        integer: True for the coordinates that are whole numbers, shaped like the bounds.
        host: The functions above are ordinary Python, and get NumPy arrays.
        batched: They take all of a step's points at once, stacked on a first axis.
        map: With `host`, a stand-in for the built-in `map`, such as an executor's.
        devices: Devices that share each step's evaluations, for a costly JAX objective.
        name, optimum, minimizer: What is known of the problem, for reports. No search uses them.

    Example:
        >>> problem = Problem(lambda x: jnp.sum(x**2), -5, 5, dim=3)
        >>> float(problem(jnp.ones(3)))
        3.0
    """

    f, repair, constraints, equalities, map = (_function(name) for name in _FUNCTIONS)
    _is_asked = False

    def __init__(
        self,
        f: Function | None,
        lower: PyTree,
        upper: PyTree,
        *,
        dim: int | None = None,
        like: PyTree = None,
        args: PyTree = None,
        maximize: bool = False,
        noisy: bool = False,
        repair: Function | None = None,
        constraints: Function | None = None,
        equalities: Function | None = None,
        tolerance: float = 1e-4,
        constraints_first: bool = False,
        integer: PyTree = None,
        host: bool = False,
        batched: bool = False,
        map: Callable[[Function, Iterable[Any]], Iterable[Any]] | None = None,
        devices: Sequence[Any] | None = None,
        name: str | None = None,
        optimum: float | None = None,
        minimizer: PyTree = None,
    ) -> None:
        functions, host = (f, repair, constraints, equalities, map), host or f is None
        for role, function in zip(_FUNCTIONS, functions, strict=True):
            if not callable(function) and function is not None:
                raise TypeError(f"{role} must be one function, not {function!r}")
            hold = Opaque if host else as_pytree
            setattr(self, f"_{role}", None if function is None else hold(function))
        if map is not None and (batched or not host):
            raise ValueError("map spreads single calls of a Python f: set host=True, not batched")
        if devices is not None and (host or not len(devices)):
            raise ValueError("devices needs a JAX f and at least one device; with host, use map")
        if not is_traced(tolerance) and not tolerance >= 0:
            raise ValueError(f"tolerance must be zero or more, not {tolerance}")
        for leaf in () if host else jax.tree.leaves(args):
            if not isinstance(leaf, jax.Array) and np.asarray(leaf).dtype.kind not in "biufc":
                raise TypeError(f"args holds arrays only: bind {leaf!r} with functools.partial")
        self.lower, self.upper = points.checked_bounds(lower, upper, dim, like)
        self.integer = None if integer is None else self._checked_mask(integer)
        self.args, self._args = args, frozen(args)
        self.tolerance, self.constraints_first = tolerance, bool(constraints_first)
        self.maximize, self.noisy = bool(maximize), bool(noisy)
        self.host, self.batched = bool(host), bool(batched)
        self.devices = None if devices is None else tuple(devices)
        self.name, self.optimum, self.minimizer = name, optimum, minimizer

    def _checked_mask(self, integer: PyTree) -> PyTree:
        if not is_traced(integer) and any(
            not np.isin(leaf, (0, 1)).all() for leaf in jax.tree.leaves(integer)
        ):
            raise ValueError("integer is a mask with True for each whole coordinate, not indices")
        mask = points.spread("integer", integer, self.lower, bool)
        if not is_traced((mask, self.lower, self.upper)):
            low, high = points.flatten(self.lower), points.flatten(self.upper)
            empty = points.flatten(mask) & (np.ceil(low) > np.floor(high))
            if empty.any():
                raise ValueError(
                    f"integer coordinate {empty.argmax()} has no whole value in bounds"
                )
        return mask

    def __call__(self, x: PyTree, key: Array | None = None) -> Any:
        """`f` at `x` as given. The built-in noisy problems leave their noise out without `key`."""
        return applied(self, objective_of(self), x, *(() if key is None else (key,)))

    def __repr__(self) -> str:
        return f"Problem({self.name or getattr(self.f, '__name__', 'f')}, dim={self.dim})"

    def __getstate__(self) -> dict[str, Any]:
        return {name: item for name, item in vars(self).items() if name not in _TRACES}

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some arguments changed."""
        names = (name.lstrip("_") for name in (*_FUNCTIONS, *_DATA, *_MODES))
        current = {name: getattr(self, name) for name in names}
        shape = {} if {"dim", "like"} & changes.keys() else {"like": self.lower}
        return Problem(**(current | shape | changes))

    @functools.cached_property
    def args(self) -> PyTree:
        """The very object that was given, unless the problem has passed through JAX."""
        return thawed(self._args)

    @property
    def dim(self) -> int:
        """How many numbers a point has."""
        return points.size_of(self.lower)

    @property
    def dtype(self) -> Any:
        return jax.dtypes.canonicalize_dtype(jax.tree.leaves(self.lower)[0].dtype)

    @property
    def box(self) -> Box:
        """Where algorithms search. Each whole number owns a unit interval, the ends included."""
        return flat_bounds(self, margin=0.5)

    @property
    def constrained(self) -> bool:
        return self.constraints is not None or self.equalities is not None

    @property
    def sign(self) -> int:
        """The factor that turns a value of `f` into one to minimize."""
        return -1 if self.maximize else 1

    @functools.cached_property
    def _edition(self) -> Edition | None:
        return None if self.host else Edition(self, memory_of(self))


def flat_bounds(problem: Problem, margin: float = 0.0) -> Box:
    lower, upper = (jnp.asarray(points.flatten(b)) for b in (problem.lower, problem.upper))
    if problem.integer is None:
        return Box(lower, upper)
    mask = points.flatten(problem.integer)
    lower = jnp.where(mask, jnp.ceil(lower) - margin, lower)
    return Box(lower, jnp.where(mask, jnp.floor(upper) + margin, upper))


def data_of(problem: Problem) -> tuple[PyTree, ...]:
    return () if problem.args is None else (problem.args,)


def call_on(problem: Problem, function: Function, x: PyTree, *rest: Any) -> Any:
    """Call one of the user's functions on one point, whether or not it is batched."""
    if not problem.batched:
        return function(x, *rest)
    batch = function(jax.tree.map(lambda leaf: leaf[None], x), *rest)
    return jax.tree.map(lambda leaf: leaf[0], batch)


def objective_of(problem: Problem) -> Function:
    if problem.f is None:
        raise TypeError("this problem has f=None, so only Search can run it, by ask and tell")
    return problem.f


def as_given(problem: Problem, x: PyTree) -> PyTree:
    """A point, or a batch for a batched problem, in the types that its functions take."""
    convert = np.asarray if problem.host else jnp.asarray
    x = jax.tree.map(lambda _, part: convert(part), problem.lower, x)
    return x if problem.batched or not problem.host else points.with_scalars(x, problem.integer)


def applied(problem: Problem, function: Function, x: PyTree, *key: Any) -> Any:
    """`f`, the constraints or the equalities at one point."""
    return call_on(problem, function, as_given(problem, x), *data_of(problem), *key)


def memory_of(problem: Problem) -> Memory:
    """What has been traced for this problem. A new one starts with nothing."""
    return vars(problem).setdefault("_memory", {})


def _changed(problem: Problem, **attributes: Any) -> Problem:
    changed = object.__new__(type(problem))
    vars(changed).update(vars(problem), _memory=memory_of(problem), **attributes)
    return changed


def with_args(problem: Problem, args: PyTree) -> Problem:
    """The same problem, traces and all, on other data. Nothing is checked."""
    return _changed(problem, args=args, _args=frozen(args))


def with_known_args_fixed(problem: Problem) -> Problem:
    """JAX then never sees them, and so cannot narrow them to 32 bits."""
    if problem.args is None:
        return problem
    if not is_traced(problem._args):  # noqa: SLF001
        return _changed(problem, _args=Itself(problem.args))
    fixed = jax.tree.map(lambda leaf: leaf if is_traced(leaf) else Itself(leaf), problem.args)
    return _changed(problem, _args=fixed)


def _elsewhere(*arguments: Any) -> Any:
    raise TypeError("an algorithm can reach a Python function only through evaluate")


def as_asked(problem: Problem, constrained: bool) -> Problem:
    """The problem for a program that asks for its values. One program serves any Python `f`."""
    if not problem.host:
        problem = as_traced(problem)
        limit = {"_constraints": Opaque(_elsewhere)} if constrained > problem.constrained else {}
        return _changed(problem, _is_asked=True, **limit)
    needed = {"_f": True, "_repair": problem.repair is not None, "_constraints": constrained}
    unused = ("_equalities", "_map", "args", "_args", "name", "optimum", "minimizer")
    stand_ins = {name: Opaque(_elsewhere) if has else None for name, has in needed.items()}
    return _changed(problem, _is_asked=True, batched=False, **stand_ins, **dict.fromkeys(unused))


def is_asked(problem: Problem) -> bool:
    return problem._is_asked  # noqa: SLF001


def as_traced(problem: Problem) -> Problem:
    """The problem with a `Program` for each function, which is how compiled code takes it."""
    functions = (problem.f, problem.repair, problem.constraints, problem.equalities)
    if is_asked(problem) or all(isinstance(function, Program | None) for function in functions):
        return problem
    programs = programs_of(problem, memory_of(problem))
    for role in programs.keys() & {"constraints", "equalities"}:
        warn_of_truth_values(role, programs[role].code.outputs)
    return _changed(problem, _edition=None, **{f"_{role}": p for role, p in programs.items()})


def checked_problem(problem: Any) -> Problem:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem(f, lower, upper, ...), not {problem!r}")
    return problem


def register_problem(cls: type, data: Sequence[str] = (), modes: Sequence[str] = ()) -> None:
    leaves = [*(f"_{name}" for name in _FUNCTIONS), *_DATA, *data]
    register(cls, leaves, [*_MODES, *modes, "_edition", "_is_asked"])


register_problem(Problem)
