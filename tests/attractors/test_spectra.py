import jax.numpy as jnp
import numpy as np
import pytest
import references as known
from numpy.testing import assert_allclose
from oracles import TAU, bistable, pulse, quadrature, riccati
from scipy import optimize

import oscred
from oscred import distributions as dist
from oscred import models


def test_lyapunov_exponents_on_the_manifold():
    sync = oscred.lyapunov(models.Bistable(), dist.WrappedCauchy(known.R), 50)
    rungs = [-1.869033, -1.869033, -3.738066, -3.738066]
    assert_allclose(sync.ladder(2), [0, known.SYNCHRONY_EXPONENT, *rungs], atol=1e-6)
    still = oscred.lyapunov(models.Bistable(), dist.WrappedCauchy(0.0), 50)
    assert_allclose(
        [*still.exponents, still.transverse],
        [known.INCOHERENCE_EXPONENT, known.INCOHERENCE_EXPONENT, -0.1],
        atol=1e-6,
    )
    assert len(sync.plot().lines) == 2


def test_a_state_off_the_manifold_has_the_exponents_of_the_population():
    full = oscred.lyapunov(models.Bistable(), pulse(0.05, 1.0), 50)
    expected = [0, known.SYNCHRONY_EXPONENT, *-1.869033 * np.array([2, 2, 3, 3])]
    assert_allclose(full.exponents, expected, atol=2e-6)
    assert_allclose(full.ladder(3, first=2), expected, atol=2e-6)
    assert_allclose(full.ladder(1), [0, known.SYNCHRONY_EXPONENT, -1.869033, -1.869033], atol=1e-6)


@pytest.mark.parametrize("coupling, gamma", [(0.1, 0.3), (-1.0, 0.1)])
def test_incoherence_has_no_exponent_at_the_first_rung(coupling, gamma):
    """The linear equations are Z_1' = (K/2 − γ + iω)Z_1, and Z_n' = n(−γ + iω)Z_n for n ≥ 2."""
    model = models.KuramotoSakaguchi(coupling=coupling, gamma=gamma, omega=1.0)
    expected = np.sort(np.repeat([coupling / 2 - gamma, *-gamma * np.arange(2, 5)], 2))[::-1][:6]
    spectrum = oscred.lyapunov(model, dist.HalfUniform(0.0))
    assert_allclose(spectrum.exponents, expected, atol=1e-8)
    assert spectrum.errors.max() < 1e-8
    short = oscred.lyapunov(model, dist.HalfUniform(0.0), 400.0, transient=0.0)
    assert (abs(short.exponents - expected) < 2 * short.errors).all()
    assert short.errors.max() < 0.1


def test_an_exponent_that_only_creeps_to_zero_comes_with_a_warning():
    regular = models.Josephson(-0.7, 1.5, gamma=0.0)
    with pytest.warns(RuntimeWarning, match="sign of the largest exponent is open"):
        spectrum = oscred.lyapunov(regular, dist.Fourier([0.4]), count=1)
    assert 1e-4 < spectrum.exponents[0] < 2 * spectrum.errors[0] < 5e-3


@pytest.mark.slow
def test_a_sharp_rhythm_answers_small_shifts_in_proportion_or_says_that_its_series_is_short():
    model, phases = models.ExcitatoryInhibitory(tau=0.1), np.arange(16) * np.pi / 8

    def response(eps, kick=lambda *args: oscred.shift(*args)):
        def perturb(state):
            return kick(state[0], lambda phase: 1 + jnp.cos(phase), eps), state[1]

        return oscred.phase_response(model, perturb, phases)

    def voltage_kick(state, _, eps):
        """For small eps the shift is V → V + eps, which keeps a wrapped Cauchy one."""
        w = (1 - state.z) / (1 + state.z) - 1j * eps
        return dist.WrappedCauchy((1 - w) / (1 + w))

    assert abs(response(0.0).shifts).max() < 1e-9
    assert_allclose(response(1e-5).shifts, response(1e-5, voltage_kick).shifts, atol=1e-9)
    with pytest.warns(RuntimeWarning, match="phase shifts are at most"):
        coarse = response(1e-4, lambda *args: oscred.shift(*args, order=8))
    assert coarse.truncation_error > 1e-7


@pytest.mark.slow
def test_the_response_of_a_rotating_state_matches_a_direct_simulation(found):
    def perturb(state):
        return oscred.shift(state, jnp.sin, 0.5)

    result = oscred.phase_response(models.Bistable(), perturb, [1.0, 4.0], attractor=found[1])
    w, z = quadrature(
        lambda p: (1 - known.R**2) / abs(1 - known.R * np.exp(1j * p)) ** 2 / TAU, pieces=32
    )
    for phase, shift in zip([1.0, 4.0], result.shifts, strict=True):
        moved = np.angle(z) + phase
        end = riccati(bistable(), w, np.exp(1j * (moved + 0.5 * np.sin(moved))), [0, 20])[-1] @ w
        assert_allclose(
            shift, np.angle(end * np.exp(-1j * (phase + known.FREQUENCY * 20))), atol=1e-7
        )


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
