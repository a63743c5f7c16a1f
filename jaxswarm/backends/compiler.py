"""The options that XLA's CPU compiler gets for small runs."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp

from jaxswarm.backends import lanes
from jaxswarm.backends.sizes import CPU_BLOCK
from jaxswarm.core.problem import Problem
from jaxswarm.core.program import Function, equations, programs_in
from jaxswarm.core.work import is_costly, work_of_functions

Options = tuple[tuple[str, Any], ...]

_OLDER_GENERATOR = "xla_cpu_use_fusion_emitters", False
_ONE_MODULE = "xla_cpu_parallel_codegen_split_count", 1  # a small program compiles sooner so
_NO_OPTIMIZATION, _FIRST_OPTIMIZATIONS = (("xla_backend_optimization_level", n) for n in (0, 1))
_NO_YNNPACK = "xla_cpu_experimental_ynn_fusion_type", ""
_SPLITTING = "cpu-parallel-task-assigner"
_FEW_COORDINATES, _MANY_OPERATIONS = 256, 600
_FEW_DIMENSIONS, _LIGHT = 100, 64  # the latter is the work of `f` for each coordinate
_SHORT_SUM = 1024  # terms; a longer sum needs XLA's tree of partial sums to keep its digits
# From JAX 0.12.2 on, XLA's own middling products and sines are much slower than its libraries'.
_NEEDS_LIBRARIES = jax.__version_info__ >= (0, 12, 2)
_MIDDLING_SIDES = range(29, 129)
_SOME_SINES, _MANY_SINES = 8, 1000  # for one point

_is_known: dict[str, bool] = {}  # by the name of an option


@functools.cache
def jit_with(options: Options) -> Any:
    return functools.partial(jax.jit, compiler_options=dict(options) or None)


@functools.cache
def jitted_with(function: Function, options: Options) -> Any:
    return jit_with(options)(function)


def cpu_options(step: Any, problem: Problem, coordinates: int, alone: bool) -> Options:
    """Compiler options for a block of runs whose arrays fit a core's cache.

    Handing such small work to other threads costs more than it saves. So XLA's own splitting of
    loops is off if each core runs a block `alone`, and so are its threaded libraries, except where
    its own code is much slower.
    """
    skipped, found = [_SPLITTING] * alone, equations(step.jaxpr, "cpu")
    if all(_terms(eqn) <= _SHORT_SUM for eqn in found):
        skipped.append("tree_reduction_rewriter")  # its partial sums are not vectorized
    options: Options = (
        ("xla_cpu_prefer_vector_width", 512),  # where the processor has that
        ("xla_cpu_multi_thread_eigen", _NEEDS_LIBRARIES and any(map(_is_middling, found))),
        ("xla_disable_hlo_passes", ",".join(skipped)),
    )
    if not (_NEEDS_LIBRARIES and _gains_by_ynnpack(found, problem)):
        options += (_NO_YNNPACK,)
    return _known(options) + generator_options(step, problem, coordinates)


def one_thread_options(problem: Problem, coordinates: int) -> Options:
    """Those that keep the small kernels of a single run on one thread. They change no result."""
    options = (
        ("xla_disable_hlo_passes", _SPLITTING),
        ("xla_cpu_enable_concurrency_optimized_scheduler", False),
        _ONE_MODULE,
    )
    return _known(options) if _is_small(problem, coordinates) else ()


def _is_small(problem: Problem, coordinates: int) -> bool:
    return coordinates <= CPU_BLOCK and not is_costly(problem)


def _terms(eqn: Any) -> int:
    if eqn.primitive.name != "reduce_sum":
        return 0
    return math.prod(eqn.invars[0].aval.shape[axis] for axis in eqn.params["axes"])


def _is_middling(eqn: Any) -> bool:
    """Whether this is a matrix product of middling size."""
    if eqn.primitive.name != "dot_general":
        return False
    (summed, _), (batch, _) = eqn.params["dimension_numbers"]
    left = eqn.invars[0].aval.shape
    terms, count = (math.prod(left[axis] for axis in axes) for axes in (summed, batch))
    sides = [terms, *(var.aval.size // max(terms * count, 1) for var in eqn.invars)]
    return min(sides) > 1 and max(sides) in _MIDDLING_SIDES


def _gains_by_ynnpack(step: list[Any], problem: Problem) -> bool:
    """It speeds up the sines of `f`, but slows a step of matrix products or of many kernels."""
    in_f = (eqn for one in programs_in(problem) for eqn in equations(one.code.jaxpr, "cpu"))
    sines = (eqn.outvars[0].aval.size for eqn in in_f if eqn.primitive.name in ("sin", "cos"))
    multiplies = any(eqn.primitive.name == "dot_general" for eqn in step)
    is_slowed = multiplies or len(step) > _MANY_OPERATIONS
    return max(sines, default=0) >= (_MANY_SINES if is_slowed else _SOME_SINES)


def _known(options: Options) -> Options:
    """A later XLA may drop an option. Each try is a compilation, so all are tried at once first."""
    new = tuple(option for option in options if option[0] not in _is_known)
    if new and _compiles_with(new):
        _is_known.update(dict.fromkeys(dict(new), True))
    else:
        _is_known.update({option[0]: _compiles_with((option,)) for option in new})
    return tuple(option for option in options if _is_known[option[0]])


def _compiles_with(options: Options) -> bool:
    try:
        jit_with(options)(jnp.negative).lower(0).compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def generator_options(step: Any, problem: Problem, coordinates: int) -> Options:
    """The older code generator, for a step of many small kernels.

    It compiles them much sooner, and the newer one gains only on plain loops.
    """
    is_small = _is_small(problem, coordinates)
    is_intricate = len(equations(step.jaxpr, "cpu")) > _MANY_OPERATIONS
    if not (is_small and is_intricate) or lanes.suits(step, problem, coordinates):
        return ()
    return _known((_OLDER_GENERATOR,))


def wide_relay_options(problem: Problem) -> Options:
    """For a relay in many dimensions. The newer generator takes a gigabyte to compile a descent."""
    is_light = programs_in(problem) and work_of_functions(problem, "cpu") <= _LIGHT * problem.dim
    return _known((_OLDER_GENERATOR,)) if is_light and problem.dim > _FEW_DIMENSIONS else ()


def stage_options(step: Any, problem: Problem, coordinates: int) -> Options:
    """For a stage of a single run. Its kernels are too short to gain by the later optimizations."""
    generator = generator_options(step, problem, coordinates)
    return generator + _known((_FIRST_OPTIMIZATIONS,)) if generator else wide_relay_options(problem)


def quick_options(coordinates: int) -> Options:
    """Compiler options for small steps that wait for Python, where compiling takes the time."""
    options = (_OLDER_GENERATOR, _ONE_MODULE, _NO_OPTIMIZATION)
    return _known(options) if coordinates <= _FEW_COORDINATES else ()


def opening_options(problem: Problem, coordinates: int) -> Options:
    """For the opening of a small relay. At level 0, `f` would round otherwise than in its steps."""
    options = (_OLDER_GENERATOR, _ONE_MODULE, _FIRST_OPTIMIZATIONS)
    return _known(options) if _is_small(problem, coordinates) else ()
