import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import oscred
from oscred._compiler._staging import stage
from oscred._support._math import power_series


@pytest.mark.parametrize(("dtype", "span", "error"), [("f8", 1e6, 1e-15), ("f4", 1e3, 3e-7)])
def test_cis_matches_numpy(rng, dtype, span, error):
    x = np.concatenate([rng.uniform(-1, 1, 50_000) * s for s in (7, span)]).astype(dtype)
    value = oscred.cis(x)
    assert value.real.dtype == x.dtype
    assert np.abs(value - np.exp(1j * x.astype("f8"))).max() < error


def test_cis_derivatives_and_special_values():
    assert_allclose(jax.grad(jax.grad(lambda x: oscred.cis(x).imag))(0.3), -np.sin(0.3))
    assert oscred.cis(0) == 1
    assert np.isnan(oscred.cis(jnp.array([np.nan, np.inf]))).all()


@pytest.mark.parametrize("size", [1, 16, 17, 300])
def test_power_series(rng, size):
    c, x = rng.normal(size=size) + 0j, 0.6 + 0.7j
    assert_allclose(power_series(jnp.asarray(c), jnp.asarray(x)), np.polyval(c[::-1], x))


def test_staged_functions_are_equal_when_their_operations_are():
    def scaled(factor, operation=jnp.sin):
        return stage(lambda x: factor * operation(x), 1.0, lift_numbers=True)

    assert scaled(2.0).program == scaled(3.0).program != scaled(2.0, jnp.cos).program
    assert_allclose(scaled(3.0)(0.5), 3 * np.sin(0.5))
    assert stage(lambda x: 2 * x, 1.0).program != stage(lambda x: 3 * x, 1.0).program
