"""Where the paper must not be followed, and what is right as printed."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import bistable, pulse, riccati
from references import R

import oscred
from oscred import distributions as dist
from oscred import models

K = np.array([0.1, 0.3j, -0.2 - 0.2j])
EPS, TURN, F = 0.3, np.exp(2j), 0.3 + 0.4j
SYNC = dist.WrappedCauchy(R)


def variant_b(state):
    return oscred.ThreeVariables("B", R).reference(state).generating_function(K)


def test_the_sign_of_the_cardioid_term_in_variant_b():
    found = variant_b(oscred.reset(SYNC, EPS, dist.Cardioid(0.5, 2.0)))
    uniform, cardioid = -EPS * R * K / (1 + R * K), EPS * 0.5 * TURN * K / (1 + R * K) ** 2
    assert_allclose(found, uniform + cardioid)
    assert np.abs(found - (uniform - cardioid)).min() > 0.01


@pytest.mark.parametrize(
    ("state", "printed"),
    [
        (oscred.reset(SYNC, EPS, dist.Uniform()), -EPS * R * K / (1 + R * K)),
        (pulse(EPS, 2.0), EPS * (TURN - R) * K / (1 - (TURN - R) * K)),
        (dist.ShiftedCauchy(R, EPS, f1=F), 1j * EPS * K * (F * R**2 + np.conj(F))),
        (
            dist.ShiftedCauchy(R, EPS, f2=F),
            1j * EPS * K * (F * R**3 + np.conj(F) * (R + 2 * K + R * K**2) / (1 + R * K) ** 2),
        ),
    ],
)
def test_variant_b_functions_that_are_right_as_printed(state, printed):
    assert_allclose(variant_b(state), printed)


def test_two_kernels_need_their_powers():
    model, state = models.Bistable(), pulse(EPS, 2.0)
    z2 = oscred.simulate(model, state, [0, 1.5], method=oscred.ThreeVariables()).moment(2)[-1]
    kernels = riccati(bistable(), [1 - EPS, EPS], [R, TURN], [0, 1.5])[-1]
    assert_allclose(z2, kernels**2 @ [1 - EPS, EPS], atol=1e-9)
    assert abs(z2 - kernels @ [1 - EPS, EPS]) > 0.1


def test_the_josephson_array_is_chaotic_only_with_its_parameters_exchanged():
    def largest(a, coupling, t):
        def estimate(z1):
            array = models.Josephson(a, coupling, gamma=0.0)
            options = {"transient": 0, "interval": t / 1000, "count": 1}
            return oscred.lyapunov(array, dist.Fourier([z1]), t, **options).exponents[0]

        # A single chaotic estimate depends on rounding, and varies by a factor of two.
        return jax.vmap(estimate)(0.4 + 1e-9 * np.arange(16)).mean()

    assert 1e-4 < largest(-0.7, 1.5, 30_000) < 4e-4  # log(T)/T is 3.4e-4
    assert 0.008 < largest(1.5, -0.7, 20_000) < 0.016


def test_the_best_phase_is_not_near_pi_for_single_oscillators_either():
    def final(phi0):
        method = oscred.Ensemble(40_000, 0, dt=0.05)
        return oscred.simulate(models.Bistable(), pulse(0.105, phi0), [0, 12], method=method)

    assert final(1.75).coherence[-1] < 0.05 and final(np.pi).coherence[-1] > 0.93
