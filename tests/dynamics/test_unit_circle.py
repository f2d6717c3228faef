"""Without noise a point mass stays on the unit circle, and no run leaves the disc in silence."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import central_difference, pulse
from references import R
from scipy import integrate

import oscred
from oscred import distributions as dist
from oscred import models

EPS, PHI = 0.59375, 2.1598449493429825
QUIET = models.Bistable(0.0)


def exact(eps, t, cardioid=0.0):
    """A kernel, or a cardioid under a Möbius map, and the point mass as a real phase."""

    def first_moment(Q, y, phase):
        return (1 - eps) * (Q + cardioid * y) + eps * np.exp(1j * phase.real)

    def rates(t, x):
        (Q, y, phase), z = x, first_moment(*x)
        h = z * np.exp(1j * (0.8 * np.pi + 4 * abs(z) ** 2))
        return h - h.conj() * Q**2, -2 * h.conj() * Q * y, 2 * (h * np.exp(-1j * phase.real)).imag

    start = np.array([0 if cardioid else R, 1, PHI], complex)
    end = integrate.solve_ivp(rates, (0, t), start, "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]
    return first_moment(*end)


def test_a_delta_stays_on_the_circle():
    run = oscred.simulate(QUIET, pulse(EPS, PHI), [0, 30, 100])
    assert_allclose(run.coherence[-1], 0.20790489, atol=1e-7)
    assert_allclose(run.moment(1)[-1], exact(EPS, 100), atol=1e-6)
    assert_allclose(abs(run.variables[1]), 1, atol=1e-14)


def test_the_error_of_a_phase_on_the_circle_grows_no_faster_than_time():
    model = oscred.Model(lambda t, z, p: (1.0, z[1] * 1j + 0.2), 0.0)
    ts = np.array([0, 200.0])

    def rate(t, phase):
        return 3 - 0.4 * np.sin(phase)

    phase = integrate.solve_ivp(rate, ts, [PHI], "DOP853", rtol=1e-13, atol=1e-13).y[0, -1]
    run = oscred.simulate(model, dist.Delta(PHI), ts)
    assert_allclose(run.moment(1)[-1], np.exp(1j * phase), atol=2e-7)


def test_it_does_where_the_noise_is_scanned():
    scan = oscred.scan(lambda gamma: models.Bistable(gamma), pulse(EPS, PHI), {"gamma": [0]}, 100.0)
    assert_allclose(scan.z1[0], exact(EPS, 100), atol=1e-6)


def test_it_does_beside_a_state_that_needs_three_variables():
    state = oscred.reset(dist.Cardioid(0.4, 0.0), EPS, dist.Delta(PHI))
    assert_allclose(
        oscred.simulate(QUIET, state, [0, 100]).moment(1)[-1], exact(EPS, 100, 0.4), atol=1e-6
    )


def test_a_population_without_kernels_may_stand_beside_one_with_them():
    model, states = models.TwoPopulations(), (dist.Delta(PHI), dist.Cardioid(0.4, 0.0))
    default, three = (
        oscred.simulate(model, states, [0, 3], method=method).moment(1)
        for method in (None, oscred.ThreeVariables())
    )
    assert_allclose(default, three, atol=1e-8)


def test_three_variables_alone_are_right_or_fail():
    method = oscred.ThreeVariables()
    run = oscred.simulate(QUIET, pulse(EPS, PHI), [0, 3], method=method)
    assert_allclose(run.moment(1)[-1], exact(EPS, 3), atol=1e-7)
    with pytest.warns(RuntimeWarning, match="lost its accuracy at the unit circle"):
        run = oscred.simulate(QUIET, pulse(EPS, PHI), [0, 100], method=method)
    assert run.status == oscred.Status.LEFT_DISC and np.isnan(run.coherence[-1])


@pytest.mark.slow
def test_the_gradient_is_right_on_the_circle():
    def coherence(eps):
        return oscred.simulate(QUIET, pulse(eps, PHI), [0, 20]).coherence[-1]

    slope = central_difference(lambda eps: abs(exact(eps, 20)), EPS, 1e-5)
    assert_allclose(jax.grad(coherence)(EPS), slope, rtol=1e-5)
    scan = oscred.scan(QUIET, pulse, {"eps": [EPS], "phi0": [PHI]}, 20.0, gradient=True)
    assert_allclose(scan.gradient["eps"], slope, rtol=1e-5)


def test_a_step_that_leaves_the_disc_fails_the_run():
    model = oscred.Model(lambda t, z, p: (5.0, 0.01 + 0 * jnp.conj(z[1])), 0.1)
    coarse = {"solver": diffrax.Euler(), "stepsize_controller": diffrax.ConstantStepSize()}
    with pytest.warns(RuntimeWarning, match="left the unit disc"):
        run = oscred.simulate(model, dist.WrappedCauchy(0.9), [0, 3], dt0=0.1, **coarse)
    assert run.status == oscred.Status.LEFT_DISC
