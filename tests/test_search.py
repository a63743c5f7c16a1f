"""Ask and tell."""

import copy

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOWL, KEY, bowl, cases, identical, python, same
from numpy.testing import assert_allclose, assert_array_equal

import jaxswarm as js

BLANK = BOWL.replace(f=None)


def finish(search, f=bowl):
    asked = []
    while not search.done:
        asked += (points := search.ask())
        search.tell([f(x) for x in points])
    return asked


def small(problem=BLANK, **options):
    return js.Search(js.PSO(population=4), problem, KEY, **{"steps": 5} | options)


def traced_points(algo, problem, **budget):
    """What a compiled run hands to a JAX `f`, padding and all."""
    seen = []

    def f(x):
        jax.debug.callback(lambda x: seen.append(np.array(x)), x)
        return bowl(x)

    result = js.run(algo, problem.replace(f=f), KEY, **budget)
    jax.effects_barrier()
    return np.array(seen), result


@pytest.mark.parametrize("name", cases(quick=("cpso", "hpsogsa")))
def test_it_asks_for_the_points_of_a_compiled_run(name, x64):
    algo, problem = js.ALGORITHMS[name](), js.Problem(bowl, -5, 5, dim=3)
    search = js.Search(algo, problem.replace(f=None), KEY, steps=6)
    asked, (traced, wanted) = np.array(finish(search)), traced_points(algo, problem, steps=6)
    assert len(asked) == wanted.evals == search.result.evals
    assert np.abs(asked[:, None] - traced[None]).max(2).min(1).max() < 1e-6
    assert_allclose(search.result.state.x, wanted.state.x, atol=1e-6)
    assert_allclose(search.result.x, wanted.x, atol=1e-6)


def test_it_is_a_python_run_to_the_bit():
    calls, options = [], {"max_evals": 99, "history": 3, "x0": [0, 1, 2, 3]}
    algo = js.relay(js.PSO(population=4), js.DE(population=6))
    problem = BOWL.replace(f=lambda x: calls.append(x) or bowl(x), host=True)
    search = js.Search(algo, problem, KEY, **options)
    asked = finish(search)
    assert not calls
    identical(search.result, js.run(algo, problem, KEY, **options))
    assert_array_equal(asked, calls)


class Descent(js.Algorithm):
    """It evaluates in a loop that only the values end, and in a reversed scan."""

    def move(self, problem, state, draw):
        def halved(carry):
            x = carry[0] / 2
            return x, *js.evaluate(problem, carry[2], x)

        def turn(ledger, factor):
            return js.evaluate(problem, ledger, factor * x)[::-1]

        start = (state.x, state.fitness, state.ledger)
        x, _, ledger = jax.lax.while_loop(lambda c: c[1].value.max() > 12, jax.jit(halved), start)
        ledger, tried = jax.lax.scan(turn, ledger, jnp.array([1.0, 0.5]), reverse=True)
        return js.State(ledger, x, jax.tree.map(lambda leaf: leaf[0], tried))


def test_a_users_algorithm_may_evaluate_in_any_loop():
    search = js.Search(Descent(population=4), BOWL, KEY, steps=2)
    finish(search)
    same(search.result, js.run(Descent(population=4), BOWL, KEY, steps=2))


def test_points_have_the_users_shape_and_are_repaired():
    whole, bounds = {"n": True, "w": False}, ({"n": 1, "w": [-1, -1]}, {"n": 5, "w": [1, 1]})
    for f in (None, lambda p: p["n"]):
        problem = js.Problem(f, *bounds, integer=whole, repair=lambda p: p | {"w": abs(p["w"])})
        for point in finish(small(problem), lambda p: p["n"]):
            assert type(point["n"]) is np.int64 and (point["w"] >= 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("declared", [False, True])
def test_told_constraints_count_as_the_problems_own(declared):
    limits = {"constraints": lambda x: x[:2] - 1, "equalities": lambda x: x[3]}
    search = small(BLANK.replace(**limits) if declared else BLANK)
    while not search.done:
        points = search.ask()
        told = {role: [g(x) for x in points] for role, g in limits.items()}
        search.tell(np.array([bowl(x) for x in points]), **told)
    untold = small(BLANK.replace(**limits))
    finish(untold)
    identical(search.result, untold.result)
    same(search.result.x, js.run(js.PSO(population=4), BOWL.replace(**limits), KEY, steps=5).x)


@pytest.mark.parametrize("kept", [False, True])
def test_mistakes_are_named_and_change_nothing(kept, tmp_path):
    search, wanted = small(checkpoint=tmp_path / "file" if kept else None), small()
    for _ in range(2):
        with pytest.raises(ValueError, match="must follow ask"):
            search.tell([1.0] * 4)
        points = search.ask()
        for values, more, named in [
            ([1.0] * 3, {}, "needs 4 entries.*not 3"),
            (1.0, {}, "needs 4 entries"),
            ([1, 2, 3, None], {}, "real number"),
            ([1.0] * 4, {"constraints": [0]}, "constraints"),
        ]:
            with pytest.raises(ValueError, match=named):
                search.tell(values, **more)
        assert_array_equal(search.ask(), points)
        search.tell([bowl(x) for x in points])
    search.ask()
    with pytest.raises(ValueError, match="every tell"):
        search.tell([1.0] * 4, constraints=[0] * 4)
    finish(search), finish(wanted)
    identical(search.result, wanted.result)
    with pytest.raises(ValueError, match="done"):
        search.ask()


def test_only_search_runs_a_problem_without_f():
    with pytest.raises(TypeError, match="only Search"):
        js.run(js.PSO(), BLANK, KEY)


def test_a_copy_goes_on_from_within_a_step():
    search = js.Search(js.CPSO(population=4), BLANK, KEY, steps=2)
    for _ in range(3):
        search.tell([bowl(x) for x in search.ask()])
    assert (search.result.evals, search.result.steps) == (12, 0)
    twin = copy.deepcopy(search)
    assert_array_equal(finish(twin), finish(search))


@pytest.mark.parametrize("told", [{}, {"constraints": [-1, 0, 1, 2]}], ids=["plain", "constrained"])
def test_each_ask_and_tell_may_be_a_new_search(tmp_path, told):
    def search(path=tmp_path / "file"):
        return js.Search(js.CPSO(population=4), BLANK, KEY, steps=2, checkpoint=path)

    wanted = search(None)
    while not search().done:
        assert_array_equal(points := search().ask(), wanted.ask())
        for one in (search(), wanted):
            one.tell([bowl(x) for x in points], **told)
    identical(search().result, wanted.result)


def test_values_for_points_that_another_has_told_are_refused(tmp_path):
    first, second = small(checkpoint=tmp_path / "file"), small(checkpoint=tmp_path / "file")
    first.ask(), second.ask()
    second.tell([1.0] * 4), second.ask()
    with pytest.raises(ValueError, match="must follow ask"):
        first.tell([0.0] * 4)
    assert first.result.value == 1


@pytest.mark.slow
def test_one_process_asks_and_another_tells(tmp_path):
    code = """
import sys, jax, jaxswarm as js
problem = js.Problem(None, -5, 5, dim=4)
algo, key = js.PSO(population=4), jax.random.key(0)
search = js.Search(algo, problem, key, steps=5, checkpoint=sys.argv[1])
print(*(((x - 1.5) ** 2).sum().item() for x in search.ask()))
"""
    values = [float(word) for word in python(code, tmp_path / "file").split()]
    search, wanted = small(checkpoint=tmp_path / "file"), small()
    search.tell(values)
    assert_array_equal(finish(search), finish(wanted)[4:])
