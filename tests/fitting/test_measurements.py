"""Fits to what an instrument sees: signals, events, and mean fields."""

import numpy as np
import pytest
from experiments import evolve, kuramoto, luminescence, peak_times, scattered
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import oscred
from oscred import distributions as dist
from oscred import models

HOURS = np.arange(400.0)
CELLS = {"coupling": 0.06, "gamma": 0.01, "omega": 2 * np.pi / 24}
BOUNDS = {"coupling": (0, 1), "gamma": (0, 0.5), "omega": (0.2, 0.3)}


def family(coupling, gamma, omega):
    return models.KuramotoSakaguchi(coupling, 0.0, gamma, omega)


def cells(rng, coupling=0.06, **noise):
    speed = kuramoto(coupling, 0, CELLS["omega"])
    return evolve(speed, scattered(rng, 300), HOURS, rng, step=0.5, **noise)


def from_signals(phases, rng):
    signals = luminescence(HOURS, phases, rng, harmonic=0.2)
    return oscred.fit(family, oscred.Recording(HOURS, signals).phases((16, 36)), BOUNDS)


def test_noisy_drifting_damped_signals(rng):
    fit = from_signals(cells(rng, gamma=0.01), rng)
    assert_allclose([*fit.params.values()], [*CELLS.values()], rtol=0.1)
    assert fit.adequate and "The filter smooths" in str(fit)
    assert "model, measured like the data" in fit.plot().get_legend_handles_labels()[1]

    series = fit.data[0]
    as_if_exact = oscred.fit(family, oscred.PhaseSeries(series.ts, series.phases), BOUNDS)
    assert "smoothed phases" in as_if_exact.check.looks_like


@pytest.mark.slow
def test_times_of_peaks(rng):
    events = oscred.Events(peak_times(HOURS, cells(rng, gamma=0.01)))
    fit = oscred.fit(family, events.phases(), BOUNDS)
    assert_allclose([*fit.params.values()], [*CELLS.values()], rtol=0.1)
    assert fit.adequate


@pytest.mark.slow
def test_the_filter_does_not_hide_gaussian_noise(rng):
    check = from_signals(cells(rng, diffusion=0.01), rng).check
    assert check.looks_like == ("another coherence", "Gaussian noise"), check


@pytest.mark.slow
def test_coupling_that_is_faster_than_the_filter_is_doubted(rng):
    fit = from_signals(cells(rng, 0.15, gamma=0.02), rng)
    low, high = fit.intervals["coupling"]
    assert low < 0.15 < high
    assert "coupling" in fit.caveats[-1] and "may be off by more than 10%" in fit.caveats[-1]


TS = np.linspace(0, 40, 200)
RATES = {"coupling": (0, 2), "gamma": (0, 1)}


def of_coherence(values):
    return oscred.fit(models.KuramotoSakaguchi(), oscred.MeanField(TS, coherence=values), RATES)


def test_a_transient_fixes_both_rates(rng):
    """|Z₁|² is logistic."""
    exact = (2 / 3 / (1 + (2 / 3 / 0.1**2 - 1) * np.exp(-0.6 * TS))) ** 0.5
    fit = of_coherence(exact + 0.01 * rng.standard_normal(200))
    assert_allclose([*fit.params.values()], [0.9, 0.15], rtol=0.05)
    assert fit.adequate and not fit.undetermined and "cannot tell noise" in str(fit)
    assert "passed" in fit.plot().get_title()


def test_a_steady_coherence_fixes_only_their_ratio(rng):
    fit = of_coherence((2 / 3) ** 0.5 + 0.01 * rng.standard_normal(200))
    assert fit.undetermined == ("coupling", "gamma") and "only gamma/coupling" in str(fit)
    assert_allclose(fit.combinations["gamma/coupling"], 1 / 6, rtol=0.02)


def test_a_mean_field_that_the_model_cannot_follow(rng):
    fit = of_coherence(0.6 + 0.2 * np.sin(TS / 2) + 0.01 * rng.standard_normal(200))
    assert fit.check.looks_like == ("another trajectory",) and "FAILED" in str(fit)


@pytest.mark.slow
def test_a_firing_rate(rng):
    def rates(t, x):
        return 1 / np.pi + 2 * x[0] * x[1], x[1] ** 2 - 3 + 15 * x[0] - (np.pi * x[0]) ** 2

    rate = solve_ivp(rates, (0, 10), [0.7, -0.2], t_eval=TS / 4, rtol=1e-9, atol=1e-9).y[0]
    field = oscred.MeanField(TS / 4, rate=rate + 0.02 * rng.standard_normal(200))
    fit = oscred.fit(models.QIF, field, {"eta": (-10, 5), "delta": (0.1, 3), "coupling": (0, 30)})
    assert_allclose([*fit.params.values()], [-3, 1, 15], rtol=0.1)


@pytest.mark.slow
def test_the_start_of_a_mean_field_may_lie_off_the_manifold(rng):
    def state(share):
        return oscred.reset(dist.Uniform(), share, dist.Delta(0.0))

    start = np.append(np.zeros(1500), np.linspace(0, 2 * np.pi, 3500, endpoint=False))
    phases = evolve(kuramoto(0.5, 0, 1.3), start, TS / 2, rng, gamma=0.1)
    field = oscred.MeanField(TS / 2, z1=np.exp(1j * phases).mean(axis=1))
    fit = oscred.fit(family, field, RATES | {"omega": (0, 2), "share": (0, 1)}, state=state)
    assert_allclose([*fit.params.values()], [0.5, 0.1, 1.3, 0.3], rtol=0.1)
