"""The numbers of a cycle: its least period, its exponent and the turning of its phases."""

import jax.numpy as jnp
import numpy as np
import pytest
import references as known
from numpy.testing import assert_allclose
from scipy import integrate

import oscred
from oscred import distributions as dist
from oscred import models


@pytest.mark.slow
def test_both_images_of_a_breathing_chimera_have_its_numbers():
    found = oscred.find_attractors(models.TwoPopulations(0.35, 0.1), manifold_only=True)
    numbers = [(a.exponent, a.frequency) for a in found if a.kind == "cycle"]
    assert_allclose(numbers, [(-0.02961996, known.BREATHING_FREQUENCY)] * 2, atol=1e-6)


def test_the_exponent_of_a_planar_cycle_is_its_mean_divergence():
    [cycle] = oscred.find_attractors(models.ForcedKuramoto(5.0, 1.0, 2.0, 1.0))

    def rates(t, y):
        z, h = y[0], (5 * y[0] + 1) / 2
        divergence = 2 * (2.5 - 1 - 2 * np.conj(h) * z).real
        return [h + (2j - 1) * z - np.conj(h) * z**2, divergence]

    period, start = float(cycle.period), [complex(cycle.orbit[0]), 0]
    end = integrate.solve_ivp(rates, (0, period), start, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
    assert_allclose(end[0], start[0], atol=1e-8)
    assert_allclose(cycle.exponent, end[1].real / period, atol=1e-7)
    assert_allclose(cycle.frequency, 2 * np.pi / period)


@pytest.mark.slow
def test_turning_all_phases_does_not_shift_the_rhythm_of_a_chimera():
    model = models.TwoPopulations(0.35, 0.1, gamma=1e-4)
    cycle = next(a for a in oscred.find_attractors(model) if a.kind == "cycle")

    def turned(states):
        return tuple(dist.WrappedCauchy(state.z * jnp.exp(0.7j)) for state in states)

    def later(states):
        return oscred.simulate(model, states, [0, float(cycle.period) / 8]).final

    for perturb, shift in [(turned, 0), (later, np.pi / 4)]:
        response = oscred.phase_response(model, perturb, [0.3, 2, 4], attractor=cycle)
        assert_allclose(response.shifts, shift, atol=1e-5)


def test_a_rhythm_of_another_model_is_refused(found):
    with pytest.raises(ValueError, match="must be a rhythm of `model`"):
        oscred.phase_response(models.Bistable(0.3), lambda state: state, attractor=found[1])
