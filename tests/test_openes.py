"""`OpenES`: its samples, its gradient, and any optimizer."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from helpers import BOWL, KEY, bowl, compilations, keys
from numpy.testing import assert_allclose

import jaxswarm as js


def test_samples_are_mirrored_and_plain_descent_follows_their_ranks():
    algo = js.OpenES(population=13, sigma=0.01, optimizer=optax.sgd(0.003))
    before = algo.step(BOWL, algo.init(BOWL, KEY, x0=np.ones(4)))
    after = algo.step(BOWL, before)
    offsets = np.asarray(after.x) - np.asarray(before.mean)
    assert_allclose(offsets[:5], -offsets[5:10], atol=1e-6)
    assert_allclose(offsets[10:], np.outer([0.5, -0.5, 0], before.move), atol=1e-6)
    ranks = np.argsort(np.argsort(after.fitness.value[:10])) / 9 - 0.5
    assert_allclose(after.move, -0.003 * ranks @ offsets[:10] / (10 * 0.1**2), rtol=1e-3)


@pytest.mark.full
def test_an_optimizer_sees_the_users_tree_and_is_known_by_its_settings(tmp_path):
    def run(rate, **options):
        frozen = optax.multi_transform(
            {"a": optax.adamw(rate), "b": optax.set_to_zero()}, {"a": "a", "b": "b"}
        )
        start = {"a": np.ones(3), "b": np.ones(2)}
        return js.run(
            js.OpenES(optimizer=frozen),
            lambda x: bowl(x["a"]) + bowl(x["b"]),
            KEY,
            x0=start,
            **options,
        )

    mean = run(0.01).state.mean
    assert (mean[3:] == 1).all() and np.abs(mean[:3] - 1.5).max() < 0.15

    def kept(rate):
        algo = js.OpenES(optimizer=optax.adam(rate))
        return js.run(algo, BOWL, KEY, steps=9, pause_after=2, checkpoint=tmp_path / "run").steps

    assert (kept(0.1), kept(0.1)) == (2, 4)
    with compilations() as compiled:
        assert kept(0.1) == 6
    assert not compiled
    with pytest.raises(ValueError, match="optimizer"):
        kept(0.2)


@pytest.mark.full
def test_it_crosses_a_plateau_and_copes_with_thousands_of_coordinates():
    def terraced(x):
        return jnp.floor(jnp.sum((x - 1.5) ** 2) / 10)

    crossed = js.run_many(js.OpenES(sigma=1e-4), BOWL.replace(f=terraced), keys(8), steps=200)
    assert np.median(crossed.value) == 0
    assert js.run(js.OpenES(), bowl, KEY, x0=np.ones(3000)).value < 0.05 * bowl(np.ones(3000))


@pytest.mark.full
@pytest.mark.parametrize("algo", [js.OpenES(), js.Auto()], ids=["openes", "auto"])
def test_a_policy_learns_from_single_episodes(algo, lenient):
    import equinox as eqx

    from benchmarks import tasks

    options = {"noisy": True, "maximize": True, "max_evals": 10_000}
    result = js.run_many(
        algo, tasks.cart_pole, keys(6), x0=tasks.policy(jax.random.key(1)), **options
    )
    returns = eqx.filter_vmap(tasks.true_return)(result.x)
    assert np.median(returns) > 195 and np.median(np.abs(returns - result.value)) < 2
