"""Fits to phases that plain NumPy simulated."""

import json

import numpy as np
import pytest
from experiments import evolve, kuramoto, scattered
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import oscred
from oscred import distributions as dist
from oscred import models

TS = np.arange(41) / 2
TRUTH = {"coupling": 0.9, "gamma": 0.15, "omega": 1.3}
BOUNDS = {"coupling": (0, 2), "gamma": (0, 1), "omega": (0, 2)}


def family(coupling, gamma, omega):
    return models.KuramotoSakaguchi(coupling, 0.0, gamma, omega)


def phases(rng, speed=None, ts=TS, shape=300, **noise):
    speed = speed or kuramoto(0.9, 0, 1.3)
    return evolve(speed, scattered(rng, shape), ts, rng, **(noise or {"gamma": 0.15}))


def fitted(values, ts=TS):
    return oscred.fit(family, oscred.PhaseSeries(ts, values), BOUNDS)


def assert_finds(fit, truth, share=0.1):
    """Within twice the intervals, which are narrower than that share of the largest value."""
    for name, value in truth.items():
        width = np.ptp(fit.intervals[name], axis=0)
        assert np.all(abs(fit.params[name] - value) < width), fit
        assert np.all(width < 2 * share * np.max(np.abs(value))), fit
    assert fit.adequate and not fit.undetermined, fit


def test_the_truth_is_found_and_ready_to_use(rng):
    fit = fitted(phases(rng))
    assert_finds(fit, TRUTH)
    assert fit.model.gamma == fit.params["gamma"] and not fit.caveats
    assert abs(fit.simulate().coherence[-1] - (1 - 0.3 / 0.9) ** 0.5) < 0.02
    assert json.loads(json.dumps(fit.to_dict()))["params"] == fit.params
    assert "Model check passed" in str(fit)


def test_the_estimates_maximise_the_likelihood_of_poisson_kernels(rng):
    """Each oscillator is a kernel of its own here, with no Möbius map and no moments."""
    ts = np.cumsum(rng.uniform(0.2, 1.2, 7))
    points = np.exp(1j * (values := phases(rng, ts=ts, shape=70)))

    def log_likelihood(coupling, gamma, omega):
        def rates(t, z):
            h = coupling / 2 * z.mean()
            return h + (1j * omega - gamma) * z - np.conj(h) * z**2

        spans = zip(np.diff(ts), points, strict=False)
        z = np.array(
            [solve_ivp(rates, (0, t), x, rtol=1e-10, atol=1e-12).y[:, -1] for t, x in spans]
        )
        return np.log((1 - abs(z) ** 2) / (2 * np.pi * abs(points[1:] - z) ** 2)).sum()

    fit = fitted(values, ts)
    best = np.array([*fit.params.values()])
    assert_allclose(fit.log_likelihood, log_likelihood(*best), atol=1e-3)
    for step in np.diag(0.1 * np.sqrt(np.diag(fit.covariance))):
        assert max(log_likelihood(*best + step), log_likelihood(*best - step)) < fit.log_likelihood


def test_units_the_order_of_oscillators_and_whole_turns_change_nothing(rng):
    values, unit = phases(rng), 3.6e6
    other = rng.permutation(values, axis=1) + 2 * np.pi * rng.integers(-99, 99, values.shape)
    bounds = {name: (0, high / unit) for name, (_, high) in BOUNDS.items()}
    fit, same = (
        fitted(values),
        oscred.fit(family, oscred.PhaseSeries(unit * TS + 1e9, other), bounds),
    )
    for name in BOUNDS:
        assert_allclose(unit * np.array(same.intervals[name]), fit.intervals[name], atol=3e-4)


def test_missing_phases_and_uneven_times(rng):
    values, rows = phases(rng), np.delete(np.arange(41), [5, 20, 21])
    values[rng.uniform(size=values.shape) < 0.1] = values[30] = np.nan
    assert_finds(fitted(values[rows], TS[rows]), TRUTH)


def test_without_noise(rng):
    fit = fitted(phases(rng, ts=TS[:12], step=0.01), TS[:12])
    assert_allclose([*fit.params.values()], [0.9, 0, 1.3], atol=1e-5)
    assert fit.adequate and "without noise" in str(fit) and "gamma lies on its bound" in str(fit)


def test_recordings_and_parts_share_parameters(rng):
    weak, strong = (phases(rng, kuramoto(K, 0, 1.3)) for K in (0.45, 0.9))
    series = oscred.PhaseSeries(np.append(TS, TS + 21), np.vstack([weak, strong]), changes=[20.5])
    fit = oscred.fit(family, series, BOUNDS, separate=["coupling"])
    assert_finds(fit, TRUTH | {"coupling": np.array([0.45, 0.9])})
    assert [model.coupling for model in fit.models] == [*fit.params["coupling"]]
    assert not oscred.fit(family, series.parts, BOUNDS).adequate


def second_harmonic(t, x):
    return kuramoto(0.9, 0, 1.3)(t, x) + 0.3 * (np.exp(2j * x).mean() * np.exp(-2j * x)).imag


SPREAD = 1.3 + 0.15 * np.random.default_rng(0).standard_cauchy(300).clip(-20, 20)


@pytest.mark.parametrize(
    ("cause", "speed", "noise"),
    [
        ("Gaussian noise", None, {"diffusion": 0.15}),
        ("a spread of frequencies", kuramoto(0.9, 0, SPREAD), {"gamma": 0}),
        ("a spread of frequencies", kuramoto(0.9, 0, (1.3 + SPREAD) / 2), {"gamma": 0.075}),
        ("unequal noise", None, {"gamma": np.tile([0.08, 0.22], 150)}),
        ("coupling through the second harmonic", second_harmonic, {}),
        ("forces that the model lacks", kuramoto(0.9, 0.3, 1.3), {}),
    ],
)
def test_the_check_names_what_is_wrong(cause, speed, noise, rng):
    fit = fitted(phases(rng, speed, **noise))
    assert not fit.adequate and cause in fit.check.looks_like
    summary = " ".join(str(fit).split())
    assert "FAILED" in summary and cause in summary and "reset" in summary


def test_the_jitter_of_a_small_population_is_reported(rng):
    ts = 3.0 * np.arange(301)
    series = oscred.PhaseSeries(ts, phases(rng, ts=ts, shape=100, gamma=0.15, step=0.1))
    fit = oscred.fit(family, series, BOUNDS | {"omega": (0.5, 2)})
    [percent] = (float(x[:-1]) for x in " ".join(fit.caveats).split() if x.endswith("%"))
    assert (
        abs(fit.params["gamma"] / (1 + percent / 100) - 0.15) < 0.004 < fit.params["gamma"] - 0.15
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"bounds": BOUNDS | {"k": (0, 1)}}, "'k', which neither"),
        ({"bounds": {"gamma": (0, 1)}}, "no entry for the parameter 'coupling'"),
        ({"bounds": BOUNDS | {"gamma": (-1, 1)}}, "gamma"),
        ({"separate": ["k"]}, "not in `bounds`"),
        ({"given": {"gamma": [0.1]}}, "both"),
        ({"interval": 100}, "no whole interval"),
        ({"state": dist.Uniform()}, "own state"),
        ({"data": oscred.Recording(TS, np.ones((41, 3)))}, r"phases\(\)"),
        ({"data": oscred.PhaseSeries(TS, np.ones((41, 1)))}, "many oscillators"),
        ({"data": oscred.PhaseSeries(TS, np.ones((41, 4)), populations=[0, 0, 1, 1])}, "have 2"),
    ],
)
def test_mistakes_are_named(changes, words):
    arguments = {
        "model": family,
        "data": oscred.PhaseSeries(TS, np.ones((41, 3))),
        "bounds": BOUNDS,
    }
    with pytest.raises((ValueError, TypeError), match=words):
        oscred.fit(**arguments | changes)


@pytest.mark.exhaustive
def test_coverage_and_false_alarms_over_200_data_sets(rng):
    many = phases(rng, shape=(200, 300), gamma=0.15, step=0.1)
    fits = [fitted(values) for values in many.swapaxes(0, 1)]
    for name, value in TRUTH.items():
        low, high = np.transpose([fit.intervals[name] for fit in fits])
        assert 0.9 <= np.mean((low < value) & (value < high)) <= 0.99, name
    assert np.mean([not fit.adequate for fit in fits]) <= 0.08


@pytest.mark.slow
def test_the_power_of_the_check(rng):
    spread = kuramoto(0.9, 0, 1.3 + 0.15 * rng.standard_cauchy((20, 300)).clip(-20, 20))
    cases = {
        "Gaussian noise": phases(rng, shape=(20, 300), diffusion=0.15, step=0.1),
        "a spread of frequencies": phases(rng, spread, shape=(20, 300), step=0.1),
    }
    for cause, many in cases.items():
        assert sum(cause in fitted(x).check.looks_like for x in many.swapaxes(0, 1)) >= 19


@pytest.mark.slow
def test_two_populations_under_a_known_dose_of_a_stimulus(rng):
    coupling, omega = np.array([[1, 0.3], [0.6, 0.5]]), np.array([1, 1.4])

    def recording(dose):
        def speed(t, x):
            field = coupling @ np.exp(1j * x).mean(axis=1) + 2 * 0.4 * dose * (5 <= t < 8)
            return omega[:, None] + (field[:, None] * np.exp(-1j * x)).imag

        values = phases(rng, speed, shape=(2, 200)).reshape(41, 400)
        return oscred.PhaseSeries(TS, values, populations=np.repeat([0, 1], 200))

    def network(coupling, omega, gain, dose):
        model = models.KuramotoNetwork(coupling, 0.0, 0.15, omega)
        return model.with_stimulus(h=models.Pulse(5.0, 3.0, gain * dose))

    bounds = {"coupling": (np.zeros((2, 2)), 2), "omega": (np.zeros(2), 2), "gain": (-1, 1)}
    fit = oscred.fit(network, [recording(0.5), recording(1)], bounds, given={"dose": [0.5, 1]})
    assert_finds(fit, {"coupling": coupling, "omega": omega, "gain": 0.4})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "bounds"),
    [
        (models.DelayedKuramoto(1.5, 1.0, 0.1, 1.0), {"tau": (0.2, 2), "coupling": (0, 3)}),
        (models.LoadedJosephson(), {"resistance": (0.2, 3)}),
    ],
    ids=["delay", "load"],
)
def test_a_model_with_memory(model, bounds):
    method = oscred.Ensemble(300, 0, keep_phases=True)
    run = oscred.simulate(model, dist.WrappedCauchy(0.5), TS, method=method)
    fit = oscred.fit(model, oscred.PhaseSeries(TS, run.phases), bounds, starts=4)
    assert_finds(fit, {name: float(model.params[name]) for name in bounds})
