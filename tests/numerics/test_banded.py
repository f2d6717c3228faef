import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from oscred._compiler import each_point
from oscred.numerics import _banded


@pytest.mark.parametrize("width", [0, 1, 2])
@pytest.mark.parametrize("over", [jax.vmap, each_point], ids=["plain", "kernel"])
def test_products_and_solves_agree_with_dense_matrices(rng, width, over):
    size, offsets = 19, range(-width, width + 1)
    A = np.triu(np.tril(rng.normal(size=(size, size)), width), -width) + 5 * np.eye(size)
    bands = [np.pad(A.diagonal(k), (max(-k, 0), max(k, 0))) for k in offsets]
    x = rng.normal(size=(3, size))

    def both(x):
        return _banded.times(bands, x), _banded.shifted_inverse(bands)(x)

    product, solution = jax.jit(over(both))(x)
    assert_allclose(product, x @ A.T, atol=1e-13)
    assert_allclose(solution, np.linalg.solve(np.eye(size) + A, x.T).T, atol=1e-14)
