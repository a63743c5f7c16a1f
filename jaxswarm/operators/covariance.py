"""Adapting a normal distribution to ranked samples, as CMA-ES does (Hansen, 2016).

The covariance is kept as a factor A, with C = A A^T: lower triangular, or a vector if diagonal.
Its update is factored where the distribution is white. That matrix is near the identity, so
float32 copes with a C that it could not decompose.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.core import samples
from jaxswarm.core.linear import product
from jaxswarm.core.pytree import Node, take
from jaxswarm.core.small_systems import cholesky, solved


class Rates(NamedTuple):
    """The default weights and learning rates for a dimension and a population."""

    weights: np.ndarray  # by rank; negative for the worse half
    effective: float
    step: float
    damping: float
    path: float
    rank_one: float
    rank_many: float

    @classmethod
    def of(cls, dim: int, size: int, diagonal: bool) -> "Rates":
        raw = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))
        good, bad = np.maximum(raw, 0), np.minimum(raw, 0)
        effective, against = (float(w.sum() ** 2 / (w**2).sum()) for w in (good, bad))
        boost = (dim + 2) / 3 if diagonal else 1  # fewer parameters are learnt sooner
        rank_one = boost * 2 / ((dim + 1.3) ** 2 + effective)
        rank_many = boost * 2 * (effective - 1.75 + 1 / effective) / ((dim + 2) ** 2 + effective)
        rank_many = min(rank_many, 0.99 - rank_one)
        negative = min(
            1 + rank_one / rank_many,
            1 + 2 * against / (effective + 2),
            (1 - rank_one - rank_many) / (dim * rank_many),  # keeps C positive definite
        )
        step = (effective + 2) / (dim + effective + 3)
        damping = 1 + 2 * max(0, math.sqrt((effective - 1) / (dim + 1)) - 1) + step
        path = (4 + effective / dim) / (dim + 4 + 2 * effective / dim)
        weights = good / good.sum() - negative * bad / bad.sum()
        return cls(weights, effective, step, damping, path, rank_one, rank_many)


class Gaussian(Node):
    """The shape and size of the search distribution, and the paths that adapt them."""

    sigma: Array
    factor: Array
    step_path: Array
    shape_path: Array

    @classmethod
    def round(cls, sigma: Array, dim: int, diagonal: bool) -> "Gaussian":
        zeros = jnp.zeros(dim, sigma.dtype)
        return cls(sigma, zeros + 1 if diagonal else jnp.eye(dim, dtype=sigma.dtype), zeros, zeros)

    def shaped(self, z: Array) -> Array:
        """Standard normal rows, given the covariance C."""
        return z * self.factor if self.factor.ndim == 1 else product(z, self.factor.T)

    def points(self, z: Array, mean: Array, unit: Array) -> Array:
        """Standard normal rows as samples around `mean`, with lengths measured in `unit`."""
        if self.factor.ndim == 1:
            return mean + self.sigma * unit * self.shaped(z)
        return samples.transformed(z, self.factor, self.sigma * unit, mean)

    @property
    def deviations(self) -> Array:
        """The standard deviation of each coordinate."""
        lengths = (
            jnp.abs(self.factor) if self.factor.ndim == 1 else jnp.sqrt((self.factor**2).sum(1))
        )
        return self.sigma * lengths

    def mirrored(self, sign: Array) -> "Gaussian":
        """The distribution with the coordinates whose `sign` is -1 reversed."""
        return self.replace(factor=(self.factor.T * sign).T, shape_path=self.shape_path * sign)

    def adapted(self, rates: Rates, z: Array, rank: Array) -> tuple["Gaussian", Array]:
        """The next distribution, and the move of its mean, from the samples `z` and their ranks."""
        dim = z.shape[1]
        weight = take(jnp.asarray(rates.weights, z.dtype), rank)
        white_move = (jnp.maximum(weight, 0)[:, None] * z).sum(0)
        move = self.shaped(white_move)

        def followed(path: Array, rate: float, step: Array) -> Array:
            return (1 - rate) * path + math.sqrt(rate * (2 - rate) * rates.effective) * step

        step_path = followed(self.step_path, rates.step, white_move)
        expected = math.sqrt(dim) * (1 - 1 / (4 * dim) + 1 / (21 * dim**2))
        length = jnp.linalg.norm(step_path) / expected
        sigma = self.sigma * jnp.exp(jnp.minimum(rates.step / rates.damping * (length - 1), 1))

        steady = (length < 1.4 + 2 / (dim + 1)).astype(z.dtype)  # else sigma is still catching up
        shape_path = followed(self.shape_path, rates.path, steady * move)
        kept = 1 - rates.rank_one - rates.rank_many * float(rates.weights.sum())
        kept += (1 - steady) * rates.rank_one * rates.path * (2 - rates.path)
        weight = rates.rank_many * jnp.where(weight < 0, weight * dim / (z * z).sum(1), weight)
        factor = _updated(self.factor, kept, math.sqrt(rates.rank_one) * shape_path, weight, z)
        return Gaussian(sigma, factor, step_path, shape_path), self.sigma * move


def _updated(factor: Array, kept: Array, path: Array, weight: Array, z: Array) -> Array:
    """The factor of `kept C + path path^T + sum_i weight_i (A z_i) (A z_i)^T`."""
    if factor.ndim == 1:
        return factor * jnp.sqrt(kept + (path / factor) ** 2 + (weight[:, None] * z * z).sum(0))
    white = solved(factor, path[:, None])
    change = kept * jnp.eye(len(path), dtype=z.dtype) + white * white.T
    return product(factor, cholesky(change + samples.second_moment(z, weight)))
