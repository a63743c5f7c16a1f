"""The `jaxswarm` command."""

import argparse
import json
import os
import re
import sys
import time
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

import jaxswarm as js
from jaxswarm.algorithms import by_name
from jaxswarm.cli._problems import built_in, problem_of
from jaxswarm.core import points
from jaxswarm.core.limits import whole
from jaxswarm.problems._catalogue import CATALOGUE
from jaxswarm.problems.suites import SUITES

_MAX_RUNS = 10**7
_INTERRUPTED = 130  # the exit code that shells give for Ctrl-C
_PAPERS = ("mirjalili", "jiang", "chen", "singh", "li", "fairness")


def _numbers(text: str) -> float | list[float]:
    numbers = [float(part) for part in text.split(",")]
    return numbers if len(numbers) > 1 else numbers[0]


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("jaxswarm", description=js.__doc__)
    parser.add_argument("--version", action="version", version=js.__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    def command(action: Any, runs: int | None = None) -> Any:
        summary = action.__doc__
        sub = commands.add_parser(action.__name__.lstrip("_"), help=summary, description=summary)
        sub.set_defaults(action=action)
        add = sub.add_argument
        if runs is not None:
            add("--dim", type=int, help="dimension, where the problem leaves it open (default 30)")
            add("--runs", type=int, default=runs, help=f"independent runs (default {runs})")
            add("--steps", type=int, help="budget of each run in steps")
            add("--max-evals", type=float, help="budget of each run in evaluations")
            add("--seed", type=int, default=0, help="random seed (default 0)")
            add("--x64", action="store_true", help="search in float64")
            add("--paper", action="store_true", help="use the published constants")
        return add

    add = command(_run, runs=1)
    own = "a name from that list, dispatch, or module:function for f or for one giving a Problem"
    add("algo", metavar="ALGO", help="a name from `jaxswarm list`")
    add("problem", metavar="PROBLEM", help=own)
    add("--units", metavar="FILE", help="dispatch: the table of generating units")
    add("--demand", metavar="MW", type=float, help="dispatch: the total output")
    for bound in ("--lower", "--upper"):
        add(bound, type=_numbers, help="one number, or one for each coordinate with commas")
    add("--host", action="store_true", help="module:function is ordinary Python, not JAX")
    add("--workers", metavar="N", type=int, help="processes for a Python f; -1 for every core")
    add("--checkpoint", metavar="FILE", help="save here; the same command goes on from it")
    add("--max-seconds", metavar="S", type=float, help="stop after this long, with the best so far")
    add("--json", action="store_true", help="print one JSON object")

    command(_list)

    add = command(_compare, runs=30)
    add("--algos", required=True, help="names with commas, or all; the first is the control")
    add("--suite", help=", ".join(SUITES))
    add("--problems", help="names with commas; with --suite, a choice such as F1,F9")
    add("--out", metavar="DIR", required=True, help="the same command goes on where it stopped")

    add = command(_reproduce)
    add("paper", metavar="PAPER", type=str.lower, choices=_PAPERS, help=", ".join(_PAPERS))
    add("--quick", action="store_true", help="few runs, few functions and a tenth of the budget")
    add("--runs", type=int, help="this many runs, but no more than the paper has")
    add("--first", metavar="N", type=int, help="only the first N functions of each table")
    add("--budget", metavar="SHARE", type=float, help="this share of the paper's budget")
    add("--data", metavar="DIR", default=os.environ.get("JAXSWARM_DATA"), help="public data files")
    add("--out", metavar="DIR", help="write a report here, keep the runs, and go on from them")

    add = command(_bench)
    add(
        "--out",
        metavar="DIR",
        default="results",
        help="for the table and the plot (default results)",
    )
    add("--quick", action="store_true", help="few algorithms and small sizes")
    return parser


def _key(options: argparse.Namespace) -> jax.Array:
    return jax.random.key(whole("--seed", options.seed, 0, 2**32 - 1))


def _run(options: argparse.Namespace) -> int:
    """Optimize one problem, over one seed or many."""
    algo, problem = by_name(options.algo, options.paper), problem_of(options)
    keys = jax.random.split(_key(options), whole("--runs", options.runs, 1, _MAX_RUNS))
    names = ("steps", "max_evals", "max_seconds", "checkpoint", "workers")
    settings = {name: getattr(options, name) for name in names}
    started = time.perf_counter()
    try:
        result = js.run_many(algo, problem, keys, keep_state=False, progress=True, **settings)
        code = 0
    except KeyboardInterrupt as interruption:
        if (so_far := getattr(interruption, "result", None)) is None:
            raise
        print("jaxswarm: interrupted; this is the best so far", file=sys.stderr)
        result, code = so_far, _INTERRUPTED
    result, seconds = jax.device_get(result), time.perf_counter() - started

    solved = (result.violation == 0) & (problem.sign * result.value < np.inf)
    if not solved.any() and code:
        raise KeyboardInterrupt
    if not solved.any():
        raise ValueError("no run found a feasible point with a usable value")
    x = points.flatten(points.searched(result.x, problem.lower), solved.shape)[solved]
    values = result.value[solved].astype(float)
    winner = (problem.sign * values).argmin()
    with np.errstate(invalid="ignore", over="ignore"):
        report: dict[str, Any] = {
            "algorithm": type(algo).__name__.lower(),
            "problem": options.problem,
            "dim": problem.dim,
            "runs": len(solved),
            "failed": int((~solved).sum()),
            "best": values[winner],
            "median": np.median(values),
            "mean": values.mean(),
            "deviation": values.std(ddof=min(len(values) - 1, 1)),
            "evaluations": round(result.evals.mean()),
            "time": round(seconds, 3),
        }
    if options.problem == "dispatch":
        report["imbalance"] = np.abs(x.sum(1, dtype=float) - options.demand).max()
    if stopped := int((result.status == js.Status.STOPPED).sum()):
        report["stopped"] = stopped
    report["x"] = jax.tree.map(np.ndarray.tolist, points.unflatten(x[winner], problem.lower))
    print(_as_json(report) if options.json else _as_text(report))
    return code


def _as_json(report: dict[str, Any]) -> str:
    infinite = [name for name, v in report.items() if isinstance(v, float) and not np.isfinite(v)]
    return json.dumps(report | dict.fromkeys(infinite))  # JSON has no infinity


def _as_text(report: dict[str, Any]) -> str:
    units = {
        "evaluations": " per run",
        "time": " s for all runs, compilation included",
        "stopped": " runs, before their budget was used",
        "imbalance": " MW from the demand at most; every unit is within its limits",
    }
    x = report["x"]
    if isinstance(x, list) and all(isinstance(number, float) for number in x):
        report = report | {"x": np.array2string(np.array(x), 100, 4, True, prefix=" " * 13)}
    return "\n".join(
        f"{name:<13}{value:{'.9g' if isinstance(value, float) else ''}}{units.get(name, '')}"
        for name, value in report.items()
    )


def _list(options: argparse.Namespace) -> int:
    """Show the algorithms, problems and suites."""
    problems: dict[str, Any] = CATALOGUE | {"dispatch": js.problems.dispatch}
    for title, entries in (("algorithms", js.ALGORITHMS), ("problems", problems)):
        print(title)
        for name, entry in entries.items():
            print(f"  {name:<25}{(entry.__doc__ or '').partition(chr(10))[0]}")
    print("suites", *SUITES, sep="\n  ")
    return 0


def _compare(options: argparse.Namespace) -> int:
    """Run several algorithms on several problems, and write tables and a report."""
    from jaxswarm.study import compare, to_markdown

    names = js.ALGORITHMS if options.algos == "all" else options.algos.split(",")
    algos = [by_name(name, options.paper) for name in names]
    chosen = [name.strip() for name in options.problems.split(",")] if options.problems else []
    problems: Any
    if options.suite:
        problems = js.problems.suite(options.suite, 30 if options.dim is None else options.dim)
        if unknown := [name for name in chosen if name.upper() not in problems]:
            raise ValueError(f"{options.suite} has no {unknown[0]}; it has {', '.join(problems)}")
        problems = {name.upper(): problems[name.upper()] for name in chosen} or problems
    elif not (problems := [built_in(name, options.dim) for name in chosen]):
        raise ValueError("compare needs --suite or --problems")
    settings = {name: getattr(options, name) for name in ("runs", "steps", "max_evals", "out")}
    study = compare(algos, problems, _key(options), progress=True, **settings)
    print(to_markdown(study.standings))
    print(f"Wrote runs.csv, summary.csv and report.html in {options.out}")
    return 0


def _reproduce(options: argparse.Namespace) -> int:
    """Rerun a paper's experiments in float64, and print its figures beside ours."""
    from jaxswarm.study.papers import reproduce

    settings = {
        name: getattr(options, name) for name in ("quick", "runs", "first", "budget", "data", "out")
    }
    for section in reproduce(options.paper, **settings):
        print(section, flush=True)
    return 0


def _bench(options: argparse.Namespace) -> int:
    """Check a GPU's results against the CPU's, and time it."""
    from jaxswarm.bench.report import bench

    return 0 if bench(options.out, options.quick) else 1


def main(argv: Sequence[str] | None = None) -> int:
    # argparse takes -1e3 and -5,-2 for flags, unless they have a space in them.
    words = [re.sub(r"^(?=-[\d.])", " ", word) for word in (sys.argv[1:] if argv is None else argv)]
    options = _parser().parse_args(words)
    try:
        with jax.enable_x64(getattr(options, "x64", False) or jax.config.read("jax_enable_x64")):
            return options.action(options)
    except (ValueError, TypeError, OSError, ImportError) as error:
        message = "\n".join([str(error), *getattr(error, "__notes__", [])])
        print(
            f"jaxswarm: error: {message.replace('host=True to the problem', '--host')}",
            file=sys.stderr,
        )
        return 2
    except KeyboardInterrupt:
        print("jaxswarm: interrupted", file=sys.stderr)
        return _INTERRUPTED


def script() -> None:
    """The installed command."""
    code = main()
    if code == _INTERRUPTED:  # Python would wait for a compilation on another thread to end
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(code)
    sys.exit(code)
