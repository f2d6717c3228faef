"""The view that every analysis has of a model."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from oscred import models
from oscred.attractors._manifold import Manifold


@pytest.mark.parametrize("count", [1, 2, 5])  # five are held in one stack
def test_rows_stand_for_states_and_turn_and_move_like_them(rng, count):
    coupling = rng.normal(size=(count, count))
    manifold = Manifold(models.KuramotoNetwork(coupling, 0.3, 0.1, 0.7))
    z = 0.6 * np.exp(2j * np.pi * rng.uniform(size=(3, count))) * rng.uniform(size=(3, count))
    x, h = manifold.at(z), z @ coupling.T * np.exp(-0.3j) / 2
    assert x.shape == (3, 2 * count) and np.isrealobj(x)
    assert_allclose(manifold.z1(x), z)
    assert_allclose(manifold.z1(manifold.turned(x, 2.0)), z * np.exp(2j), atol=1e-15)
    assert_allclose(manifold.angle(x, manifold.turned(x, -2.0)), -2.0)
    assert_allclose(manifold.z1(manifold.linearise(x)[0]), h + (0.7j - 0.1) * z - h.conj() * z**2)
    assert_allclose(abs(manifold.z1(manifold.confined(1e3 * x))), 1)
    assert_allclose(manifold.field.place(manifold.field.variables(jnp.asarray(x[0]))), z[0])
