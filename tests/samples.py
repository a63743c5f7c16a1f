"""The calls behind the files in `formats` that hold more than one plain run."""

import jax
import numpy as np
import optax
from helpers import BOWL, KEY

import jaxswarm as js

LIMITED = BOWL.replace(constraints=lambda x: x[0] - 1, integer=[0, 0, 0, 1], maximize=True)
SMALL = js.PSO(population=4)

# Each was paused after 2 of 50 steps: the algorithm, the problem, and the other arguments.
CHECKPOINTS = {
    "constrained": (SMALL, LIMITED, {"target": 1e9, "patience": 99}),
    "host": (SMALL, BOWL.replace(host=True), {}),
    "batch": (SMALL, BOWL, {}),
    "recorded": (SMALL, BOWL, {"history": 5, "record": lambda state: {"v": state.v}}),
    "nested": (js.relay(js.restart(SMALL, patience=3), js.DE(population=4)), BOWL, {}),
}


NOISY = BOWL.replace(f=lambda x, key: BOWL(x) + jax.random.normal(key), noisy=True)


def study(out):
    """It was stopped before its last batch."""
    algos = {"pso": js.PSO(inertia=optax.linear_schedule(0.8, 0.4, 9))}
    algos |= {"hpsogsa": js.HPSOGSA(), "psfw": js.PSFW(), "auto": js.Auto(), "de": js.DE()}
    problems = [
        js.problems.shifted(js.problems.sphere(2), KEY),
        js.Problem(weighted, -1, 1, dim=2, args={"weights": np.arange(2.0)}),
        js.problems.dispatch(js.problems.EXAMPLE_FLEET, 1500),
    ]
    return js.compare(algos, problems, jax.random.key(1), 2, 200, history=2, out=out)


def weighted(x, args):
    return (args["weights"] * x**2).sum()


def kept(path, **options):
    """It was paused after 2 steps."""
    return js.run(SMALL, LIMITED, KEY, steps=50, x0=[0] * 4, history=5, checkpoint=path, **options)


def journaled(path, calls, fails_at=None):
    """It failed at its call 27, in the middle of a step that evaluates four times."""

    def simulator(x):
        if len(calls) + 1 == fails_at:
            raise KeyboardInterrupt
        calls.append(x)
        return ((x - 1.5) ** 2).sum()

    problem = LIMITED.replace(f=simulator, host=True)
    return js.run(js.CPSO(population=4), problem, KEY, steps=3, checkpoint=path)


def asking(path):
    """It was told once, and has asked again."""
    return js.Search(SMALL, BOWL.replace(f=None), KEY, steps=3, checkpoint=path)
