"""Tori and chaos: found, told from transients, and used like any attractor."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import oscred
from oscred import distributions as dist
from oscred import models
from oscred.numerics._matrix_products import log_multipliers


def driven(amplitude):
    """The amplitude is a parameter, so that all compile once."""

    def inputs(t, z, p):
        return -2.5 + 10.5 * z.rate + p["amplitude"] * jnp.sin(np.pi * t), 0.0

    return models.Neurons(inputs, 1.0, {"amplitude": amplitude}, period=2.0)


def test_collective_chaos_is_one_attractor():
    [chaos] = oscred.find_attractors(driven(3.0))
    assert chaos.kind == "chaotic" and chaos.exponent_error < 0.003
    assert abs(chaos.exponent - 0.1831) < 3 * chaos.exponent_error
    assert_allclose(chaos.transverse, -1.6810 / 2, atol=0.03)


def test_transient_chaos_in_a_periodic_window_is_none():
    found = oscred.find_attractors(driven(2.163))
    assert [(attractor.kind, attractor.locking) for attractor in found] == [("cycle", 5)]


@pytest.mark.slow
def test_chaos_beside_a_cycle_is_mapped_saved_and_reached(tmp_path):
    model, axes = driven(1.9), {"rate": [0.05, 0.15, 0.3, 1.0], "voltage": [-2.0, -1.0, 0.0, 1.0]}
    basins = oscred.basin_map(model, model.state, axes)
    chaos, cycle = basins.attractors
    assert (chaos.kind, cycle.kind) == ("chaotic", "cycle")

    def repeats(rate, voltage):
        def rates(t, y):
            r, v = y
            drive = -2.5 + 10.5 * r + 1.9 * np.sin(np.pi * t)
            return [1 / np.pi + 2 * r * v, v**2 - (np.pi * r) ** 2 + drive]

        run = solve_ivp(rates, (0, 100), [rate, voltage], "DOP853", [98, 100], rtol=1e-9, atol=1e-9)
        return np.ptp(run.y[0]) < 1e-6

    expected = [[repeats(r, v) for v in axes["voltage"]] for r in axes["rate"]]
    assert (basins.labels == np.array(expected)).all() and 0 < np.mean(expected) < 1

    basins.save(tmp_path / "map.nc")
    loaded = oscred.load(tmp_path / "map.nc")
    assert repr(loaded.attractors) == repr(basins.attractors)
    assert_allclose(loaded.attractors[1].multipliers, cycle.multipliers)
    listed = oscred.basin_map(model, model.state, axes, attractors=[cycle.state, chaos.state])
    assert (listed.labels == 1 - basins.labels).all()

    best = oscred.optimal_stimulus(model, cycle.state, 2.0, target=chaos, starts=4, pieces=4)
    run = oscred.simulate(
        model.with_stimulus(current=best.waveform), cycle.state, 2.0 * np.arange(99)
    )
    assert best.verified and np.ptp(run.rate[50:]) > 0.1


@pytest.mark.slow
def test_twin_chaos_gets_two_labels():
    """A Lorenz system drives a phase population, and a switch that it cannot throw picks a side."""

    def forces(t, z, p, x):
        (a, b, c), side = x["lorenz"], x["side"]
        lorenz = jnp.stack([10 * (b - a), a * (28 - c) - b, a * b - 8 / 3 * c])
        switch = 5 * (side - side**3) + 0.01 * a + z[1].imag
        return 0.05 * a + 0.3 * side, 0.5, {"lorenz": lorenz, "side": switch}

    model = oscred.Model(forces, 1.0, auxiliary={"lorenz": [1.0, 1.0, 20.0], "side": 0.0})
    found = oscred.find_attractors(model, t_max=600.0)
    assert sorted(round(float(a.auxiliary["side"].mean())) for a in found) == [-1, 1]
    for chaos in found:
        assert chaos.kind == "chaotic" and abs(chaos.exponent - 0.9056) < 4 * chaos.exponent_error


def test_a_neutral_family_is_no_torus():
    def forces(t, z, p, x):
        return 0.0, 0.3 * jnp.cos(t), {"w": 0.61803j * x["w"]}

    model = oscred.Model(forces, 0.5, auxiliary={"w": 0.5 + 0j}, period=2 * np.pi)
    with pytest.warns(RuntimeWarning, match="reached no stable motion"):
        assert oscred.find_attractors(model, starts=4, t_max=400.0) == ()


@pytest.mark.parametrize("period", [2.7, 27.0])  # within the longer, a change decays by 1e-9
def test_a_torus_labels_a_state_off_the_manifold(period):
    model = models.KuramotoSakaguchi(1.0, 0.0, 0.1, 1.0).with_stimulus(
        h=models.Sinusoid(0.02, period)
    )

    def state(eps):
        return oscred.reset(dist.Delta(0.0), eps, dist.Delta(2.0))

    basins = oscred.basin_map(model, state, {"eps": [0.1, 0.6]})
    [torus] = basins.attractors
    assert torus.kind == "torus" and not basins.labels.any()
    # The weak forcing hardly changes the rotating state, whose radial exponent is 2γ − K.
    numbers = torus.coherence, torus.exponent, torus.frequency
    assert_allclose(numbers, (0.8**0.5, -0.8, 1.0), atol=5e-3)


def test_multipliers_of_very_different_sizes_keep_their_digits(rng):
    logs = np.array([80, 1e-3 + 2j, 1e-3 - 2j, -3 + np.pi * 1j, -90])
    blocks = np.zeros((64, 5, 5))
    blocks[:, range(5), range(5)] = np.exp(logs.real / 64)
    cos, sin = np.cos(2 / 64), np.sin(2 / 64)
    blocks[:, 1:3, 1:3] = blocks[0, 1, 1] * np.array([[cos, -sin], [sin, cos]])
    blocks[0, 3, 3] *= -1
    bases = rng.normal(size=(64, 5, 5)) + 3 * np.eye(5)
    factors = np.roll(bases, -1, axis=0) @ blocks @ np.linalg.inv(bases)
    assert_allclose(log_multipliers(factors, keep_small=True), logs, atol=1e-7)
