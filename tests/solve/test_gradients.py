import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import references as known
from numpy.testing import assert_allclose
from oracles import bistable, central_difference, pulse, quadrature, riccati

import oscred
from oscred import distributions as dist
from oscred import models


def coherence_by_scipy(eps, phi0=2.0, **parameters):
    weights = [1 - eps, eps]
    return abs(
        riccati(bistable(**parameters), weights, [known.R, np.exp(1j * phi0)], [0, 3])[-1] @ weights
    )


@pytest.mark.slow
def test_vmap_of_grad_for_reset_and_model_parameters_also_at_the_ends_of_eps():
    def coherence(eps, gamma, theta1):
        model = models.Bistable(gamma, theta1=theta1)
        return oscred.simulate(model, pulse(eps, 2.0), [0, 1, 3]).coherence[-1]

    fractions = np.array([0.0, 0.3, 1.0, 1.5])
    found = np.transpose(
        jax.vmap(jax.grad(coherence, (0, 1, 2)), (0, None, None))(fractions, 0.1, 4.0)
    )
    for eps, gradient in zip(fractions[:3], found, strict=False):
        expected = [
            central_difference(coherence_by_scipy, eps),
            central_difference(lambda x, e=eps: coherence_by_scipy(e, gamma=x), 0.1),
            central_difference(lambda x, e=eps: coherence_by_scipy(e, theta1=x), 4.0),
        ]
        assert_allclose(gradient, expected, atol=1e-7)
    assert np.isnan(found[3]).all()


@pytest.mark.slow
def test_grad_through_a_scan_where_a_neighbour_fails():
    def total(eps):
        return jnp.nansum(
            oscred.scan(models.Bistable(), pulse, {"eps": eps, "phi0": [5.0]}, 3.0).coherence
        )

    gradient = jax.jit(jax.grad(total))(jnp.array([0.6, 2.0]))
    assert_allclose(gradient[0], known.GRADIENT_BY_EPS, atol=2e-8)


@pytest.mark.slow
def test_gradient_of_all_fourier_moments_at_once_also_in_full_incoherence():
    def real_z1(moments):
        return oscred.simulate(models.Bistable(), dist.Fourier(moments), [0, 8]).moment(1)[-1].real

    def by_scipy(moments):
        n = np.arange(1, 4)
        w, z = quadrature(
            lambda p: (1 + 2 * (np.exp(-1j * np.outer(p, n)) @ moments).real) / (2 * np.pi),
            pieces=2,
        )
        return (riccati(bistable(), w, z, [0, 8])[-1] @ w).real

    gradient = jax.jit(jax.grad(real_z1))
    moments = np.array([0.3, 0.1j, -0.1])
    expected = [
        central_difference(lambda x, e=e: by_scipy(moments + x * e), 0, 1e-3)
        - 1j * central_difference(lambda x, e=e: by_scipy(moments + 1j * x * e), 0, 1e-3)
        for e in np.eye(3)
    ]
    assert_allclose(gradient(moments), expected, atol=1e-9)
    # Nothing moves here but the derivative, so the steps must be chosen for it.
    assert_allclose(
        gradient(0 * moments), [np.exp(8 * (np.exp(0.8j * np.pi) - 0.1)), 0, 0], atol=1e-10
    )


def test_forward_mode_at_s_zero_and_at_zero_coherence():
    def final(eps):
        state = oscred.reset(dist.Uniform(), eps, dist.HalfUniform(0.0))
        run = oscred.simulate(models.Bistable(), state, [0, 0, 4], adjoint=diffrax.ForwardMode())
        return run.moment(1), run.coherence

    z1, coherence = jax.jacfwd(final)(0.0)
    growth = np.exp(np.array([0, 0, 4]) * (np.exp(0.8j * np.pi) - 0.1))
    assert_allclose(z1, 2j / np.pi * growth, atol=1e-9)
    assert np.isfinite(coherence).all()


@pytest.mark.slow
def test_scan_gradient_through_a_pulse_train():
    def train(delay):
        first = oscred.simulate(models.Bistable(), pulse(0.05, 2.0), [0.0, delay]).final
        return oscred.reset(first, 0.05, dist.Delta(1.0))

    def by_scipy(delay):
        z = riccati(bistable(), [0.95, 0.05], [known.R, np.exp(2j)], [0, delay])[-1]
        w = [0.95 * 0.95, 0.95 * 0.05, 0.05]
        return abs(riccati(bistable(), w, [*z, np.exp(1j)], [0, 1])[-1] @ w)

    result = oscred.scan(models.Bistable(), train, {"delay": [0.4]}, 1.0, gradient=True)
    assert_allclose(result.coherence, [by_scipy(0.4)], atol=1e-9)
    assert_allclose(result.gradient["delay"], [central_difference(by_scipy, 0.4)], atol=1e-7)
