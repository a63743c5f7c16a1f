"""The papers' sets of test functions, under their own numbers."""

from collections.abc import Callable

from jax import Array

from jaxswarm.core.problem import Problem
from jaxswarm.problems import scalable as any_dim
from jaxswarm.problems._catalogue import CATALOGUE
from jaxswarm.problems.transforms import moved

# A name stands for the function in its usual box; a tuple gives another box.
_Entry = str | tuple[str, float, float]

_YAO: list[_Entry] = [
    *("sphere", "schwefel_2_22", "schwefel_1_2", "schwefel_2_21", "rosenbrock", "step", "quartic"),
    *("schwefel", "rastrigin", "ackley", "griewank", "penalized_1", "penalized_2", "foxholes"),
    *("kowalik", "six_hump_camel", "branin", "goldstein_price", "hartmann_3", "hartmann_6"),
    *("shekel_5", "shekel_7", "shekel_10"),
]
_JIANG: list[_Entry] = [
    *("sphere", "rosenbrock", "quartic", "schwefel", "rastrigin", ("ackley", -30, 30), "griewank"),
    *("penalized_1", "penalized_2", "schaffer"),
]
_CHEN: list[_Entry] = [
    *("sphere", "griewank", ("rosenbrock", -5, 10), "rastrigin"),
    *(("noncontinuous_rastrigin", -5, 10), ("ackley", -30, 30)),
    *(("rotated_hyper_ellipsoid", -65536, 65536), "quartic", "schwefel_2_21"),
    *(("schwefel_2_22", -100, 100), "schwefel", ("step", -10, 10), "levy", "powell_sum"),
    *("sum_squares", "zakharov", "mishra_7", "weierstrass", "bent_cigar", "trigonometric_2"),
    *("quintic", "mishra_11"),
]
# Chen's Table 6: where the minimizer of each function goes.
_CHEN_SHIFTS = {1: 70, 2: 70, 4: 3, 5: 5, 6: 20, 7: 70, 9: 70, 10: 70, 12: 5, 13: 5, 15: 5, 16: 5}
_CHEN_SHIFTS |= {19: 70, 20: 70, 22: 5}


def _numbered(entries: list[_Entry], dim: int) -> dict[str, Problem]:
    def build(entry: _Entry) -> Problem:
        name, *box = (entry,) if isinstance(entry, str) else entry
        maker = CATALOGUE[str(name)]
        problem = maker(maker.fixed_dim or dim)
        return problem.replace(lower=box[0], upper=box[1]) if box else problem

    return {f"F{number}": build(entry) for number, entry in enumerate(entries, 1)}


def _raised_schwefel(x: Array) -> Array:
    return any_dim.SCHWEFEL_DEPTH * len(x) + any_dim.schwefel.formula(x)


def _jiang10(dim: int) -> dict[str, Problem]:
    problems = _numbered(_JIANG, dim)
    return problems | {"F4": problems["F4"].replace(f=_raised_schwefel, optimum=0.0)}


def _chen15_shifted(dim: int) -> dict[str, Problem]:
    problems = _numbered(_CHEN, dim)
    return {f"F{n}": moved(problems[f"F{n}"], "shifted", to) for n, to in _CHEN_SHIFTS.items()}


SUITES: dict[str, Callable[[int], dict[str, Problem]]] = {
    "yao23": lambda dim: _numbered(_YAO, dim),
    "jiang10": _jiang10,
    "chen22": lambda dim: _numbered(_CHEN, dim),
    "chen15_shifted": _chen15_shifted,
}


def suite(name: str, dim: int = 30) -> dict[str, Problem]:
    """The problems of "yao23", "jiang10", "chen22" or "chen15_shifted", as `{"F1": ..., ...}`.

    `dim` applies to the functions of any dimension. The shifted functions keep the numbers that
    they have in "chen22", as in that paper's tables.
    """
    if name not in SUITES:
        raise ValueError(f"no suite has the name {name!r}; choose from {', '.join(SUITES)}")
    return SUITES[name](dim)
