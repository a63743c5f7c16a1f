import json
import signal

import numpy as np
import pandas as pd
import pytest
from helpers import python

import jaxswarm as js
from jaxswarm.cli import main

FLEET = str(js.problems.EXAMPLE_FLEET)


def printed(capsys, command, *more):
    assert main([*command.split(), *map(str, more)]) == 0
    return capsys.readouterr().out


def test_run_prints_its_statistics(capsys):
    text = printed(capsys, "run pso sphere --dim 3 --runs 4 --steps 100")
    assert all(word in text for word in ("best", "median", "mean", "deviation", "3030", "time"))


def test_json_is_seeded_and_in_float64_on_request(capsys):
    command = "run PSO-GSA branin --runs 3 --max-evals 2e4 --x64 --json --seed"
    first, again, other = (json.loads(printed(capsys, command, seed)) for seed in (1, 1, 2))
    assert first["x"] == again["x"] != other["x"] and first["evaluations"] == 20_000
    assert first["best"] == pytest.approx(5 / (4 * np.pi), abs=1e-10)


def test_dispatch(capsys):
    report = json.loads(printed(capsys, "run psogsa dispatch --demand 1500 --json --units", FLEET))
    assert sum(report["x"]) == pytest.approx(1500, abs=1e-2) and report["imbalance"] < 1e-2


def test_a_users_own_function(capsys, tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text("import math\ndef f(x): return math.hypot(*(x - 2))")
    monkeypatch.chdir(tmp_path)
    command = "run pso mine:f --lower -1e1,-5 --upper 5 --steps 80 --json"
    assert main(command.split()) == 2 and "--host" in capsys.readouterr().err
    assert json.loads(printed(capsys, command, "--host"))["x"] == pytest.approx([2, 2], abs=1e-2)


OWN = """
import jaxswarm as js
def f(p): return -abs(p["n"] - 2.2) - abs(p["w"] - 3)
def problem():
    box = {"n": 0, "w": 0}, {"n": 5, "w": 5}
    whole, limit = {"n": True, "w": False}, lambda p: p["w"] - 1
    return js.Problem(f, *box, integer=whole, constraints=limit, maximize=True, host=True)
"""


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.full)])
def test_a_users_own_problem_with_a_clock_and_a_checkpoint(capsys, tmp_path, monkeypatch, workers):
    (tmp_path / "posed.py").write_text(OWN)
    monkeypatch.chdir(tmp_path)
    command = f"run pso posed:problem --runs 2 --steps 30 --json --workers {workers}"
    first = json.loads(printed(capsys, command, "--checkpoint", "run", "--max-seconds", 0))
    assert first["stopped"] == 2 and first["evaluations"] < 930 and first["best"] > first["mean"]
    last = json.loads(printed(capsys, command, "--checkpoint", "run"))
    assert last["x"] == pytest.approx({"n": 2, "w": 1}, abs=0.02) and last["evaluations"] == 930


def test_list(capsys):
    text = printed(capsys, "list")
    assert all(name in text for name in (*js.ALGORITHMS, "rastrigin", "dispatch", "yao23"))


@pytest.mark.parametrize(
    ("command", "named"),
    [
        ("run nope sphere", "unknown algorithm"),
        ("run pso nope", "unknown problem"),
        ("run pso sphere --runs 0", "--runs"),
        ("run pso sphere --demand 5", "--demand does not apply"),
        ("run pso sphere --workers 2", "--workers does not apply"),
        ("run pso math:cos --lower 0", "needs --upper"),
        ("run pso os:getcwd", "must return a Problem"),
        ("run pso dispatch", "--demand and --units"),
        ("run pso dispatch --units nowhere.csv --demand 5", "nowhere.csv"),
        ("run pso math:nope --lower 0 --upper 1", "no function"),
        ("run pso nowhere:f --lower 0 --upper 1", "nowhere"),
        ("compare --algos pso --out x", "--suite or --problems"),
        ("reproduce li --budget 2", "--budget"),
    ],
)
def test_mistakes_get_one_clear_line(command, named, capsys):
    assert main(command.split()) == 2
    assert named in capsys.readouterr().err


@pytest.mark.full
def test_compare_writes_its_files(capsys, tmp_path):
    command = (
        "compare --algos pso,de --suite yao23 --problems F16,F18 --runs 3 --max-evals 300 --out"
    )
    assert "mean_rank" in printed(capsys, command, tmp_path)
    runs = pd.read_csv(tmp_path / "runs.csv")
    assert list(runs)[:5] == ["algorithm", "problem", "run", "value", "evals"] and len(runs) == 12
    assert (tmp_path / "summary.csv").exists() and (tmp_path / "report.html").exists()


@pytest.mark.slow
def test_ctrl_c_prints_the_best_so_far():
    code = """
import signal, jaxswarm.cli
signal.signal(signal.SIGINT, signal.default_int_handler)
jaxswarm.cli.script()
"""
    command = "run pso dispatch --demand 1500 --runs 8 --max-evals 2e9 --json --units"
    process, shown = python(code, *command.split(), FLEET, wait=False), ""
    while "best=" not in shown and process.poll() is None:
        shown += process.stderr.read(1)
    process.send_signal(signal.SIGINT)
    report = json.loads(process.communicate(timeout=60)[0])
    assert process.returncode == 130 and "/8 runs" in shown
    assert report["imbalance"] < 1e-2 and report["failed"] == 0


@pytest.mark.full
def test_bench_writes_a_table_and_a_plot(capsys, tmp_path):
    text = printed(capsys, "bench --quick --out", tmp_path / "new")
    assert (tmp_path / "new/bench.md").read_text() == text
    assert text.count("| agrees |") == 2 and "| pso | 256 agents | jaxswarm |" in text
    assert (tmp_path / "new/bench.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_bench_fails_on_a_device_that_gives_other_values(capsys, tmp_path, monkeypatch):
    def faulty(*arguments, block, **options):
        result = js.run_many(*arguments, block=1, **options)
        return result.replace(value=result.value * (1 if block == 1 else 1.05))

    monkeypatch.setattr("jaxswarm.bench.agreement.run_many", faulty)
    monkeypatch.setattr("jaxswarm.bench.report.speeds", lambda *_: [])
    monkeypatch.setattr("jaxswarm.bench.report._plot", lambda *_: None)
    assert main(["bench", "--quick", "--out", str(tmp_path)]) == 1
    assert "| pso | 0% | NO | yes | DIFFERS |" in capsys.readouterr().out
