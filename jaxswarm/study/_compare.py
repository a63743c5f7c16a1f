"""Running every algorithm on every problem."""

import itertools
import time
import zlib
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import numpy as np
from jax import Array
from tqdm.auto import tqdm

from jaxswarm.algorithms import by_name
from jaxswarm.backends import memory_maps
from jaxswarm.core import points
from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.ledger import answer_of
from jaxswarm.core.limits import whole
from jaxswarm.core.problem import Problem, checked_problem
from jaxswarm.core.random import key_words
from jaxswarm.core.state import State
from jaxswarm.drivers.many import run_many
from jaxswarm.drivers.plan import planned
from jaxswarm.problems import suite
from jaxswarm.storage.descriptions import describe, describe_problem
from jaxswarm.storage.files import PathLike
from jaxswarm.study import _folder
from jaxswarm.study._former import as_begun
from jaxswarm.study._report import write_report
from jaxswarm.study._study import Cell, Study
from jaxswarm.study._tables import to_csv

_DEFAULT_EVALS, _MAX_RUNS = 30_000, 10**6


def _named(role: str, items: Any, name_of: Callable[[Any], str]) -> dict[str, Any]:
    if isinstance(items, Mapping):
        pairs = [(str(name), item) for name, item in items.items()]
    else:
        single = isinstance(items, str) or not isinstance(items, Iterable)
        pairs = [(name_of(item), item) for item in ([items] if single else items)]
    if not pairs or len(dict(pairs)) < len(pairs):
        names = [name for name, _ in pairs]
        raise ValueError(f"{role} needs one or more distinct names, not {names}: a dict gives them")
    return dict(pairs)


def _algorithm(algo: Any) -> Any:
    return by_name(algo) if isinstance(algo, str) else algo


def _best_violation(state: State) -> Array | None:
    return answer_of(state.ledger)[0].violation


def _run_cell(algo: Algorithm, problem: Problem, keys: np.ndarray, options: dict[str, Any]) -> Cell:
    options = options | {"keep_state": False, "record": _best_violation}
    memory_maps.make_room()  # now, or it might happen while the clock runs
    if not problem.host:  # compile before the clock starts
        run_many(algo, problem, keys, pause_after=0, **options)  # type: ignore[arg-type]
    started = time.perf_counter()
    result = jax.device_get(run_many(algo, problem, keys, **options))  # type: ignore[arg-type]
    seconds, history = time.perf_counter() - started, result.history
    infeasible = False if history.record is None else history.record > 0
    fields = ("value", "evals", "steps", "status", "violation")
    return {field: getattr(result, field) for field in fields} | {
        "x": points.flatten(result.x, (len(keys),)),
        "curve": np.where(infeasible, problem.sign * np.inf, history.value),
        "curve_evals": history.evals,
        "seconds": np.array(seconds),
        "key": keys,
    }


def _keys(words: list[int], algorithm: str, problem: str, runs: int) -> np.ndarray:
    """Independent for each pair of names, and the same whatever else the study holds."""
    names = [zlib.crc32(name.encode()) for name in (algorithm, problem)]
    return np.random.SeedSequence([*words, *names]).generate_state(2 * runs).reshape(runs, 2)


def compare(
    algos: Any,
    problems: Any,
    key: Array,
    runs: int = 30,
    max_evals: int | None = None,
    *,
    steps: int | None = None,
    tolerance: float = 1e-8,
    history: int = 200,
    out: PathLike | None = None,
    progress: bool = False,
) -> Study:
    """Run every algorithm on every problem, with seeds batched and on equal budgets.

    Args:
        algos: Algorithms or their names, in a list or in a dict that names them.
        problems: Problems, in a list or a dict; or the name of a suite.
        key: A JAX random key.
        runs: The independent runs of each algorithm on each problem.
        max_evals, steps: The budget of a run; 30,000 evaluations if neither is given.
        tolerance: A run succeeds when it comes this close to the problem's `optimum`.
        history: The points of each convergence curve; evaluations to the target are read off it.
        out: A folder for the tables and the report. Finished work is kept there, and the same
            call goes on where it stopped. Different settings are refused.
        progress: Show a progress bar.

    Example:
        >>> import jaxswarm as js
        >>> problems = [js.problems.sphere(5), js.problems.rastrigin(5)]
        >>> study = js.compare(["pso", "gsa"], problems, jax.random.key(0), runs=5, max_evals=2000)
        >>> study.summary[["problem", "algorithm"]].shape
        (4, 2)
    """
    options = {"runs": runs, "max_evals": max_evals, "steps": steps, "tolerance": tolerance}
    study = gather(algos, problems, key, history=history, out=out, progress=progress, **options)
    if out is not None:
        runs_file, summary_file, report_file = (
            _folder.Folder(out).path / f for f in _folder.OUTPUTS
        )
        to_csv(study.runs, runs_file)
        to_csv(study.summary, summary_file)
        write_report(study, report_file)
    return study


def gather(
    algos: Any, problems: Any, key: Array, *, out: Any, progress: bool, **given: Any
) -> Study:
    """`compare`, without the tables and the report."""
    algos = _named("algos", algos, lambda algo: type(_algorithm(algo)).__name__.lower())
    algos = {name: _algorithm(algo) for name, algo in algos.items()}
    problems = suite(problems) if isinstance(problems, str) else problems
    problems = _named("problems", problems, lambda p: describe_problem(checked_problem(p))["name"])
    if given["max_evals"] is None and given["steps"] is None:
        given["max_evals"] = _DEFAULT_EVALS
    if not 0 <= given["tolerance"] < np.inf:
        raise ValueError(f"tolerance must be zero or more, not {given['tolerance']}")
    folder = None if out is None else _folder.Folder(out)
    begun = folder.algorithms() if folder else {}
    algos = {name: as_begun(algo, begun.get(name)) for name, algo in algos.items()}
    options = {name: given[name] for name in ("max_evals", "steps", "history")}
    for problem, algo in itertools.product(problems.values(), algos.values()):
        planned(algo, checked_problem(problem), key, **options)  # fail before any work is done
    settings: dict[str, Any] = {
        "format_version": _folder.FORMAT_VERSION,
        "key": np.asarray(key_words(key)).tolist(),
        "runs": whole("runs", given["runs"], 1, _MAX_RUNS),
        **{name: value and int(value) for name, value in options.items()},
        "tolerance": float(given["tolerance"]),
        "algorithms": {name: describe(algo) for name, algo in algos.items()},
        "problems": {name: describe_problem(problem) for name, problem in problems.items()},
        "versions": _folder.versions(),
    }
    if folder:
        folder.claim(settings)

    cells = {}
    with tqdm(list(itertools.product(problems, algos)), unit="batch", disable=not progress) as bar:
        for problem, algorithm in bar:
            bar.set_postfix_str(f"{algorithm} on {problem}")
            cell = folder.read(algorithm, problem) if folder else None
            if cell is None:
                keys = _keys(settings["key"], algorithm, problem, settings["runs"])
                cell = _run_cell(algos[algorithm], problems[problem], keys, options)
                if folder:
                    folder.write(algorithm, problem, cell)
            cells[algorithm, problem] = cell
    return Study(settings, cells)


def load(folder: PathLike) -> Study:
    """The study that `compare` kept in a folder, as far as it got."""
    stored = _folder.Folder(folder)
    settings = stored.settings()
    pairs = itertools.product(settings["problems"], settings["algorithms"])
    cells = {(a, p): cell for p, a in pairs if (cell := stored.read(a, p)) is not None}
    if not cells:
        raise ValueError(f"{folder} holds no finished runs yet")
    return Study(settings, cells)
