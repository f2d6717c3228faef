import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import oscred
from oscred import distributions as dist
from oscred.attractors._distance import shape_of, tabled


@pytest.mark.parametrize("symmetric", [False, True])
def test_a_table_gives_the_distance_from_the_chords_of_a_doubled_cycle(rng, symmetric):
    phase = 2 * np.pi * np.arange(512) / 512
    phase = phase + 0.9 * np.sin(phase)  # slow in one part
    orbit = (0.5 + 0.02 * np.cos(phase)) * np.exp(2j * phase)
    if symmetric:
        orbit = np.stack([orbit, 0.9 + 0 * orbit], axis=1) * np.exp(3j * phase)[:, None]
    cycle = dataclasses.replace(
        oscred.Attractor.at(dist.Uniform()), orbit=jnp.asarray(orbit), symmetric=symmetric
    )
    z = rng.choice(orbit, 200) + 0.01 * rng.normal(size=(200, *orbit.shape[1:], 2)) @ [1, 1j]

    def distances(attractor, form="distance2"):
        distance2 = getattr(shape_of(attractor), form)
        return np.sqrt(jax.jit(jax.vmap(lambda z: distance2(0.0, z)))(z))

    exact, table = distances(cycle), tabled(cycle)
    assert_allclose(distances(table), exact, atol=1e-4)
    quick = distances(table, "quick_distance2")
    assert (quick > exact - 1e-4).all() and (quick < exact + 1e-4).mean() > 0.4
    if not symmetric:
        assert_allclose(distances(table, "running_distance2"), quick, atol=1e-12)
