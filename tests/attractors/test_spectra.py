import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import TAU, R, bistable, pulse, quadrature, riccati
from scipy import optimize

import oscred
from oscred import distributions as dist
from oscred import models


def test_lyapunov_exponents_on_the_manifold():
    sync = oscred.lyapunov(models.Bistable(), dist.WrappedCauchy(R), 50)
    rungs = [-1.869033, -1.869033, -3.738066, -3.738066]
    assert_allclose(sync.ladder(2), [0, -1.641062, *rungs], atol=1e-6)
    still = oscred.lyapunov(models.Bistable(), dist.WrappedCauchy(0.0), 50)
    assert_allclose([*still.exponents, still.transverse], [-0.909017, -0.909017, -0.1], atol=1e-6)
    assert len(sync.plot().lines) == 2


def test_the_full_spectrum_holds_the_first_rung_and_two_zeros_for_s():
    full = oscred.lyapunov(models.Bistable(), pulse(0.05, 1.0), 50)
    assert_allclose(full.exponents, [0, 0, 0, -1.641062, -1.869033, -1.869033], atol=1e-6)


@pytest.mark.slow
def test_the_response_of_a_rotating_state_matches_a_direct_simulation(found):
    def perturb(state):
        return oscred.shift(state, jnp.sin, 0.5)

    result = oscred.phase_response(models.Bistable(), perturb, [1.0, 4.0], attractor=found[1])
    w, z = quadrature(lambda p: (1 - R**2) / abs(1 - R * np.exp(1j * p)) ** 2 / TAU, pieces=32)
    for phase, shift in zip([1.0, 4.0], result.shifts, strict=True):
        moved = np.angle(z) + phase
        end = riccati(bistable(), w, np.exp(1j * (moved + 0.5 * np.sin(moved))), [0, 20])[-1] @ w
        assert_allclose(shift, np.angle(end * np.exp(-1j * (phase - 0.3327783946 * 20))), atol=1e-7)


def test_a_reset_that_switches_has_no_phase_shift(found):
    def perturb(state):
        return oscred.reset(state, 0.11, dist.Delta(0.0))

    result = oscred.phase_response(models.Bistable(), perturb, [-1.7, 1.7], attractor=found[1])
    assert np.isnan(result.shifts).tolist() == [True, False]
    assert result.plot().get_ylabel() == "phase advance"
    with pytest.raises(ValueError, match="rotating state or a cycle"):
        oscred.phase_response(models.Bistable(), perturb, attractor=found[0])


@pytest.mark.slow
def test_the_response_of_a_cycle_matches_the_delay_of_a_direct_simulation():
    model = oscred.Model(lambda t, z, p: (1.0, 0.5 * z[1] + 0.1), gamma=0.1)
    result = oscred.phase_response(model, lambda s: oscred.reset(s, 0.2, dist.Delta(1.0)), [2.0])
    period, first = float(result.attractor.period), complex(result.attractor.orbit[0])

    def z1(w, z, t):
        def coefficients(t, z1, z2):
            return 0.5 * z1 + 0.1, 1j - 0.1, -np.conj(0.5 * z1 + 0.1)

        return riccati(coefficients, w, z, [0, t])[-1] @ w

    start = z1([1], [first], 2 / TAU * period)
    end = z1([0.8, 0.2], [start, np.exp(1j)], 6 * period)
    lead = optimize.brentq(lambda t: np.angle(z1([1], [start], period + t) / end), -1, 1)
    assert_allclose(result.shifts, TAU * lead / period, atol=1e-7)
