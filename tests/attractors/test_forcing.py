"""Attractors and labels under pulses and trains of kicks."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import TAU, piecewise

import oscred
from oscred import distributions as dist
from oscred import models


def bistable_field(z, exp=jnp.exp):
    return z * exp(1j * (0.8 * np.pi + 4 * abs(z) ** 2))


def cauchy(x, y):
    return dist.WrappedCauchy(x + 1j * y)


def squeezed(width):
    """Symmetric but for a kick, which locks two opposite phases."""

    def forces(t, z, p):
        kick = jnp.where((t % 5 >= 1) & (t % 5 < 1 + p), 0.3 / p, 0.0)
        return TAU / 5, 0.5 * z[1] + kick * jnp.conj(z[1])

    return oscred.Model(forces, 0.1, params=width, period=5.0)


@pytest.mark.parametrize("width", [0.02, 1e-6])
def test_a_kick_that_breaks_the_symmetry_splits_the_attractor(width):
    def coefficients(kick, z):
        h = 0.5 * z + kick * np.conj(z)
        return h, 1j * TAU / 5 - 0.1, -np.conj(h)

    starts = 0.9 * np.exp(1j * np.array([0.5, 2, 3.5, 5]))
    basins = oscred.basin_map(squeezed(width), cauchy, oscred.Points(x=starts.real, y=starts.imag))
    assert len(basins.attractors) == 2
    for z, label in zip(starts, basins.labels, strict=True):
        for _ in range(30):
            z = piecewise(coefficients, z, [0, 1, 1 + width, 5], [0, 0.3 / width, 0])
        assert_allclose(basins.attractors[label].orbit[0], z, atol=1e-7)


@pytest.mark.slow
def test_narrow_kicks_do_not_widen_the_settling_radius():
    def forces(t, z, p):
        return 0.0, bistable_field(z[1]) + jnp.where(t % 20 < 0.001, 800.0, 0.0) + 1e-3

    def coefficients(kick, z):
        h = bistable_field(z, np.exp) + kick + 1e-3
        return h, -0.1, -np.conj(h)

    x = np.linspace(-0.6, 0.6, 16)
    model = oscred.Model(forces, 0.1, edges=[0, 0.001], period=20.0)
    labels = np.asarray(oscred.basin_map(model, cauchy, {"x": x, "y": x}).labels)
    assert (labels == 1).sum() == 114
    for z, label in zip(x + 1j * x[3], labels[:, 3], strict=True):
        for _ in range(10):
            z = piecewise(coefficients, z, [0, 0.001, 20], [800, 0])
        assert label == (abs(z) > 0.5)


@pytest.mark.parametrize("is_listed", [True, False])
def test_a_run_waits_for_a_late_pulse_and_stops_soon_after(is_listed):
    found, starts = oscred.find_attractors(models.QIF()), np.array([5, 980, 1001, 1500, 20_000])

    def pulsed(start, height):
        return models.QIF(current=models.Pulse(start, 10.0, height))

    axes, listed = {"start": starts, "height": [3, 0.1]}, found if is_listed else None
    basins = oscred.basin_map(pulsed, found[1].state, axes, attractors=listed)
    assert basins.labels.tolist() == [[0, 1]] * 5
    waits = basins.times - starts[:, None] - 10
    assert waits.min() >= 0 and waits.max() < 50


def test_a_scan_that_ends_before_the_last_edge_gives_no_label():
    found = oscred.find_attractors(models.QIF())

    def pulsed(start):
        return models.QIF(current=models.Pulse(start, 10.0, 3.0))

    with pytest.warns(RuntimeWarning, match="1 ended before the last edge"):
        scan = oscred.scan(pulsed, found[1].state, {"start": [5, 500]}, 100.0, attractors=found)
    assert scan.labels.tolist() == [0, -1]


@pytest.mark.slow
def test_attractors_of_the_free_model_do_not_stop_a_run_between_kicks(found):
    def forces(t, z, p):
        return 0.0, bistable_field(z[1]) + jnp.where((t % 50 >= 20) & (t % 50 < 21), 2.0, 0.0)

    model, axes = oscred.Model(forces, 0.1, period=50.0), {"x": [0, 0.2, 0.5, 0.9], "y": [0]}
    with pytest.warns(RuntimeWarning, match=r"`attractors\[0\]` is no attractor"):
        assert (oscred.basin_map(model, cauchy, axes, attractors=found).labels == 1).all()


def test_a_symmetry_that_fails_only_on_the_attractor_is_given_up():
    def forces(t, z, p):
        window = jnp.maximum(1 - ((abs(z[1]) - 0.8**0.5) / 1e-4) ** 2, 0) ** 2
        return 0.0, 0.5 * z[1] + 0.02j * window * (jnp.conj(z[1]) * z[1].conj() ** 2).imag * z[1]

    found = oscred.find_attractors(oscred.Model(forces, 0.1))
    assert len(found) == 3 and not any(attractor.symmetric for attractor in found)
