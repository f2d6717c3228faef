"""What holds for every model and state, tried on random ones."""

import jax.numpy as jnp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import TAU

import oscred
from oscred import distributions as dist
from oscred import transforms

TS = np.linspace(0, 3, 7)


def forces(t, z, p):
    h = p[0] * z[1] + p[1] * z[2] * jnp.conj(z[1]) + p[2] * oscred.cis(t)
    return p[3].real + (p[4] * z[1]).imag, h


@given(st.integers(0, 2**32))
def test_bounds_variants_and_density(seed):
    rng = np.random.default_rng(seed)
    gamma, angles = rng.uniform(0.05, 0.5), rng.uniform(0, TAU, 3)
    model = oscred.Model(forces, gamma, order=2, params=rng.normal(size=(5, 2)) @ [0.5, 0.5j])
    parts = [dist.HalfUniform(angles[0]), dist.Delta(angles[1]), dist.Cardioid(0.5, angles[2])]
    state = dist.Mixture(rng.dirichlet(np.ones(3)), parts)
    a, b = (oscred.simulate(model, state, TS, method=oscred.ThreeVariables(v)) for v in "AB")

    n = np.arange(1, 51)
    assert np.abs(a.moment(n)).max() <= 1 + 1e-9 and np.abs(a.s).max() < 1
    assert_allclose(a.moment(n), b.moment(n), atol=1e-7)
    for run in (a, b):
        assert (np.abs(run.y) <= transforms.y_bound(TS, gamma, run.Q[0]) + 1e-9).all()
    density = np.asarray(a.final.density(TAU * np.arange(8192) / 8192))
    assert density.min() >= 0
    assert_allclose(TAU * density.mean(), 1, atol=1e-9)
