"""The spikes of an ensemble of neurons."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import oscred
from oscred import distributions as dist
from oscred import models, spreads


def uncoupled(current):
    return models.Neurons(lambda t, z, p: (p, 0.0), delta=0.0, params=current)


def test_a_neuron_fires_where_its_voltage_has_its_poles():
    """V = 2 tan 2t."""
    run = oscred.simulate(uncoupled(4.0), dist.Delta(0.0), [0, 2, 5], method=oscred.Ensemble(3, 0))
    assert_allclose(run.spikes.times, [np.pi / 4 * np.array([1, 3, 5])] * 3, atol=2e-3)
    with pytest.raises(ValueError, match="no single spikes"):
        _ = oscred.simulate(uncoupled(4.0), dist.Delta(0.0), [0, 5]).spikes


def test_the_counted_rate_has_the_mean_of_the_spread_and_shot_noise():
    size, width = 5000, 0.02
    cells = uncoupled(0.5).with_spread(spreads.Normal(1.0))
    steady = oscred.simulate(cells, dist.Uniform(), [0, 30]).final
    spikes = oscred.simulate(cells, steady, [0, 20], method=oscred.Ensemble(size, 0)).spikes
    counted = np.asarray(spikes.rate(width).quantities["rate"])
    rate = integrate.quad(lambda x: np.sqrt(x) / np.pi * stats.norm.pdf(x, 0.5), 0, 12)[0]
    assert_allclose(counted.mean(), rate, rtol=0.03)
    assert_allclose(counted.var(), rate / (size * width), rtol=0.15)
    [dots] = oscred.plot.raster(spikes, count=size).collections
    assert len(dots.get_offsets()) == sum(map(len, spikes.times))
