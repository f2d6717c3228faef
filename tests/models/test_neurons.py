import jax
import numpy as np
import pytest
import references as known
from numpy.testing import assert_allclose
from oracles import central_difference
from scipy import integrate

import oscred
from oscred import distributions as dist
from oscred import models

NEURONS = models.QIF(eta=-5.0, delta=1.0, coupling=15.0)


def rate_equations(start, pieces):
    """Those of Montbrió, Pazó and Roxin, for pieces of (duration, current)."""

    def rates(t, y, current):
        r, v = y
        return 1 / np.pi + 2 * r * v, v**2 - 5 + 15 * r + current - (np.pi * r) ** 2

    for duration, current in pieces:
        options = {"args": (current,), "rtol": 1e-12, "atol": 1e-12}
        start = integrate.solve_ivp(rates, (0, duration), start, "DOP853", **options).y[:, -1]
    return start


def test_the_steady_rates_and_a_trajectory(tmp_path):
    found = oscred.find_attractors(NEURONS)
    high, low = (NEURONS.outputs(attractor.state)["rate"] for attractor in found)
    saddle = NEURONS.outputs(dist.WrappedCauchy(found[0].saddle))["rate"]
    assert_allclose([low, saddle, high], known.QIF_RATES, atol=1e-6)
    oscred.simulate(NEURONS, NEURONS.state(0.7, -0.3), [0, 3]).save(tmp_path / "run.nc")
    run = oscred.load(tmp_path / "run.nc")
    assert_allclose([run.rate[-1], run.voltage[-1]], [1.10687526, 0.03267755], atol=2e-8)
    assert run.plot().get_ylabel() == "rate, voltage"


def test_the_order_of_a_model_is_a_number_of_moments_that_a_state_can_give():
    assert_allclose(dist.WrappedCauchy(0.5).moments(NEURONS.order), [1, 0.5])


def test_a_short_pulse_is_not_stepped_over_and_has_a_gradient_by_its_length():
    def model(length):
        return models.QIF(current=models.Pulse(start=20.0, duration=length, amplitude=1000.0))

    def exact(length):
        r, v = rate_equations([0.08, -2], [(20, 0), (length, 1000), (0.5 - length, 0)])
        return abs((1 - np.pi * r + 1j * v) / (1 + np.pi * r - 1j * v))

    end = oscred.scan(model, NEURONS.state(0.08, -2.0), {"length": [1e-3]}, 20.5, gradient=True)
    assert abs(exact(1e-3) - exact(1e-9)) > 1e-3
    assert_allclose(end.coherence, exact(1e-3), atol=1e-8)
    assert_allclose(end.gradient["length"], central_difference(exact, 1e-3, 1e-5), rtol=1e-6)


@pytest.mark.slow
def test_off_the_manifold_against_a_network_that_spikes(rng):
    state, count, dt = dist.Cardioid(0.5, 2.0), 40_000, 0.002
    v = np.tan(np.asarray(state.sample(jax.random.key(0), count)) / 2)
    spikes = []
    for _ in range(1000):
        fired = v * dt > 1  # V' = V², solved exactly, passes through infinity
        v = v / (1 - v * dt) + dt * (-5 + rng.standard_cauchy(count)) + 15 * fired.mean()
        spikes.append(fired.mean() / dt)
    counted = np.reshape(spikes, (8, -1)).mean(axis=1)

    ts = (np.arange(-1, 80) + 0.5).clip(0) / 40
    reduced = oscred.simulate(NEURONS, state, ts).rate[1:].reshape(8, -1).mean(axis=1)
    assert_allclose(reduced, counted, atol=0.04)
    finite = oscred.simulate(NEURONS, state, ts, method=oscred.Ensemble(count, 0, dt=0.005))
    assert_allclose(finite.rate[1:].reshape(8, -1).mean(axis=1), reduced, atol=0.04)
    on_manifold = oscred.simulate(NEURONS, dist.WrappedCauchy(state.moment(1)), ts)
    assert np.abs(on_manifold.rate[1:].reshape(8, -1).mean(axis=1) - reduced).max() > 0.1
