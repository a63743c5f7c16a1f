"""A new problem sees `f` as it is now, and the same program is compiled once."""

import math
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from helpers import BOWL, KEY, bowl, compilations, keys
from numpy.testing import assert_allclose, assert_array_equal

import jaxswarm as js
from jaxswarm.problems._catalogue import CATALOGUE
from jaxswarm.problems.suites import SUITES

pytestmark = pytest.mark.usefixtures("lenient")

centre = 1.0


def around_the_global(x):
    return jnp.sum((x - centre) ** 2)


class Model:
    def loss(self, x):
        return jnp.sum((x - self.centre) ** 2)


def by_hand(problem):
    algo = js.PSO()
    state = algo.init(problem, KEY, steps=100)
    for _ in range(100):
        state = algo.step(problem, state)
    return state.ledger.best_x


DRIVERS = {
    "run": lambda problem: js.run(js.PSO(), problem, KEY, steps=100).x,
    "run_many": lambda problem: js.run_many(js.PSO(), problem, keys(2), steps=100).x,
    "step": by_hand,
    "polish": lambda problem: js.polish(problem, js.run(js.PSO(), problem, KEY, steps=1)).x,
    "jit": jax.jit(lambda problem: js.run(js.PSO(), problem, KEY, steps=100).x),
    "rotated": lambda p: (js.run(js.PSO(), js.problems.rotated(p, KEY), KEY).x ** 2).mean() ** 0.5,
}


@pytest.mark.parametrize("name", DRIVERS)
def test_a_changed_global_is_seen(name, monkeypatch):
    for value in (1.0, 2.0):
        monkeypatch.setitem(globals(), "centre", value)
        assert_allclose(
            DRIVERS[name](js.Problem(around_the_global, -5, 5, dim=2)), value, atol=1e-2
        )


def test_changed_attributes_and_arrays_are_seen_in_every_function():
    model, goal = Model(), np.zeros(2, np.float32)
    problem = js.Problem(model.loss, -5, 5, dim=2, constraints=lambda x: x - goal - 3)
    for value in (1.0, 2.0):
        model.centre = jnp.full(2, value)
        assert_allclose(js.run(js.PSO(), problem.replace(), KEY).x, value, atol=1e-2)
    goal -= 2.5
    assert_allclose(js.run(js.PSO(), problem.replace(), KEY).x, 0.5, atol=1e-2)


def test_a_changed_record_or_schedule_is_seen():
    settings = {"scale": 1.0}

    def record(state):
        return settings["scale"] * state.ledger.now(1.0)

    def inertia(step):
        return settings["scale"] / 4

    for scale in (1.0, 2.0):
        settings["scale"] = scale
        result = js.run(js.PSO(inertia=inertia), BOWL, KEY, steps=5, history=1, record=record)
        assert result.history.record == scale
        assert_allclose(result.x, js.run(js.PSO(inertia=scale / 4), BOWL, KEY, steps=5).x, 1e-4)


@pytest.mark.parametrize("name", ["run", "run_many", "step", "polish"])
def test_a_new_lambda_with_new_arrays_compiles_nothing(name):
    def problem(goal):
        return js.Problem(lambda x: jnp.sum(jax.nn.relu(x - goal) + (x - goal) ** 2), -5, 5, dim=2)

    first, second = jnp.ones(2), 2 * jnp.ones(2)
    DRIVERS[name](problem(first))
    with compilations() as compiled:
        x = DRIVERS[name](problem(second))
    assert not compiled
    assert_allclose(x, 2, atol=0.2)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (lambda x: jnp.arctan2(0.0, x[0] - 9), lambda x: jnp.arctan2(-0.0, x[0] - 9)),
        (lambda x: x[0] - x[1], lambda x: x[1] - x[0]),
        (lambda x: jnp.sum(x**2), lambda x: jnp.sum(x**3)),
        tuple(
            lambda x, n=n: jax.pure_callback(lambda y: y[0] * n, x[0], x, vmap_method="sequential")
            for n in np.float32([1, -2])
        ),
    ],
    ids=["a zero's sign", "operands", "parameters", "callbacks"],
)
def test_programs_that_differ_little_are_told_apart(first, second):
    for f in (first, second):
        result = js.run(js.PSO(population=3), BOWL.replace(f=f), KEY, steps=0)
        assert_allclose(result.value, f(result.x), rtol=1e-5)


def test_derivative_rules_are_those_of_the_problem_at_hand():
    def problem(slope, a):
        rule = jax.custom_jvp(lambda y: y * 1.0)
        rule.defjvp(lambda y, dy: (y[0], slope * dy[0]))
        return BOWL.replace(f=lambda x: bowl(x) + rule(a))

    for slope in (1.0, 3.0):
        least = jax.grad(lambda a, s=slope: js.run(js.PSO(), problem(s, a), KEY, steps=2).value)
        assert least(1.0) == slope


@pytest.mark.parametrize("host", [False, True])
def test_a_comparison_as_a_constraint_gets_a_warning(host):
    problem = BOWL.replace(constraints=lambda x: x[0] >= 1, host=host)
    with pytest.warns(UserWarning, match=r"True counts as broken.*1 - x\[0\]"):
        assert js.run(js.PSO(), problem, KEY, steps=3).x[0] < 1


def test_every_built_in_problem_pickles():
    problems = [maker(None) for maker in CATALOGUE.values()]
    problems += [p for name in SUITES for p in js.problems.suite(name).values()]
    problems += [js.problems.dispatch(js.problems.EXAMPLE_FLEET, 1500), js.problems.sphere(2)]
    problems.append(js.problems.rotated(js.problems.shifted(js.problems.rastrigin(3), KEY), KEY))
    js.run(js.PSO(), problems[-1], KEY, steps=0)  # what it has traced stays behind
    copies = pickle.loads(pickle.dumps(problems))
    for problem, copy in zip(problems, copies, strict=True):
        assert repr(copy) == repr(problem)
        jax.tree.map(assert_array_equal, (copy.lower, copy.args), (problem.lower, problem.args))
    for problem, copy in zip(problems[-3:], copies[-3:], strict=True):
        assert copy(problem.upper) == problem(problem.upper)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_start_that_misses_the_box_by_rounding_is_moved_inside(dtype):
    with jax.enable_x64(dtype == np.float64):
        problem = js.Problem(lambda x: x[0], [1e-4], [1.0])
        for x0 in (np.nextafter(1e-4, 0), np.nextafter(dtype(1e-4), dtype(0))):
            assert js.PSO().init(problem, KEY, x0=[x0]).x[0, 0] == dtype(1e-4)
        with pytest.raises(ValueError, match="inside the box"):
            js.PSO().init(problem, KEY, x0=[0.9e-4])


def test_an_algorithm_that_calls_f_in_its_own_way_sees_the_new_one():
    class Peeking(js.Algorithm):
        def move(self, problem, state, draw):
            return state.replace(x=jnp.zeros_like(state.x) + problem.f(state.x[:2]))

    for level in (jnp.ones(()), 2 * jnp.ones(())):
        problem = BOWL.replace(f=lambda x, level=level: 0 * x.sum() + level)
        assert js.run(Peeking(), problem, KEY, steps=1).state.x[0, 0] == level


def _written_to(x):
    x[0] = 1
    return x.sum()


def _looping(x):
    return jax.lax.fori_loop(0, 2, lambda _, total: total + (1 if total > 0 else 2), x[0])


@pytest.mark.parametrize(
    ("f", "is_the_cure"),
    [
        (lambda x: np.sin(x).sum(), True),
        (lambda x: math.sin(x[0]), True),
        (lambda x: x[0] if x[1] > 0 else x[2], True),
        (lambda x: x[x > 0].sum(), True),
        (lambda x: scipy.optimize.rosen(x.tolist()), True),
        (lambda x: {x[0]: 1.0}[x[0]], True),
        (lambda x: x.tobytes().count(0), True),
        (_written_to, True),
        (_looping, False),
        (jax.jit(lambda x: np.sin(x).sum()), False),
        (lambda x: x @ jnp.ones(7), False),
        (lambda x: x.reshape(3, 3).sum(), False),
        (lambda x: x.misspelt, False),
        (lambda x: x["a"], False),
        (lambda x: [][0], False),
        (lambda x, missing: x[0], False),
    ],
)
def test_the_hint_about_host_comes_only_where_that_is_the_cure(f, is_the_cure):
    with pytest.raises(Exception) as caught:
        js.run(js.PSO(), f, KEY, lower=-1, upper=1, dim=4)
    said = str(caught.value) + str(getattr(caught.value, "__notes__", ""))
    assert ("host=True" in said) == is_the_cure
    if is_the_cure:
        assert js.run(js.PSO(), f, KEY, lower=-1, upper=1, dim=4, host=True, steps=0).evals == 30
