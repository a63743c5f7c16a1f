import os
from pathlib import Path

import jax
import numpy as np
import pytest

# The library must work for users who turn these on.
jax.config.update("jax_numpy_dtype_promotion", "strict")
jax.config.update("jax_numpy_rank_promotion", "raise")

SLOW_DOCTESTS = ("minimizing.minimize", "_compare.compare", "auto.Auto")


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out slow and full tests")
    parser.addoption(
        "--quick-compile", action="store_true", help="use XLA's quicker code generator"
    )


def pytest_configure(config):
    if config.getoption("--quick"):
        config.option.markexpr = "not slow and not full"
    is_quick = config.getoption("--quick") or config.getoption("--quick-compile")
    is_older = jax.__version_info__[:2] == (0, 10)  # its default generator takes twice as long
    if is_quick and is_older:
        cheap = "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
        os.environ["XLA_FLAGS"] = f"{cheap} {os.environ.get('XLA_FLAGS', '')}"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.name.endswith(SLOW_DOCTESTS):
            item.add_marker(pytest.mark.full)


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def lenient():
    """For tests that run other libraries' JAX code, or examples as users write them."""
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        yield


@pytest.fixture
def data():
    if not os.environ.get("JAXSWARM_DATA"):
        pytest.skip("JAXSWARM_DATA does not name a folder with the public data files")
    return Path(os.environ["JAXSWARM_DATA"])


@pytest.fixture(autouse=True)
def _repeatable_entropy(monkeypatch):
    """Each unseeded call still gets another seed, but the same one in every run of its test."""
    generator, entropy = np.random.default_rng, np.random.SeedSequence(0)

    def seeded(seed=None):
        return generator(entropy.spawn(1)[0] if seed is None else seed)

    monkeypatch.setattr(np.random, "default_rng", seeded)


@pytest.fixture(autouse=True, scope="module")
def _forget_compiled_code():
    """Thousands of executables in one process run into the kernel's limit on memory maps."""
    yield
    jax.clear_caches()
