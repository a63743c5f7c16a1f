"""Real equinox, flax and diffrax: models as points and as data."""

import diffrax
import equinox as eqx
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from helpers import KEY, cases, compilations, identical, keys, same
from numpy.testing import assert_allclose, assert_array_equal

import jaxswarm as js

pytestmark = pytest.mark.usefixtures("lenient")

INPUTS = np.random.default_rng(0).normal(size=(16, 2)).astype(np.float32)
SMALL = js.PSO(population=8)


def mlp(key=KEY, **options):
    return eqx.nn.MLP(2, "scalar", 3, 1, activation=jnp.tanh, key=key, **options)


def error(model):
    return jnp.mean((jax.vmap(model)(INPUTS) - INPUTS[:, 0]) ** 2)


def weights(model):
    return jax.tree.leaves(eqx.filter(model, eqx.is_inexact_array))


@pytest.mark.slow
@pytest.mark.parametrize("name", cases(("openes", "psogsa", "auto"), quick=("openes",)))
def test_a_model_goes_in_and_a_better_one_comes_out(name):
    result = js.run(js.ALGORITHMS[name](), error, KEY, x0=mlp(), max_evals=3000)
    assert isinstance(result.x, eqx.nn.MLP) and result.x.activation is jnp.tanh
    assert result.state.x.shape[1] == 13 and result.value < error(mlp()) / 2
    assert_allclose(error(result.x), result.value, rtol=1e-3, atol=1e-7)
    assert "MLP(...)" in repr(result)


@pytest.mark.full
def test_under_jit_vmap_and_run_many_it_is_the_same():
    def one(model, key):
        return js.run(SMALL, error, key, x0=model, steps=3)

    plain = one(mlp(), keys(2)[1])
    same(weights(eqx.filter_jit(one)(mlp(), keys(2)[1]).x), weights(plain.x))
    many = js.run_many(SMALL, error, keys(2), x0=mlp(), steps=3)
    for batch in (many, jax.jit(jax.vmap(lambda key: one(mlp(), key)))(keys(2))):
        assert_allclose(error(jax.tree.map(lambda leaf: leaf[1], batch).x), plain.value, rtol=1e-3)
    other = mlp(jax.random.key(4))
    with compilations() as compiled:
        one(other, KEY)
    assert not compiled


@pytest.mark.full
def test_like_takes_a_model_and_bounds_take_a_partitioned_one():
    params, rest = eqx.partition(mlp(), eqx.is_array)
    walls = [jax.tree.map(lambda leaf, side=side: leaf * 0 + side, params) for side in (-2, 2)]
    whole = js.run(SMALL, js.Problem(error, -2, 2, like=mlp()), KEY, steps=3, x0=mlp())
    parted = js.Problem(lambda params: error(eqx.combine(params, rest)), *walls)
    assert_allclose(js.run(SMALL, parted, KEY, steps=3, x0=params).value, whole.value, rtol=1e-5)
    both = js.run(SMALL, error, KEY, steps=3, lower=walls[0], upper=walls[1], x0=mlp())
    assert_allclose(error(both.x), whole.value, rtol=1e-5)
    assert js.Problem(error, -2, 2, like=mlp()).replace(upper=3)(mlp()) == error(mlp())


@pytest.mark.slow
@pytest.mark.parametrize("mode", cases(["train", "eval"], quick=["train"]))
def test_of_an_nnx_model_only_the_parameters_are_searched(mode, tmp_path):
    # It reads JAX's private names, so it can lag behind the newest JAX.
    nnx = pytest.importorskip("flax.nnx", exc_type=ImportError)

    class Normed(nnx.Module):
        def __init__(self, rngs):
            self.first, self.norm = nnx.Linear(2, 3, rngs=rngs), nnx.BatchNorm(3, rngs=rngs)
            self.drop, self.last = nnx.Dropout(0.2, rngs=rngs), nnx.Linear(3, 1, rngs=rngs)

        def __call__(self, x):
            return self.last(self.drop(self.norm(self.first(x))))[:, 0]

    def loss(model):
        return jnp.mean((model(INPUTS) - INPUTS[:, 0]) ** 2)

    model = Normed(nnx.Rngs(0))
    getattr(model, mode)()
    problem = js.Problem(loss, -2, 2, like=model)
    result = js.run(SMALL, problem, KEY, steps=5, checkpoint=tmp_path / "run")
    assert problem.dim == 9 + 6 + 4 and isinstance(result.x, Normed)
    assert_array_equal(result.x.norm.var[...], 1)
    assert result.x.drop.rngs.key[...] == model.drop.rngs.key[...]
    assert_allclose(loss(result.x), result.value, rtol=1e-4)
    assert js.run_many(SMALL, problem, keys(2), steps=5).x.norm.mean[...].shape == (2, 3)


@pytest.mark.full
def test_batch_statistics_settings_and_whole_numbers_are_carried():
    class Linen(nn.Module):
        @nn.compact
        def __call__(self, x):
            return nn.BatchNorm(use_running_average=True)(nn.Dense(1)(x))

    variables = Linen().init(KEY, INPUTS)
    result = js.run(SMALL, lambda v: Linen().apply(v, INPUTS).var(), KEY, x0=variables, steps=2)
    assert result.state.x.shape[1] == 5
    identical(result.x["batch_stats"], variables["batch_stats"])

    dropping = eqx.nn.Sequential([eqx.nn.Linear(2, 2, key=KEY), eqx.nn.Dropout(0.3)])
    normed = eqx.nn.make_with_state(eqx.nn.BatchNorm)(2, "batch", mode="ema")
    assert js.Problem(error, like=(dropping, normed)).dim == 6 + 4

    start = {"w": np.ones(2), "picks": np.array([1, 0, 1]), "name": "mine", "key": KEY}
    found = js.run(SMALL, lambda x: (x["w"][x["picks"]] ** 2).sum(), KEY, x0=start, steps=2).x
    assert (found["name"], found["key"], found["picks"].tolist()) == ("mine", KEY, [1, 0, 1])


@pytest.mark.full
def test_a_model_keeps_its_own_precision():
    def loss(model):
        assert model.layers[0].weight.dtype == jnp.bfloat16
        return error(model)

    result = js.run(SMALL, loss, KEY, x0=mlp(dtype=jnp.bfloat16), steps=3)
    assert result.state.x.dtype == np.float32
    assert_allclose(loss(result.x), result.value, rtol=0.02)


@pytest.mark.full
def test_a_model_can_be_data_also_one_for_each_run():
    def f(x, args):
        return (args["net"](args["drop"](x)) - args["goal"]) ** 2

    args = {"net": mlp(), "drop": eqx.nn.Dropout(0.5, inference=True), "goal": 0.1}
    problem = js.Problem(f, -3, 3, dim=2, args=args)
    nets = eqx.filter_vmap(mlp)(keys(2))
    rows = args | {"net": nets, "goal": np.array([0.1, 0.2], np.float32)}
    many = js.run_many(SMALL, problem, keys(2), args=rows, steps=3)
    own = problem.replace(args=args | {"net": mlp(keys(2)[1]), "goal": 0.2})
    assert_allclose(js.run(SMALL, own, keys(2)[1], steps=3).value, many.value[1], 1e-3, 1e-7)


@pytest.mark.full
def test_a_model_is_resumed_polished_repaired_and_asked_for():
    problem = js.Problem(error)
    whole = js.run(SMALL, problem, KEY, x0=mlp(), steps=6)
    paused = js.run(SMALL, problem, KEY, x0=mlp(), steps=6, pause_after=2)
    same(weights(js.resume(SMALL, problem, paused.state).x), weights(whole.x))
    polished = js.polish(problem, whole, optax.adam(0.03))
    assert polished.value < whole.value / 2
    assert_allclose(error(polished.x), polished.value, rtol=1e-3)

    def unbiased(model):
        return eqx.tree_at(lambda m: m.layers[1].bias, model, np.zeros(1, np.float32))

    for host in (False, True):
        repaired = js.run(SMALL, error, KEY, x0=mlp(), steps=1, repair=unbiased, host=host)
        assert repaired.x.layers[1].bias == 0
    search = js.Search(SMALL, js.Problem(None), KEY, x0=mlp(), steps=1)
    search.tell([error(model) for model in search.ask()])
    assert_allclose(error(search.result.x), search.result.value, rtol=1e-5)


@pytest.mark.full
def test_an_ensemble_gives_each_run_its_start():
    models = eqx.filter_vmap(mlp)(keys(3))
    many = js.run_many(SMALL, error, keys(3), each={"x0": models}, max_evals=1)
    assert_allclose(many.value, [error(mlp(key)) for key in keys(3)], rtol=1e-5)


@pytest.mark.full
def test_a_solve_that_fails_counts_as_worst():
    times = np.linspace(0, 1, 5)

    def misfit(rate):
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, y, _: rate * y**2),
            diffrax.Tsit5(),
            *(0, 1, None, 1.0),
            saveat=diffrax.SaveAt(ts=times),
            stepsize_controller=diffrax.PIDController(1e-5, 1e-7),
            max_steps=64,
            throw=False,
        )
        return jnp.sum((solution.ys - 1 / (1 - 0.5 * times)) ** 2)

    assert not np.isfinite(misfit(5.0))
    result = js.run(js.DE(), misfit, KEY, lower=1e-3, upper=1e3, x0=1.5, log=True, steps=40)
    assert_allclose(result.x, 0.5, rtol=1e-3)
