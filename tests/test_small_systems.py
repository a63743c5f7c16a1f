"""Under `vmap`, factoring and solving give what NumPy gives for each matrix."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxswarm.core.small_systems import MOST_ROWS, cholesky, solved

SIZES = pytest.mark.parametrize("dim", [1, MOST_ROWS, MOST_ROWS + 1])


def matrices(dim):
    """Positive definite, with scales from 1e-6 to 1e6."""
    roots = np.random.default_rng(0).normal(size=(5, dim, 2 * dim))
    roots *= np.logspace(-6, 6, dim)[:, None]
    return roots @ roots.mT


@SIZES
def test_factors_come_from_the_lower_triangle(dim, x64):
    found = jax.jit(jax.vmap(cholesky))(np.tril(matrices(dim)))
    assert_allclose(found, np.linalg.cholesky(matrices(dim)), rtol=1e-9)


@SIZES
def test_solutions(dim, x64):
    factors = np.linalg.cholesky(matrices(dim))
    columns = np.random.default_rng(1).normal(size=(dim, 3))

    found = jax.jit(jax.vmap(solved, (0, None)))(factors, columns)
    assert_allclose(found, np.linalg.inv(factors) @ columns, rtol=1e-7)


def test_a_matrix_with_no_factor_spoils_only_its_own_even_under_two_vmaps():
    corners = jnp.array([[4.0, 1.0], [-1.0, 0.5]])
    batch = jnp.ones((2, 2, 2, 2)).at[..., 1, 1].set(corners)
    found = jax.vmap(jax.vmap(cholesky))(batch)
    assert jnp.isnan(found).any((2, 3)).tolist() == [[False, True], [True, True]]
    assert_allclose(found[0, 0], [[1, 0], [1, 3**0.5]], rtol=1e-6)
