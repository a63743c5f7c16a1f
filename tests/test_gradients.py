import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from helpers import BOWL, KEY, keys
from numpy.testing import assert_allclose

import jaxswarm as js

pytestmark = pytest.mark.usefixtures("lenient")


def tilted(x, a):
    """The least value is a^2 for each coordinate, at x = a."""
    return jnp.sum((x - a) ** 2 + a**2)


def solve(a=1.0, f=tilted, algo=None, key=KEY, upper=5.0, **options):
    return js.run(
        algo or js.PSO(), f, key, lower=-5, upper=upper, dim=2, args=a, steps=200, **options
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "least",
    [
        lambda a: solve(a).value,
        lambda a: solve(None, lambda x: tilted(x, a)).value,
        jax.jit(lambda a: solve(None, lambda x: tilted(x, a), js.HPSOGSA()).value),
        lambda a: -solve(a, lambda x, a: -tilted(x, a), maximize=True).value,
        lambda a: jax.vmap(lambda key: solve(a, key=key).value)(keys(3)).mean(),
        lambda a: js.run_many(
            js.PSO(), BOWL.replace(f=lambda x: tilted(x, a) / 2), keys(3)
        ).value.min(),
        lambda a: js.polish(js.Problem(lambda x: tilted(x, a), -5, 5, dim=2), solve(a)).value,
    ],
    ids=["args", "closure", "jit", "maximize", "vmap", "run_many", "polish"],
)
def test_the_gradient_of_the_least_value(least):
    assert_allclose(jax.grad(least)(1.5), 6, rtol=2e-3)


def test_the_gradient_with_the_optimum_on_a_wall():
    slopes = jax.vmap(jax.grad(lambda a: solve(a, upper=1.0).value))(jnp.array([0.0, 2.0]))
    assert_allclose(slopes, [0, 2 * (2 * (2 - 1) + 4)], atol=2e-2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("quantity", "reason"),
    [
        (lambda a: solve(a).x[0], "result.x"),
        (jax.jit(lambda a: solve(a, history=2).history.value[0]), "result.value"),
        (jax.grad(lambda a: solve(a).value), "first derivative"),
        (lambda a: solve(upper=a).value, "bounds"),
        (lambda a: solve(algo=js.PSO(social=a)).value, "coefficients"),
        (lambda a: solve(constraints=lambda x, _: x - a).value, "constraints"),
        (lambda a: solve(a, lambda x, a: float(x[0]), host=True).value, "host"),
    ],
)
def test_what_the_theorem_does_not_give_is_refused(quantity, reason):
    with pytest.raises(TypeError, match=reason):
        jax.grad(quantity)(1.5)


@pytest.mark.slow
def test_polish_finishes_a_rough_result_under_vmap():
    problem = js.problems.rosenbrock(4).replace(lower=0, upper=3)
    rough = js.run_many(js.PSO(), problem, keys(4), steps=10)
    fine = js.polish(problem, rough)
    assert np.median(rough.value) > 0.1 and np.median(fine.value) < 1e-8
    assert (fine.evals > rough.evals).all()


def test_polish_stays_inside_the_box_and_leaves_integers_whole():
    problem = BOWL.replace(upper=[1, 5, 5, 5], integer=[0, 0, 0, 1])
    rough = js.run(js.PSO(), problem, KEY, steps=2)
    assert_allclose(js.polish(problem, rough).x, [1, 1.5, 1.5, rough.x[3]], atol=1e-3)


def test_polish_is_never_for_the_worse():
    problem = BOWL.replace(constraints=lambda x: x - 1)
    rough = js.run(js.PSO(), problem, KEY, steps=0, x0=[0.95] * 4)
    assert js.polish(problem, rough, optax.sgd(100.0)).value == rough.value
    gentle = js.polish(problem, rough, optax.adam(1e-3))
    assert gentle.value < rough.value and gentle.violation == 0 and (gentle.x <= 1).all()
