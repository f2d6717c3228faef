"""Fits with a spread, Gaussian noise, a common drift and errors, to plain NumPy's data."""

import numpy as np
import pytest
from experiments import evolve, kuramoto, luminescence, peak_times, tissue
from numpy.testing import assert_allclose
from scipy import special, stats

import oscred
from oscred import models, spreads
from oscred.fitting.kalman import _filter
from oscred.numerics import _voigt

HOURS, OMEGA = np.arange(190.0), 2 * np.pi / 24
TRUTH = {"coupling": 0.06, "omega": OMEGA, "sigma": 0.015, "diffusion": 0.003}
BOUNDS = {"coupling": (0, 0.5), "omega": (0.15, 0.4), "sigma": (0, 0.1), "diffusion": (0, 0.05)}


def family(coupling, omega, sigma, diffusion, gamma=0.0):
    plain = models.KuramotoSakaguchi(coupling, 0.0, gamma, omega)
    return plain.with_spread(spreads.Normal(sigma)).with_diffusion(diffusion)


def cells(rng, ts=HOURS, count=300, coupling=0.06, start=1.3, **options):
    return tissue(rng, ts, count, coupling, 0.015, 0.003, start=start, **options)


def series_of(phases, rng, ts=HOURS, **options):
    signals = luminescence(ts, phases, rng, 0.1, harmonic=0.2)
    return oscred.Recording(ts, signals).phases(**options)


def assert_finds(fit, truth=TRUTH, share=0.3):
    """Within one and a half times the intervals, which are narrower than that share."""
    for name, value in truth.items():
        width = np.ptp(fit.intervals[name], axis=0) / 2
        assert np.all(abs(fit.params[name] - value) < 1.5 * width), fit
        assert np.all(width < share * np.max(np.abs(value))), fit
    assert fit.adequate and not fit.undetermined, fit


def test_signals_give_the_truth_and_a_free_run_that_follows_them(rng, tmp_path):
    series = series_of(cells(rng), rng)
    fit = oscred.fit(family, series, BOUNDS)
    assert_finds(fit)
    assert abs(fit.simulate().coherence - series.coherence).max() < 0.06
    assert str(fit).startswith(str(series.summary())) and fit.model.diffusion > 0
    fit.save(tmp_path / "fit.nc")
    assert str(loaded := oscred.load(tmp_path / "fit.nc")) == str(fit)
    assert "passed" in loaded.plot().get_title()


def test_the_free_run_gives_each_oscillator_its_own_frequency(rng):
    """These start apart and meet, which only their own frequencies can foretell."""
    own = rng.normal(0, 0.015, 300)
    speed = kuramoto(0, omega=OMEGA + own)
    series = series_of(evolve(speed, -140 * own, HOURS, rng, diffusion=1e-4, step=1), rng)
    fit = oscred.fit(family, series, BOUNDS)
    assert series.coherence[0] < 0.4 and series.coherence.max() > 0.95
    assert abs(fit.simulate().coherence - series.coherence).max() < 0.08


@pytest.mark.parametrize("kind", ["five cycles", "peaks", "noisy phases", "other units"])
def test_other_measurements(kind, rng):
    phases, unit = cells(rng), 3600.0 if kind == "other units" else 1.0
    if kind == "five cycles":
        series = series_of(phases[:120], rng, HOURS[:120])
    elif kind == "peaks":
        series = oscred.Events(peak_times(HOURS, phases)).phases()
    elif kind == "noisy phases":
        seen = phases[::6] + 0.15 * rng.standard_normal(phases[::6].shape)
        series = oscred.PhaseSeries(
            HOURS[::6], np.where(rng.random(seen.shape) < 0.1, np.nan, seen)
        )
    else:
        signals = 1e-9 * luminescence(HOURS, phases, rng, 0.1)
        series = oscred.Recording(unit * HOURS + 1e9, signals).phases(ends=True)
    fit = oscred.fit(family, series, {k: np.divide(x, unit).tolist() for k, x in BOUNDS.items()})
    assert_finds(fit, {name: x / unit for name, x in TRUTH.items()}, share=0.4)


def test_the_filter_gives_the_likelihood_of_the_linear_equation(rng):
    """Against the joint Gaussian density of all readings, on a grid 40 times as fine."""
    intervals, steps, step, fine = 4, 6, 0.5, 40
    slopes, speeds = rng.uniform(-0.3, 0.05, (2, steps, intervals, 1))
    weights = rng.dirichlet(np.ones(steps + 1), intervals).T[..., None]
    noise, spread, errors, offsets = 0.02, 0.01, rng.uniform(0, 0.01, 4), rng.normal(0, 0.3, 4)

    # δ as a linear function of 1, δ(0), ν and every increment of the noise.
    size, h = intervals * steps * fine, step / fine
    deviation, readings = np.eye(3 + size)[1], np.zeros((intervals, 3 + size))
    for k in range(intervals):
        readings[k] += weights[0, k] * deviation
        for n in range(steps * fine):
            push = np.zeros(3 + size)
            push[[0, 2, 3 + k * steps * fine + n]] = speeds[n // fine, k, 0] * h, h, h**0.5
            growth = np.exp(slopes[n // fine, k] * h / 2)
            deviation = growth * (growth * deviation + push)
            if (n + 1) % fine == 0:
                readings[k] += weights[(n + 1) // fine, k] * deviation
    covariance = (readings * [0, 1e6, spread, *[noise] * size]) @ readings.T + np.diag(errors)
    joint = stats.multivariate_normal(readings[:, 0], covariance).logpdf(offsets)
    expected = joint - stats.norm(readings[0, 0], covariance[0, 0] ** 0.5).logpdf(offsets[0])

    is_first, zeros = np.arange(intervals)[:, None] == 0, np.zeros((intervals, 1))
    found = _filter.predictions(
        _filter.transitions(slopes, speeds, zeros + step, weights),
        _filter.Variances(np.array(noise), None, np.array(spread), np.array(0.0), errors[:, None]),
        _filter.Measured(offsets[:, None], is_first, ~is_first, zeros, zeros),
    )
    assert_allclose(found.log_density[1:].sum(), expected, rtol=0.003)


@pytest.mark.parametrize(("deviation", "width"), [(0.1, 0.001), (0.1, 0.05), (0.01, 0.05)])
def test_the_voigt_distribution_against_scipy(deviation, width):
    x, h = np.linspace(-0.5, 0.5, 41), 1e-4

    def log_density(x):
        return np.log(special.voigt_profile(x, deviation, width) + width / (12 * np.pi))

    found = _voigt.log_density(x, np.array(deviation**2), np.array(width))
    below, at, above = (log_density(x + shift) for shift in (-h, 0, h))
    assert_allclose(found.value, at, atol=1e-5)
    assert_allclose(found.slope, (below - above) / (2 * h), atol=1e-3)
    assert_allclose(found.curvature, (2 * at - below - above) / h**2, atol=0.02)
    rng = np.random.default_rng(0)
    sample = rng.normal(0, deviation, 10**6) + width * rng.standard_cauchy(10**6)
    shares = np.searchsorted(np.sort(sample), x) / 10**6
    assert_allclose(_voigt.share_below(x, deviation, width), shares, atol=0.01)


def test_no_density_exceeds_that_of_the_circle_however_wide_the_jumps():
    found = _voigt.log_density(np.zeros(3), np.ones(3), np.array([1e2, 1e4, 1e8]))
    assert_allclose(found.value, -np.log(2 * np.pi), atol=0.02)


def test_a_free_run_that_misses_the_coherence_or_the_period_fails_the_check(rng):
    series = series_of(cells(rng), rng)
    weak = oscred.fit(family, series, BOUNDS | {"coupling": (0, 0.005)})
    assert "another coherence" in weak.check.looks_like and "the data 0.9" in weak.check.message
    slow = oscred.fit(family, series, BOUNDS | {"omega": (0.15, 0.24)})
    assert slow.check.looks_like == ("another period",)
    assert_allclose(slow.check.statistics["period"], OMEGA / 0.24 - 1, atol=0.025)


def test_too_little_to_show_a_wrong_model_is_no_pass(rng):
    check = oscred.fit(family, series_of(cells(rng, count=8, start=0.3), rng), BOUNDS).check
    assert not check.passed and not check.looks_like and "COULD NOT TELL" in check.message


def test_five_cycles_of_cauchy_noise_get_an_estimate_and_a_check(rng):
    phases = tissue(rng, HOURS[:120], 300, 0.03, 0, 0, gamma=0.003, start=1.2)
    bounds = {"coupling": (0, 0.5), "gamma": (0, 0.05), "omega": (0.15, 0.4)}
    fit = oscred.fit(models.KuramotoSakaguchi(), series_of(phases, rng, HOURS[:120]), bounds)
    assert_allclose([*fit.params.values()], [0.03, 0.003, OMEGA], rtol=0.2)
    assert fit.adequate and "may be off by 15%" in " ".join(fit.caveats)


def test_the_comparison_keeps_what_is_there_and_drops_the_rest(rng):
    bounds, optional = BOUNDS | {"gamma": (0, 0.05)}, ["coupling", "sigma", "diffusion", "gamma"]
    coupled = oscred.compare_models(family, series_of(cells(rng), rng), bounds, optional)
    assert coupled.dropped == ("gamma",) and coupled.ingredients["coupling"].gain > 100
    wells = tissue(rng, HOURS[:120], 96, 0, 0.004, 0.0002, start=0.1, drift=0.03)
    apart = oscred.compare_models(family, series_of(wells, rng, HOURS[:120]), bounds, optional)
    assert {"coupling", "gamma"} <= {*apart.dropped} and "sigma" not in apart.dropped
    assert apart.intervals["coupling"][1] < 0.02 and "dropped" in str(apart)


def test_a_disturbed_first_cycle_is_no_coupling(rng):
    wells = np.unwrap(tissue(rng, HOURS[:120], 300, 0, 0.002, 0.0001, start=0.1), axis=0)
    wells += rng.normal(0, 0.4, 300) * np.exp(-HOURS[:120, None] / 8)
    found = oscred.compare_models(family, series_of(wells, rng, HOURS[:120]), BOUNDS, "coupling")
    assert found.dropped == ("coupling",)


@pytest.mark.slow
def test_two_populations_and_a_pulse_whose_time_is_fitted(rng):
    coupling, own = np.array([[0.05, 0.02], [0.0, 0.04]]), rng.normal(0, 0.01, (2, 200))

    def speed(t, x):
        field = coupling @ np.exp(1j * x).mean(axis=1) + 0.3j * (90 <= t < 92)
        return OMEGA + own + (field[:, None] * np.exp(-1j * x)).imag

    def network(coupling, omega, sigma, diffusion, start, amplitude):
        model = models.KuramotoNetwork(coupling, 0.0, 0.0, omega)
        model = model.with_spread(spreads.Normal(sigma)).with_diffusion(diffusion)
        return model.with_stimulus(h=models.Pulse(start, 2.0, 0.5j * amplitude))

    first = rng.normal([[0], [1.5]], 1.2, (2, 200))
    phases = evolve(speed, first, HOURS[::2], rng, diffusion=0.003, step=0.25).reshape(-1, 400)
    series = oscred.PhaseSeries(HOURS[::2], phases, populations=np.repeat([0, 1], 200))
    more = {"coupling": (np.full((2, 2), -0.1), 0.2), "start": (89, 91.5), "amplitude": (0, 1)}
    truth = {"coupling": coupling, "sigma": 0.01, "start": 90, "amplitude": 0.3}
    assert_finds(oscred.fit(network, series, BOUNDS | more), TRUTH | truth)


@pytest.mark.slow
def test_a_uniform_spread_counts_by_its_variance(rng):
    def uniform(coupling, omega, width, diffusion):
        plain = models.KuramotoSakaguchi(coupling, 0.0, 0.0, omega)
        return plain.with_spread(spreads.Uniform(width)).with_diffusion(diffusion)

    speed = kuramoto(0.03, omega=OMEGA + rng.uniform(-0.02, 0.02, 300))
    series = series_of(evolve(speed, rng.normal(0, 1, 300), HOURS, rng, 0, 0.002, 0.5), rng)
    bounds = {k: x for k, x in BOUNDS.items() if k != "sigma"} | {"width": (0, 0.1)}
    assert_finds(oscred.fit(uniform, series, bounds), {"coupling": 0.03, "width": 0.02})


@pytest.mark.slow
def test_a_mean_field_under_gaussian_noise(rng):
    """Without coupling |Z₁| = exp(−Dt)."""
    ts = np.linspace(0, 10, 100)
    field = oscred.MeanField(ts, coherence=0.9 * np.exp(-0.2 * ts) + rng.normal(0, 0.005, 100))
    free = models.KuramotoSakaguchi(0.0, 0.0, 0.0).with_diffusion(0.1)
    assert_finds(oscred.fit(free, field, {"diffusion": (0.05, 1)}), {"diffusion": 0.2})


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (models.KuramotoSakaguchi().with_spread(spreads.Cauchy(0.1)), "Cauchy spread has none"),
        (models.DelayedKuramoto().with_diffusion(0.1), "delays or auxiliary"),
        (models.QIF().with_diffusion(0.1), "neurons"),
    ],
)
def test_models_that_the_filter_cannot_follow_are_refused(model, words, rng):
    series = oscred.PhaseSeries(HOURS[:9], rng.normal(size=(9, 20)))
    with pytest.raises(ValueError, match=words):
        oscred.fit(model, series, {"coupling": (0, 1)})


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"optional": ["k"]}, "not in `bounds`"),
        ({"optional": ["omega"]}, "must include 0"),
        ({"data": oscred.MeanField(HOURS, coherence=0 * HOURS)}, "MeanField"),
    ],
)
def test_mistakes_in_a_comparison_are_named(changes, words, rng):
    series = oscred.PhaseSeries(HOURS[:9], rng.normal(size=(9, 20)))
    arguments = {"model": family, "data": series, "bounds": BOUNDS, "optional": ["sigma"]}
    with pytest.raises(ValueError, match=words):
        oscred.compare_models(**arguments | changes)


@pytest.mark.slow
def test_a_repulsion_does_not_stand_in_for_the_spread_of_separate_wells(rng):
    def lagging(coupling, alpha, omega, sigma, diffusion):
        plain = models.KuramotoSakaguchi(coupling, alpha, 0.0, omega)
        return plain.with_spread(spreads.Normal(sigma)).with_diffusion(diffusion)

    bounds, optional = BOUNDS | {"alpha": (-np.pi, np.pi)}, ["coupling", "alpha", "sigma"]
    wells = (tissue(rng, HOURS[:120], 96, 0, 0.003, 0.0002, start=0.1) for _ in range(20))
    found = [
        oscred.compare_models(lagging, series_of(x, rng, HOURS[:120]), bounds, optional)
        for x in wells
    ]
    assert sum("coupling" not in x.dropped for x in found) <= 1
