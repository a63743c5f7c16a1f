"""With seeds in the vector lanes, `vmap` must give what the runs give one by one."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOWL, KEY, bowl, identical, keys, python, same
from numpy.testing import assert_allclose

import jaxswarm as js
from jaxswarm.backends import lanes, sizes


@pytest.fixture(autouse=True)
def _lanes_are_used(monkeypatch):
    if jax.default_backend() != "cpu":
        pytest.skip("the lanes are for CPUs")
    loops, loop = [], lanes._loop_in_lanes
    monkeypatch.setattr(lanes, "_loop_in_lanes", lambda *inputs: loops.append(1) or loop(*inputs))
    jax.clear_caches()
    yield
    assert loops


def holes(x):
    return jnp.where(x[0] < -2, jnp.nan, jnp.where(x[1] > 3, jnp.inf, bowl(x)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algo", "problem", "options"),
    [
        (js.PSO(), BOWL.replace(f=holes), {}),
        (js.GSA(population=12, gravity=0.1), BOWL, {}),
        (js.PSOGSA(population=6, gravity=0.1, force="sign"), BOWL, {}),
        (js.FDRPSO(population=6), BOWL, {}),
        (js.FIPS(), js.problems.rosenbrock(3), {"target": 500.0, "history": 4, "x0": [3, 3, 3]}),
        (js.AIWPSO(), js.problems.pressure_vessel(), {"patience": 3, "max_evals": 200}),
        (js.PSO(population=70), BOWL.replace(f=holes), {}),
    ],
    ids=["holes", "products", "sign", "inner loop", "target", "constraints", "many rows"],
)
def test_run_many(algo, problem, options, monkeypatch):
    monkeypatch.setattr("jaxswarm.drivers.blocks.cores", lambda: 2)
    wanted = jax.lax.map(lambda key: js.run(algo, problem, key, steps=8, **options), keys(70))
    same(js.run_many(algo, problem, keys(70), steps=8, **options), wanted)


@pytest.mark.slow
def test_a_bundle_of_blocks_gives_what_its_blocks_give(monkeypatch):
    monkeypatch.setattr("jaxswarm.drivers.blocks.cores", lambda: 2)
    runs = 170
    assert sizes.bundle(lanes.WIDTH, runs, 2) == 3
    problem, goals = BOWL.replace(f=lambda x, a: bowl(x - a), args=0.0), jnp.linspace(-1, 1, runs)
    algo, own = js.PSO(), {"args": goals}
    options = own | {"steps": 40, "history": 3, "each": {"target": jnp.geomspace(1, 1e-6, runs)}}
    wanted = js.run_many(algo, problem, keys(runs), block=lanes.WIDTH, **options)
    assert len(np.unique(wanted.steps)) > 10
    identical(js.run_many(algo, problem, keys(runs), **options), wanted)
    paused = js.run_many(algo, problem, keys(runs), pause_after=5, **options)
    identical(js.resume(algo, problem, paused.state, **own), wanted)


@pytest.mark.slow
def test_nested_vmaps_over_a_closure_bounds_and_a_coefficient():
    def run(goal, upper):
        algo = js.PSO(social=upper / 2)
        return js.run(algo, lambda x: bowl(x - goal), KEY, lower=-5, upper=upper, dim=3, steps=8)

    goals, uppers = jnp.linspace(-1, 1, 35), jnp.array([2.0, 4.0])
    found = jax.vmap(jax.vmap(run, (0, None)), (None, 0))(goals, uppers)
    same(found, jax.lax.map(lambda upper: jax.lax.map(lambda g: run(g, upper), goals), uppers))


@pytest.mark.slow
def test_a_paused_batch_resumes_with_one_bar(capsys):
    def run(**options):
        return jax.vmap(lambda key: js.run(js.PSO(), BOWL, key, steps=8, **options))(keys(32))

    same(js.resume(js.PSO(), BOWL, run(pause_after=3).state, progress=True), run())
    jax.effects_barrier()
    assert capsys.readouterr().err.count("\n") == 1


def test_gradients_pass_around_the_lanes(lenient):
    def least(a):
        problem = BOWL.replace(f=lambda x: bowl(x - a) + a**2)
        return jax.vmap(lambda key: js.run(js.PSO(), problem, key, steps=200).value)(keys(32))

    assert_allclose(jax.grad(lambda a: least(a).mean())(1.5), 3, rtol=2e-3)


@pytest.mark.full
def test_keys_that_the_user_has_sharded():
    code = """
import jax, jaxswarm as js
run = jax.jit(jax.vmap(lambda key: js.run(js.PSO(), js.problems.sphere(3), key, steps=5).value))
mesh = jax.make_mesh((2,), ("runs",), (jax.sharding.AxisType.Auto,))
keys = jax.random.split(jax.random.key(0), 64)
print(*run(jax.device_put(keys, jax.NamedSharding(mesh, jax.P("runs")))).tolist())
"""
    wanted = jax.vmap(lambda key: js.run(js.PSO(), js.problems.sphere(3), key, steps=5))(keys(64))
    found = np.array(python(code, JAX_NUM_CPU_DEVICES="2").split(), float)
    assert_allclose(found, wanted.value, rtol=1e-3)
