"""Runs under a spread, against grids of real frequencies and against single oscillators."""

import jax
import numpy as np
import pytest
import references as known
from numpy.testing import assert_allclose
from oracles import bistable, central_difference, real_frequencies
from scipy import stats

import oscred
from oscred import distributions as dist
from oscred import models, spreads

WIDE = models.Bistable(gamma=0.0).with_spread(spreads.Normal(0.3))
START = dist.WrappedCauchy(0.9)


def after_reset(model=WIDE, **options):
    state = oscred.simulate(model, START, [0, 3], **options).final
    return oscred.reset(state, 0.3, dist.Delta(2.0))


def test_a_random_reset_is_exact_for_a_spread_of_frequencies():
    """The paper holds that a reset needs noise. Here the oscillators have only frequencies."""
    with oscred.record_paths() as paths:
        run = oscred.simulate(WIDE, after_reset(), [0, 1, 5])
    assert_allclose(run.moment(1)[1:], known.SPREAD_Z1_AFTER_RESET, atol=1e-8)
    assert run.truncation_error == WIDE.spread.error and all(path.is_kernel for path in paths)

    nu = np.linspace(-2.4, 2.4, 401)
    weights = stats.norm(0, 0.3).pdf(nu) * 0.012
    z = real_frequencies(bistable(0.0), nu, weights, np.full(401, 0.9), 3.0)
    both = np.append(z, np.full(401, np.exp(2j)))
    shares = np.append(0.7 * weights, 0.3 * weights)
    z = real_frequencies(bistable(0.0), np.tile(nu, 2), shares, both, 1.0)
    assert_allclose(run.moment([1, 2, 3])[1], [shares @ z**n for n in (1, 2, 3)], atol=1e-8)
    phases = np.linspace(0, 2 * np.pi, 2048, endpoint=False)
    density = np.asarray(run.final.density(phases))
    assert density.min() > 0 and abs(density.mean() * 2 * np.pi - 1) < 1e-9


def test_landau_damping_goes_on_without_an_echo():
    model = models.KuramotoSakaguchi(1.0, 0.0, 0.0).with_spread(spreads.Normal(1.0))
    ts = np.arange(0.0, 1001)
    r = np.asarray(oscred.simulate(model, dist.WrappedCauchy(0.01), ts, atol=1e-14).coherence)
    law = r[10] * np.exp(known.GAUSSIAN_EXPONENT * (ts - 10))
    assert_allclose(r[10:34], law[10:34], rtol=1e-3)
    assert r[33] < 1e-9 and r[40:].max() < 2e-11


@pytest.mark.parametrize(
    "method", [oscred.ThreeVariables(), oscred.Hierarchy(96)], ids=lambda x: type(x).__name__
)
def test_other_descriptions_hold_the_classes_too(method):
    run = oscred.simulate(WIDE, after_reset(), [0, 1], method=method)
    assert abs(run.moment(1)[-1] - known.SPREAD_Z1_AFTER_RESET[0]) < 1e-7


def test_widths_are_scanned_and_differentiated():
    def model(sigma):
        return models.Bistable(gamma=0.0).with_spread(spreads.Normal(sigma))

    def z1(sigma):
        return oscred.simulate(model(sigma), START, [0, 3]).moment(1)[-1]

    scan = oscred.scan(model, START, {"sigma": [0.0, 0.3]}, 3.0, gradient=True)
    assert_allclose(
        scan.z1[0], real_frequencies(bistable(0.0), 0, np.ones(1), [0.9], 3.0), atol=1e-8
    )
    assert_allclose(scan.z1[1], z1(0.3), atol=1e-8)
    assert_allclose(scan.z1_gradient["sigma"], [0, central_difference(z1, 0.3)], atol=1e-6)


@pytest.mark.slow
def test_each_population_has_a_spread_of_its_own():
    free = oscred.Model(lambda t, z, p: (0.0, 0.0), gamma=0.1, populations=4)
    own = [spreads.Normal(0.5), spreads.Cauchy(0.2, 1.0), spreads.Normal(0.0), spreads.Normal(1.0)]
    expected = np.exp([-0.5, -0.4 + 2j, 0, -2]) * np.exp(-0.2)
    model, states = free.with_spread(own), (dist.Delta(0.0),) * 4
    half = oscred.simulate(model, states, [0, 1]).final
    assert_allclose(oscred.simulate(model, half, [1, 2]).moment(1)[-1], expected, atol=1e-9)
    finite = oscred.simulate(model, half, [1, 2], method=oscred.Ensemble(20_000, 0))
    assert_allclose(finite.moment(1)[-1], expected, atol=0.02)
    model = free.with_spread(spreads.Normal([0.5, 0.0, 0.0, 1.0]))
    run = oscred.simulate(model, states, [0, 2])
    assert_allclose(run.moment(1)[-1], np.exp([-0.7, -0.2, -0.2, -2.2]), atol=1e-9)


def test_an_ensemble_keeps_the_frequencies_of_its_state():
    """From the phases alone, whatever their frequencies, Z_1 would be off by far more."""
    free = oscred.Model(lambda t, z, p: (0.0, 0.0), 0.0).with_spread(spreads.Normal(1.0))
    ensembles = [oscred.Ensemble(20_000, key, dt=0.25) for key in (0, 1)]
    for first in None, ensembles[0]:
        state = oscred.simulate(free, dist.Delta(0.0), [0, 1], method=first).final
        state = oscred.reset(state.rotate(0.5), 0.2, dist.Delta(2.0))
        run = oscred.simulate(free, state, [0, 1], method=ensembles[1])
        assert abs(run.moment(1)[-1] - 0.8 * np.exp(0.5j - 2) - 0.2 * np.exp(2j - 0.5)) < 0.015


@pytest.mark.slow
def test_a_spread_and_diffusion_together():
    free = oscred.Model(lambda t, z, p: (0.0, 0.0), 0.0).with_diffusion(0.3)
    run = oscred.simulate(free.with_spread(spreads.Normal(0.5)), dist.Delta(0.0), [0, 1])
    assert_allclose(run.moment([1, 2])[-1], np.exp(-0.425 * np.array([1, 4])), atol=1e-8)

    model = WIDE.with_diffusion(0.2)
    state = after_reset(model)
    exact = oscred.simulate(model, state, [0, 1])
    finite = oscred.simulate(model, state, [0, 1], method=oscred.Ensemble(50_000, 0))
    assert_allclose(finite.moment([1, 2]), exact.moment([1, 2]), atol=0.015)


def test_what_classes_cannot_hold_is_refused():
    state = oscred.simulate(WIDE, START, [0, 3]).final
    with pytest.raises(ValueError, match="11 classes, and `model` has no spread"):
        oscred.simulate(models.Bistable(), state, [0, 1])
    with pytest.raises(ValueError, match="11 classes, and `model` has one with 8"):
        oscred.simulate(WIDE.with_spread(spreads.Normal(0.3, tolerance=1e-6)), state, [0, 1])
    other = spreads.Mixture(np.full(11, 1 / 11), [spreads.Cauchy(1.0)] * 11)
    with pytest.raises(ValueError, match="from a spread of the same shape"):
        oscred.simulate(WIDE.with_spread(other), state, [0, 1])
    with pytest.raises(ValueError, match="cannot be shifted"):
        oscred.shift(state, jax.numpy.sin, 0.1)
    with pytest.raises(ValueError, match="needs identical oscillators"):
        oscred.simulate(WIDE, START, [0, 1], method=oscred.WatanabeStrogatz())
    finite = oscred.simulate(WIDE, START, [0, 0.1], method=oscred.Ensemble(10, 0)).final
    with pytest.raises(ValueError, match="run it on with an Ensemble"):
        oscred.simulate(WIDE, oscred.shift(finite, jax.numpy.sin), [0, 1])
