"""Multiplying every rate by s and dividing every time by s changes nothing else."""

import jax.numpy as jnp
import numpy as np
import pytest
import references as known
from numpy.testing import assert_allclose
from oracles import BOUNDS, cells, pulse

import oscred
from oscred import distributions as dist
from oscred import models

UNITS = [1e-6, 1e-3, 750, 1e6]


def bistable(s, gamma=0.1):
    def forces(t, z, s):
        return 0.0, s * z[1] * jnp.exp(1j * (0.8 * np.pi + 4 * abs(z[1]) ** 2))

    return oscred.Model(forces, gamma * s, params=float(s))


def forced(s):
    return models.ForcedKuramoto(5 * s, s, 2 * s, s)


@pytest.mark.parametrize("s", UNITS)
def test_a_cycle_scales(s):
    [cycle], [plain] = oscred.find_attractors(forced(s)), oscred.find_attractors(forced(1.0))
    assert_allclose(cycle.period * s, 3.65938419, atol=1e-8)
    assert_allclose([cycle.exponent / s, cycle.frequency / s], [plain.exponent, plain.frequency])


@pytest.mark.parametrize("s", UNITS)
def test_a_map_keeps_its_labels(s):
    basins = oscred.basin_map(bistable(s), pulse, cells(64))
    assert basins.fractions == {0: 1514 / 4096, 1: 2582 / 4096, -1: 0}
    assert [attractor.kind for attractor in basins.attractors] == ["fixed point", "rotating"]
    assert_allclose(
        [a.exponent / s for a in basins.attractors],
        [known.INCOHERENCE_EXPONENT, known.SYNCHRONY_EXPONENT],
        atol=1e-6,
    )
    assert_allclose(basins.attractors[1].frequency / s, known.FREQUENCY, atol=1e-9)
    assert basins.times.mean() * s < 20


@pytest.mark.parametrize("s", UNITS)
def test_a_spectrum_scales_with_its_default_times(s):
    spectrum = oscred.lyapunov(bistable(s), dist.WrappedCauchy(0.9))
    assert_allclose(spectrum.exponents / s, [0, known.SYNCHRONY_EXPONENT], atol=1e-6)


@pytest.mark.parametrize("s", [1e-6, 1e6])
def test_default_steps_scale(s):
    state, ts = dist.WrappedCauchy(0.9), np.array([0, 2.0])

    def noisy(s):
        return oscred.simulate(bistable(s).with_noise(0, omega=0.3 * s**0.5), state, ts / s)

    assert_allclose(noisy(s).moment(1), noisy(1).moment(1), atol=1e-8)
    run = oscred.simulate(bistable(s), state, ts / s, method=oscred.Ensemble(2000, 0))
    assert_allclose(run.method.dt * s, 0.02)
    assert_allclose(run.coherence[-1], known.R, atol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("s", [1e-6, 1e6])
def test_searches_and_responses_do_not_change(s):
    best = oscred.minimal_reset(bistable(s), pulse, BOUNDS, "eps")
    assert_allclose(best.cost, known.LEAST_RESET, atol=3e-6)

    def shifts(s):
        return oscred.phase_response(bistable(s), lambda x: oscred.reset(x, 0.05, dist.Delta(0.0)))

    assert_allclose(shifts(s).shifts, shifts(1).shifts, atol=1e-6)


@pytest.mark.slow
def test_noise_far_weaker_than_the_coupling():
    model = models.KuramotoSakaguchi(1.0, gamma=1e-5)
    basins = oscred.basin_map(model, lambda r: dist.Cardioid(r, 0.0), {"r": [0.01, 0.4]})
    assert_allclose(basins.attractors[0].coherence, np.sqrt(1 - 2e-5), atol=1e-10)
    assert basins.labels.tolist() == [0, 0]


@pytest.mark.slow
def test_noise_too_weak_to_wait_for_is_named_as_the_cause():
    def clusters(eps):
        return oscred.reset(dist.Delta(0.0), eps, dist.Delta(np.pi))

    model = models.KuramotoSakaguchi(-1.0, gamma=1e-5)
    with pytest.warns(RuntimeWarning, match="several 1/γ"):
        assert oscred.basin_map(model, clusters, {"eps": [0.5]}, t_max=1e3).labels.tolist() == [-1]
