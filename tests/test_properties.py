"""The promises over random boxes, types, budgets and broken objectives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import cases
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxswarm as js

seen = []


def broken(x, args):
    """A slope with a region where it returns `args["bad"]`."""
    place = (x - args["lower"]) / np.maximum(args["width"], np.finfo(x.dtype).tiny)
    values = np.where(place[:, 0] < args["region"], args["bad"], place.sum(1)).astype(x.dtype)
    seen.append((x, values))
    return values


magnitudes = st.floats(1e-20, 1e20) | st.just(0.0)
coordinates = st.tuples(st.sampled_from([-1, 1]), magnitudes, magnitudes)


@pytest.mark.parametrize(
    "name", cases(["pso", "gsa", "fwa", "psfw", "lshade", "cmaes"], ["pso", "cmaes"])
)
@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    box=st.lists(coordinates, min_size=3, max_size=3),
    dtype=st.sampled_from([np.float32, np.float64]),
    max_evals=st.integers(1, 400),
    region=st.floats(0, 1.5),
    bad=st.sampled_from([np.nan, np.inf, -np.inf, 1e38]),
    seed=st.integers(0, 2**31),
)
def test_box_count_and_best(name, box, dtype, max_evals, region, bad, seed):
    sign, size, width = np.array(box, dtype).T
    lower, upper = sign * size, sign * size + width
    args = {"lower": lower, "width": upper - lower, "region": region, "bad": bad}
    seen.clear()
    with jax.enable_x64(dtype == np.float64):
        problem = js.Problem(broken, lower, upper, args=args, host=True, batched=True)
        result = js.run(
            js.ALGORITHMS[name](population=6), problem, jax.random.key(seed), max_evals=max_evals
        )
        assert jnp.isfinite(result.x).all()
    x, values = map(np.concatenate, zip(*seen, strict=True))
    assert ((lower <= x) & (x <= upper)).all() and x.dtype == dtype
    assert int(result.evals) == len(x) <= max_evals
    best = np.where(np.isnan(values), np.inf, values).min()
    assert float(result.value) == best
    assert (int(result.status) == js.Status.FAILED) == (best == np.inf)
