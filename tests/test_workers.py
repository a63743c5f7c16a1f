"""A Python objective on many processes."""

import os
import signal
import sqlite3

import numpy as np
import pytest
from helpers import BOWL, KEY, identical, keys, python

import jaxswarm as js

HOST = BOWL.replace(host=True)
SMALL = js.PSO(population=4)


@pytest.mark.full
def test_workers_take_what_is_typed_into_a_notebook():
    code = """
import os, jaxswarm as js
parent, centre = os.getpid(), 0.25
def distance(x): return abs(x[0] - centre)
f = lambda x: distance(x) + (os.getpid() == parent)
print(js.minimize(f, [(0, 1)], algo=js.DE(), maxiter=20, workers=2, rng=0).fun)
"""
    assert float(python(code)) < 1e-3


def test_seeds_share_one_pool_and_one_bar(capsys):
    sizes = []

    def spread(function, tasks):
        sizes.append(len(tasks))
        return [function(task) for task in reversed(tasks)]  # any order will do

    result = js.run_many(SMALL, HOST.replace(map=spread), keys(3), steps=2, progress=True)
    assert sizes == [12] * 3 and capsys.readouterr().err.count("\n") == 1
    identical(result, js.run_many(SMALL, HOST, keys(3), steps=2))


@pytest.mark.full
def test_an_error_in_a_worker_arrives_as_itself():
    problem = HOST.replace(f=lambda x: 1 / int(x[0] < 4) * float(x @ x))
    with pytest.raises(ZeroDivisionError) as caught:
        js.run_many(js.PSO(), problem, keys(2), workers=2)
    assert caught.value.result.evals.sum() > 0


@pytest.mark.parametrize(
    ("problem", "workers", "named"),
    [
        (BOWL, 2, "host=True"),
        (HOST.replace(batched=True), 2, "batched"),
        (HOST, 10**6, "limit"),
        (HOST, lambda f, tasks: [], "no result for 4"),
        (HOST, lambda f, tasks: [0.0] * 4, "map must give"),
    ],
)
def test_mistakes_are_named(problem, workers, named):
    with pytest.raises((TypeError, ValueError), match=named):
        js.run(SMALL, problem, KEY, workers=workers)


def test_a_function_that_cannot_travel_is_named():
    database = sqlite3.connect(":memory:")
    with pytest.raises(TypeError, match=r"another process.*Connection"):
        js.run(SMALL, HOST.replace(f=lambda x: database.total_changes), KEY, workers=2)
    database.close()


@pytest.mark.full
def test_a_dask_cluster_that_loses_a_worker(tmp_path):
    from dask.distributed import Client, LocalCluster

    def f(x):
        if x @ x < 12 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return ((x - 1.5) ** 2).sum()

    def failing(x):
        return 1 / int(x[0] < 0) * 1.0

    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        problem = HOST.replace(f=f, map=client.map)
        result = js.run_many(SMALL, problem, keys(2), steps=15, checkpoint=tmp_path / "run")
        with pytest.raises(ZeroDivisionError):
            js.run(js.PSO(), problem.replace(f=failing), KEY)
        gathered = problem.replace(map=lambda f, xs: client.gather(client.map(f, xs)))
        assert js.run(SMALL, gathered, KEY, steps=2).evals == 12
    assert (tmp_path / "killed").exists() and np.all(result.evals == 64)
    identical(result, js.run_many(SMALL, HOST, keys(2), steps=15))
