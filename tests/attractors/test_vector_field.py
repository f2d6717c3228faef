"""The view that every analysis has of a model."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from oscred import models
from oscred.attractors.field._phase_space import PhaseSpace
from oscred.attractors.orbits._steady_states import steady_states


@pytest.mark.parametrize("count", [1, 2, 5])  # five are held in one stack
def test_rows_stand_for_states_and_turn_and_move_like_them(rng, count):
    coupling = rng.normal(size=(count, count))
    space = PhaseSpace(models.KuramotoNetwork(coupling, 0.3, 0.1, 0.7))
    z = 0.6 * np.exp(2j * np.pi * rng.uniform(size=(3, count))) * rng.uniform(size=(3, count))
    x, h = space.at(z), z @ coupling.T * np.exp(-0.3j) / 2
    assert x.shape == (3, 2 * count) and np.isrealobj(x)
    assert_allclose(space.z1(x), z)
    assert_allclose(space.z1(space.turned(x, 2.0)), z * np.exp(2j), atol=1e-15)
    assert_allclose(space.angle(x, space.turned(x, -2.0)), -2.0)
    assert_allclose(space.z1(space.linearise(x)[0]), h + (0.7j - 0.1) * z - h.conj() * z**2)
    assert_allclose(abs(space.z1(space.confined(1e3 * x))), 1)
    assert_allclose(space.field.place(space.field.variables(jnp.asarray(x[0]))), z[0])


def test_an_operator_gives_the_steady_states_and_the_stability_of_a_dense_jacobian():
    """Forty like populations, all to all: synchrony has |Z|² = 1 − 2γ/cos α."""
    space = PhaseSpace(models.KuramotoNetwork(np.full((40, 40), 1 / 40), 0.3, 0.1, 0.7))
    seeds = space.at(np.array([[0.0], [0.8j]]) + np.linspace(0, 0.02, 40))
    dense = steady_states(space, seeds, [])
    space.is_matrix_free = True
    assert not isinstance(space.linearise(seeds).jacobian, np.ndarray)
    incoherence, synchrony = found = steady_states(space, seeds, [])
    assert_allclose(abs(space.z1(synchrony.x)) ** 2, 1 - 0.2 / np.cos(0.3))
    assert_allclose(incoherence.exponent, np.cos(0.3) / 2 - 0.1)
    assert_allclose([x[1:3] for x in found], [x[1:3] for x in dense], atol=1e-10)
