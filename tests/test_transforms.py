import math

import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose
from oracles import DENSITIES, NODES, josephson, quadrature, riccati

import oscred
from oscred import distributions as dist
from oscred import models, transforms


def test_from_the_constants_to_the_moments_and_back():
    state, w, z = NODES["fourier"]
    run = oscred.simulate(models.Josephson(), state, [0, 4])
    nodes, n = riccati(josephson(), w, z, [0, 4])[-1], np.arange(9)[:, None]
    alpha = transforms.alpha_from_mu(state.moments(8), run.s)
    beta = transforms.beta_from_alpha(alpha, run.y)
    assert_allclose(beta[-1], (nodes - np.asarray(run.Q[-1])) ** n @ w, atol=1e-9)
    moments = transforms.moments_from_beta(beta, run.Q)
    assert_allclose(moments[-1], nodes**n @ w, atol=1e-9)
    assert_allclose(transforms.beta_from_moments(moments, run.Q), beta, atol=1e-12)


def test_the_fiftieth_moment_of_a_sharp_state():
    state, density = DENSITIES["half"]
    w, z = quadrature(density, 0.7, pieces=256)
    nodes = riccati(josephson(a=-1.5, coupling=0.0), w, z, [0, 4])[-1]
    found = oscred.simulate(models.Josephson(-1.5, 0.0), state, [0, 4]).moment(50)[-1]
    assert abs(found) > 0.05 and abs(found - nodes**50 @ w) < 1e-8


def test_between_m_and_n_also_at_zero():
    state, k = dist.HalfUniform(0.0), np.array([0, 1e-9, 0.09j, 0.11, -0.8j])
    N = transforms.constant_from_generating(lambda k: 2j / jnp.pi * jnp.arctanh(k))
    assert_allclose(N(k), state.constant_function(k), atol=1e-14)
    second = jax.jacfwd(jax.jacfwd(N, holomorphic=True), holomorphic=True)(0j)
    assert_allclose(second, math.factorial(2) * state.moment(3), atol=1e-13)
    M = transforms.generating_from_constant(state.constant_function)
    assert_allclose(M(k), 2j / np.pi * np.arctanh(k), atol=1e-14)


def test_y_and_s_obey_their_equations():
    model, dt = models.Josephson(), 1e-4
    run = oscred.simulate(model, NODES["fourier"][0], [0, 2 - dt, 2, 2 + dt])
    Y, S = (np.asarray(x[1:]) for x in transforms.scaled_variables(run.Q, run.y, run.s))
    Q, h, omega = complex(run.Q[2]), 0.35, 1 + 1.5 * float(run.moment(1)[2].imag)
    turning = 1j * omega + h * (Q.conjugate() - Q)
    y_rate = (turning - 0.02 * (1 + abs(Q) ** 2) / (1 - abs(Q) ** 2)) * Y[1]
    s_rate = (turning + 0.02) * S[1] + h * (Q - 1 / Q.conjugate()) * (S[1] - Y[1])
    assert_allclose([Y[2] - Y[0], S[2] - S[0]], 2 * dt * np.array([y_rate, s_rate]), rtol=1e-5)
