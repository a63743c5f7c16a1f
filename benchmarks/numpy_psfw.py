"""PS-FW with the paper's constants in NumPy, vectorized over sparks: the yardstick for ours."""

import numpy as np


def psfw(f, bound: float, dim: int, steps: int, seed: int) -> tuple[float, int]:
    """The best value and the evaluations used. `f` takes a matrix of points."""
    rng, size, tiny = np.random.default_rng(seed), 50, 1e-100

    def inside(x):
        return np.where(np.abs(x) <= bound, x, rng.uniform(-bound, bound, x.shape))

    x, v = rng.uniform(-bound, bound, (size, dim)), np.zeros((size, dim))
    p, p_value, evals = x.copy(), f(x), size
    for step in range(1, steps + 1):
        t = step / steps
        own, shared = rng.random((2, size, dim))
        v = (0.95 - 0.55 * t) * v + 1.45 * (own * (p - x) + shared * (p[p_value.argmin()] - x))
        x = inside(x + v)
        value = f(x)
        order, kept = value.argsort(), size - round(20 + 10 * (1 - t) ** 2)
        fireworks, heights = x[order[:kept]], value[order[:kept]]

        above, below = heights - heights[0] + tiny, heights[-1] - heights + tiny
        amplitude = 40 * above / above.sum() * 1e-25 ** (t / (1 + t))
        local = np.abs(fireworks[rng.integers(1, kept, kept)] - fireworks[0]).mean(1)
        amplitude = np.where(amplitude > 1e-6, amplitude, local)
        owner = np.repeat(
            np.arange(kept), np.round(50 * below / below.sum()).clip(2, 40).astype(int)
        )
        sparks, spark_value, count = fireworks[owner], heights[owner], len(owner)
        offset = amplitude[owner, None] * rng.standard_normal(sparks.shape)
        options = inside(np.stack([sparks + offset, sparks - offset]))
        trials, rows = np.stack([sparks, sparks]), np.arange(count)
        for k in range(dim):
            trials[:, :, k] = options[:, :, k]
            tried = f(trials.reshape(-1, dim)).reshape(2, count)
            side = tried.argmin(0)
            tried = tried[side, rows]
            sparks[:, k] = np.where(tried <= spark_value, options[side, rows, k], sparks[:, k])
            spark_value, trials[:, :, k] = np.minimum(tried, spark_value), sparks[:, k]

        parents, (u, w) = sparks[rng.integers(count, size=30)], rng.random((2, 30, 1))
        blend = u * (sparks[spark_value.argmin()] - parents) + w * parents
        mutants = inside(np.where(rng.random((30, 1)) > rng.random((30, dim)), blend, parents))
        pool, pool_value = np.vstack([sparks, mutants]), np.append(spark_value, f(mutants))
        weights = pool_value.max() - pool_value + tiny
        picks = rng.choice(len(pool), size - kept, p=weights / weights.sum())
        picks[0] = pool_value.argmin()
        x[order[kept:]], value[order[kept:]] = pool[picks], pool_value[picks]
        v[order[kept]] = 0
        gained = value < p_value
        p[gained], p_value[gained] = x[gained], value[gained]
        evals += size + 2 * dim * count + 30
    return p_value.min(), evals
