"""A problem for each run."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, cases, identical, keys, same
from numpy.testing import assert_allclose

import jaxswarm as js

SMALL = js.PSO(population=8)
GOALS = np.array([[1, 2], [-30, 40], [500, 600]], np.float32)
EACH = {"lower": GOALS - 2, "upper": GOALS + np.float32([3, 1]), "x0": GOALS + 0.5}


def miss(x, goal):
    return ((x - goal) ** 2).sum()


PROBLEM = js.Problem(miss, -1000, 1000, dim=2, args=GOALS[0])


def many(algo=SMALL, problem=PROBLEM, each=EACH, **options):
    return js.run_many(algo, problem, keys(3), args=GOALS, each=each, **{"steps": 4} | options)


@pytest.mark.parametrize("name", cases(("pso", "fwa", "auto"), quick=("pso",)))
def test_each_run_is_the_one_that_it_would_be_alone(name):
    algo, targets = js.ALGORITHMS[name](population=8), np.array([1e9, -1, -1])
    batch = many(algo, each=EACH | {"target": targets}, steps=2)
    assert batch.status.tolist() == [js.Status.TARGET, js.Status.BUDGET, js.Status.BUDGET]
    own = js.Problem(miss, EACH["lower"][1], EACH["upper"][1], args=GOALS[1])
    same(batch.x[1], js.run(algo, own, keys(3)[1], x0=EACH["x0"][1], target=-1, steps=2).x)


@pytest.mark.full
def test_a_function_python_and_jit_give_the_same():
    wanted = many().x
    same(many(problem=miss).x, wanted)
    same(many(problem=js.Problem(miss)).x, wanted)
    same(many(problem=PROBLEM.replace(host=True)).x, wanted)
    same(many(each={name: rows.tolist() for name, rows in EACH.items()}).x, wanted)
    same(jax.jit(lambda each: many(each=each).x)(EACH), wanted)


@pytest.mark.full
def test_rows_may_be_single_numbers_trees_or_open():
    def f(x, goal):
        return miss(x["a"], goal) + (x["b"] - 1) ** 2

    start = {"a": GOALS + 0.5, "b": np.array([0.0, 0.0, 3.0])}
    each = {"x0": start, "lower": [-np.inf, -100, 2], "scale": [1, 2, 3]}
    result = many(js.PSO(), f, each, steps=300)
    assert_allclose(result.x["a"], GOALS, atol=0.01)
    assert_allclose(result.x["b"], [1, 1, 2], atol=0.01)


@pytest.mark.full
def test_polish_and_resume_take_the_rows_and_notice_when_they_are_missing():
    paused = many(pause_after=2)
    same(js.resume(SMALL, PROBLEM, paused.state, args=GOALS, each=EACH).x, many().x)
    with pytest.warns(UserWarning, match="give the same to resume"):
        js.resume(SMALL, PROBLEM, paused.state)
    assert_allclose(js.polish(PROBLEM, paused, args=GOALS, each=EACH).x, GOALS, atol=1e-3)
    with pytest.raises(ValueError, match="give the same to polish"):
        js.polish(PROBLEM, paused)
    guarded = jax.jit(lambda result: js.polish(PROBLEM, result).x)(paused)
    assert_allclose(guarded, jnp.concatenate([GOALS[:1], paused.x[1:]]), atol=1e-3)


@pytest.mark.parametrize("host", [False, True])
@pytest.mark.full
def test_a_checkpoint_knows_its_rows(host, tmp_path):
    options = {"problem": PROBLEM.replace(host=host), "checkpoint": tmp_path / "run"}
    many(pause_after=2, **options)
    identical(many(**options).x, many(problem=options["problem"]).x)
    moved = EACH["lower"] - np.float32([[0], [0], [1]])
    with pytest.raises(ValueError, match="another run: each"):
        many(each=EACH | {"lower": moved}, **options)


@pytest.mark.parametrize(
    ("each", "named"),
    [
        ({"lower": GOALS[:2]}, "first axis of 3"),
        ({"lower": 0}, "first axis of 3"),
        ({"lower": np.zeros((3, 5))}, "lower does not fit"),
        ({"upper": [0, 0, -2000]}, "must not exceed upper, but coordinate 0 of run 2"),
        (EACH | {"x0": GOALS + np.float32([[0], [9], [0]])}, "inside the box.*of run 1"),
        ({"upper": [9, np.inf, 9]}, "needs x0"),
        ({"target": [0, np.nan, 0]}, "target"),
        ({"steps": [1, 2, 3]}, "each takes lower, upper"),
        ([GOALS], "must be a dict"),
    ],
)
def test_mistakes_are_named(each, named):
    with pytest.raises((TypeError, ValueError), match=named):
        many(each=each)


def test_rows_given_as_one_problem_point_to_each():
    with pytest.raises(Exception, match="each=") as caught:
        js.run_many(SMALL, lambda x: x @ jnp.ones(3), keys(3), lower=GOALS, upper=GOALS + 1)
    assert "host=True" not in str(caught.value.__notes__)
    with pytest.raises(ValueError, match="one state"):
        js.resume(SMALL, PROBLEM, js.run(SMALL, PROBLEM, KEY, steps=1).state, args=GOALS)
