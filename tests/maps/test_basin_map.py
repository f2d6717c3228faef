import jax.numpy as jnp
import numpy as np
import pytest
import references as known
from numpy.testing import assert_allclose
from oracles import cardioid_pulse, cells, pulse, riccati, uniform_pulse

import oscred
from oscred import distributions as dist
from oscred import models


def labels(reset, axes, found, **options):
    return np.asarray(
        oscred.basin_map(models.Bistable(), reset, axes, attractors=found, **options).labels
    )


def test_attractors_of_the_bistable_model(found):
    assert [attractor.kind for attractor in found] == ["fixed point", "rotating"]
    assert_allclose([a.coherence for a in found], [0, known.R], atol=1e-10)
    assert_allclose(found[1].state.z, known.R, atol=1e-10)
    assert_allclose(found[1].frequency, known.FREQUENCY, atol=1e-10)
    assert_allclose(abs(found[1].saddle), known.R_SADDLE, atol=1e-10)
    assert_allclose(
        [a.exponent for a in found],
        [known.INCOHERENCE_EXPONENT, known.SYNCHRONY_EXPONENT],
        atol=1e-6,
    )


@pytest.mark.parametrize(
    ("reset", "n", "count"),
    [(pulse, 64, 1514), (pulse, 128, 6047), (pulse, 256, 24179), (cardioid_pulse, 64, 3177)],
)
def test_basin_counts(found, reset, n, count):
    result = oscred.basin_map(models.Bistable(), reset, cells(n), attractors=found)
    assert result.fractions == {0: count / n**2, 1: 1 - count / n**2, -1: 0}
    assert result.times.mean() < 20


@pytest.mark.parametrize(
    ("reset", "phi0", "threshold", "sides"),
    [
        (pulse, 1.6915, known.LEAST_RESET, [1, 0]),
        (pulse, np.pi, known.LEAST_RESET_AT_PI, [1, 0]),
        (pulse, np.pi, known.GREATEST_RESET_AT_PI, [0, 1]),
        (cardioid_pulse, 2.4945, known.LEAST_CARDIOID_RESET, [1, 0]),
        (cardioid_pulse, np.pi, 0.1432315, [1, 0]),
        (lambda eps, phi0: uniform_pulse(eps), 0.0, known.LEAST_UNIFORM_RESET, [1, 0]),
    ],
)
def test_thresholds(found, reset, phi0, threshold, sides):
    axes = {"eps": [threshold - 1e-7, threshold + 1e-7], "phi0": [phi0]}
    assert labels(reset, axes, found)[:, 0].tolist() == sides


def test_a_saddle_or_too_little_time_leaves_a_point_unresolved(found):
    def state(r):
        return dist.WrappedCauchy(r * np.exp(2j))

    axes = {"r": [known.R_SADDLE - 1e-4, known.R_SADDLE, known.R_SADDLE + 1e-4, known.R]}
    with pytest.warns(RuntimeWarning, match="1 of 4 points are unresolved: 1 lie on a basin bound"):
        assert labels(state, axes, found).tolist() == [0, -1, 1, 1]
    with pytest.warns(RuntimeWarning, match="2 were near none.*raise `t_max`"):
        assert labels(state, axes, found, t_max=1.0).tolist() == [-1, -1, -1, 1]


def test_a_cycle_is_one_attractor_whatever_its_phase():
    model = oscred.Model(lambda t, z, p: (1.0, 0.5 * z[1] + 0.1), gamma=0.1)
    result = oscred.basin_map(model, pulse, cells(6))
    [cycle] = result.attractors
    assert cycle.kind == "cycle" and (result.labels == 0).all()

    def coefficients(t, z, _):
        return 0.5 * z + 0.1, 1j - 0.1, -np.conj(0.5 * z + 0.1)

    period = float(cycle.period)
    path = riccati(coefficients, [1], [0.5], np.append(0, 100 + period * np.arange(65) / 64))[1:, 0]
    assert abs(path[-1] - path[0]) < 1e-7 < 0.1 < abs(path[32] - path[0])
    assert_allclose(cycle.coherence, abs(path[:-1]).mean(), atol=1e-7)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (models.Bistable(gamma=0.0), "gamma"),
        (oscred.Model(lambda t, z, p: (0.0, jnp.exp(-t)), gamma=0.1), "depend on time"),
    ],
)
def test_where_the_search_does_not_apply_it_asks_for_attractors(model, reason):
    with pytest.raises(ValueError, match=f"{reason}.*attractors="):
        oscred.basin_map(model, pulse, cells(2))


@pytest.mark.slow
def test_attractors_given_as_states_are_not_trusted_before_a_forcing_has_acted():
    def forces(t, z, p):
        h = z[1] * oscred.cis(0.8 * np.pi + 4 * abs(z[1]) ** 2)
        return 0.0, jnp.where((t > 5) & (t < 5 + p), 0, h)

    result = oscred.basin_map(
        lambda pause: oscred.Model(forces, 0.1, params=pause, edges=[5, 5 + pause]),
        dist.WrappedCauchy(known.R),
        {"pause": 10 * np.log(known.R / known.R_SADDLE) + np.array([-1e-5, 1e-5])},
        attractors=[dist.Uniform(), dist.WrappedCauchy(known.R)],
    )
    assert result.labels.tolist() == [1, 0]


@pytest.mark.slow
def test_maps_of_cut_series(found):
    def cut(eps, phi0, order):
        moments = pulse(eps, phi0).moments(4)[1:]
        return dist.Fourier(moments * (np.arange(4) < order))

    exact = oscred.basin_map(models.Bistable(), pulse, cells(64), attractors=found).labels
    axes = cells(64) | {"order": [1, 2, 3, 4]}
    labels = oscred.basin_map(models.Bistable(), cut, axes, attractors=found).labels
    assert np.abs((labels == 0).sum((0, 1)) - np.array([1732, 1562, 1519, 1490])).max() <= 2
    differing = (labels != exact[..., None]).sum((0, 1))
    assert np.abs(differing - np.array([340, 118, 57, 34])).max() <= 2
