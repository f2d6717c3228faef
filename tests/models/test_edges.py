"""Edges that are read from the forces, and pulses that repeat."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import oscred
from oscred import distributions as dist
from oscred import models

PARAMS = {"start": 20.0, "width": 1e-4}
SWITCHES = {
    "pulse": lambda t, a, w: models.Pulse(a, w, 1.0)(t),
    "comparisons": lambda t, a, w: jnp.where((t >= a) & (t < a + w), 1.0, 0.0),
    "distance": lambda t, a, w: 1.0 * (abs(t - a - w / 2) < w / 2),
    "steps": lambda t, a, w: jnp.heaviside(t - a, 1.0) - jnp.heaviside(t - a - w, 1.0),
    "signs": lambda t, a, w: (jnp.sign(t - a) - jnp.sign((t - a) / w - 1)) / 2,
    "triangle": lambda t, a, w: jnp.maximum(1 - abs(t - a) / w, 0),
}


def turned(model, ts, **options):
    """The phase of a point mass that feels ω alone is the integral of ω."""
    return jnp.angle(oscred.simulate(model, dist.Delta(0.0), ts, **options).moment(1))


def kicked(switch, params=PARAMS, **timing):
    def forces(t, z, p):
        return 0.5 * switch(t, p["start"], p["width"]) / p["width"], 0.0

    return oscred.Model(forces, 0.0, params=params, **timing)


@pytest.mark.parametrize("name", SWITCHES)
def test_a_narrow_kick_is_found_however_it_is_written_and_follows_its_start(name):
    model = kicked(SWITCHES[name])
    assert_allclose(turned(model, [0, 25, 50]), [0, 0.5, 0.5], atol=1e-8)
    assert_allclose(turned(model.replace(start=33.0), [0, 25, 50]), [0, 0, 0.5], atol=1e-8)


@pytest.mark.parametrize(
    ("switch", "timing"),
    [
        (SWITCHES["pulse"], {"period": 7.0}),
        (lambda t, a, w: 1.0 * ((t - a) % 7 < w), {}),
        (lambda t, a, w: 1.0 * (t / 7 - a / 7 - jnp.floor((t - a) / 7) < w / 7), {"period": 7.0}),
    ],
)
def test_a_train_kicks_in_every_period(switch, timing):
    model = kicked(switch, {"start": 2.0, "width": 1e-3}, **timing)
    assert_allclose(turned(model, [-7, 0, 31]), [0, 0.5, 3], atol=1e-8)


def test_a_pulse_with_a_period_repeats_in_runs_and_in_attractors():
    model = models.QIF(current=models.Pulse(2.0, 0.5, 2.0), period=10.0)
    run = oscred.simulate(model, model.state(0.08, -1.96), [0, 12.5, 100])
    assert_allclose(run.rate[1], 0.09617493, atol=1e-8)
    quiet = oscred.find_attractors(model)[-1]
    assert_allclose([quiet.period, quiet.orbit[0]], [10, run.moment(1)[-1]], atol=1e-8)


def test_pulses_longer_than_their_period_are_refused():
    with pytest.raises(ValueError, match="`period` must be at least"):
        models.QIF(current=models.Pulse([0.0, 12.0], 1.0, 2.0), period=10.0)


def test_named_edges_do_not_stay_behind():
    def hidden(t, a, w):
        return 1.0 * ((t - a) ** 2 < w**2)

    model = kicked(hidden, edges=[20 - 1e-4, 20 + 1e-4])
    with pytest.raises(ValueError, match="`edges` would stay behind"):
        model.replace(start=33.0)
    assert model.replace(gamma=0.1).gamma == 0.1


@pytest.mark.parametrize("solver", [diffrax.Tsit5(), diffrax.Kvaerno5()])
def test_other_solvers_stop_at_edges(solver):
    assert_allclose(turned(kicked(SWITCHES["pulse"]), [0, 50], solver=solver)[-1], 0.5, atol=1e-7)


def test_an_ensemble_feels_the_whole_of_a_kick_far_shorter_than_its_step():
    def forces(t, z, p):
        return 0.0, models.Pulse(0.33, 1e-4, 8000.0)(t)

    method = oscred.Ensemble(4, 0)
    run = oscred.simulate(oscred.Model(forces, 0.0), dist.Delta(2.5), [0, 1], method=method)
    assert_allclose(jnp.angle(run.moment(1)[-1]), 2 * np.arctan(np.tan(1.25) / np.exp(1.6)), 2e-3)


@pytest.mark.slow
def test_a_gradient_follows_a_moving_edge():
    def phase(width):
        model = oscred.Model(lambda t, z, p: (models.Pulse(1.0, p, 3.0)(t), 0.0), 0.0, params=width)
        return turned(model, [0, 2])[-1]

    assert_allclose(jax.grad(phase)(0.25), 3, atol=1e-7)


def test_a_pulse_too_short_for_its_time_is_not_passed_in_silence():
    with pytest.warns(RuntimeWarning, match="rounding of the time"):
        turned(kicked(SWITCHES["pulse"], {"start": 1e7, "width": 1e-7}), [0, 2e7])
