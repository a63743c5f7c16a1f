"""Checking a device's results against the CPU's."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxswarm.algorithms import ALGORITHMS
from jaxswarm.drivers.many import run_many
from jaxswarm.problems import rosenbrock

_SEEDS, _STEPS = 32, 4  # few steps, since a search is chaotic and rounding grows
_ENOUGH = 0.85  # of the seeds; in the others, rounding may have tipped a comparison


class Agreement(NamedTuple):
    algorithm: str
    share: float  # of the seeds that end where they do on the CPU
    is_true: bool  # each value is what the CPU finds at its point
    is_repeatable: bool

    @property
    def is_sound(self) -> bool:
        return self.share >= _ENOUGH and self.is_true and self.is_repeatable


def agreement(name: str, device: Any) -> Agreement:
    """A batch on `device`, beside the same runs one by one on the CPU."""
    algo, problem, cpu = ALGORITHMS[name](), rosenbrock(8), jax.devices("cpu")[0]
    keys: Any = np.asarray(jax.random.split(jax.random.PRNGKey(0), _SEEDS))

    def results(on: Any, block: int) -> Any:
        return jax.device_get(
            run_many(algo, problem, keys, steps=_STEPS, devices=[on], block=block)
        )

    found, again, wanted = results(device, _SEEDS), results(device, _SEEDS), results(cpu, 1)
    with jax.default_device(cpu):
        values = jax.vmap(problem)(found.x)
    return Agreement(
        name,
        float(np.isclose(found.value, wanted.value, rtol=1e-2).mean()),
        bool(np.allclose(found.value, values, rtol=1e-4)),
        all(map(np.array_equal, jax.tree.leaves(found), jax.tree.leaves(again))),
    )
