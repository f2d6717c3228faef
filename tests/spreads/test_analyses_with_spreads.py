"""Attractors, maps, diagrams and searches under a spread, against classic results."""

import jax
import numpy as np
import pytest
import references as known
from numpy.testing import assert_allclose
from oracles import TAU
from scipy import optimize, special

import oscred
from oscred import distributions as dist
from oscred import models, spreads

MODEL = models.Bistable(gamma=0.05).with_spread(spreads.Normal(0.2))


def kuramoto(coupling, gamma=0.0, sigma=1.0):
    return models.KuramotoSakaguchi(coupling, 0.0, gamma).with_spread(spreads.Normal(sigma))


def gaussian_r(coupling):
    """The root of r = Kr ∫ cos²φ·g(Kr sin φ) dφ, whose integral is a sum of Bessel functions."""

    def excess(r):
        x = (coupling * r) ** 2 / 4
        return coupling * np.sqrt(np.pi / 8) * (special.i0e(x) + special.i1e(x)) - 1

    return optimize.brentq(excess, 1e-6, 1, xtol=1e-14)


def pulse_on(attractor):
    return lambda eps, phi0: oscred.reset(attractor.state, eps, dist.Delta(phi0))


def test_attractors_their_files_and_their_basins(tmp_path):
    incoherence, synchrony = oscred.find_attractors(MODEL)
    assert incoherence.coherence == 0 and synchrony.kind == "rotating"
    found = synchrony.coherence, synchrony.frequency, abs(synchrony.saddle)
    expected = known.SPREAD_R, known.SPREAD_FREQUENCY, known.SPREAD_R_SADDLE
    assert_allclose(found, expected, atol=1e-6)
    assert synchrony.truncation_error == MODEL.spread.error and synchrony.transverse is None

    synchrony.save(tmp_path / "synchrony.nc")
    loaded = oscred.load(tmp_path / "synchrony.nc")
    run = oscred.simulate(MODEL, loaded.state, [0, 0.3, 2])
    assert_allclose(run.coherence, synchrony.coherence, atol=1e-8)

    axes = {"eps": known.SPREAD_LEAST_RESET + np.array([-1e-4, 1e-4]), "phi0": [1.77, 0.0]}
    assert oscred.basin_map(MODEL, pulse_on(loaded), axes).labels.tolist() == [[1, 1], [0, 1]]


@pytest.mark.slow
def test_the_cheapest_reset_switches_single_oscillators():
    pulse, bounds = pulse_on(oscred.find_attractors(MODEL)[-1]), {"eps": (0, 0.5), "phi0": (0, TAU)}
    best = oscred.minimal_reset(MODEL, pulse, bounds, "eps", starts=1)
    assert best.verified and abs(best.cost - known.SPREAD_LEAST_RESET) < 5e-5
    assert abs(best.params["phi0"] - known.SPREAD_BEST_PHASE) < 5e-3
    sizes, finite = (
        {"eps": best.cost + np.array([-0.025, 0.025])},
        oscred.Ensemble(5000, 0, dt=0.05),
    )
    scan = oscred.scan(MODEL, lambda eps: pulse(eps, 1.77), sizes, 80.0, method=finite, trials=4)
    assert scan.labels.tolist() == [[1] * 4, [0] * 4]


@pytest.mark.slow
def test_kuramotos_model_with_gaussian_frequencies():
    [incoherence] = oscred.find_attractors(kuramoto(1.0))
    assert abs(incoherence.exponent - known.GAUSSIAN_EXPONENT) < 1e-7

    def coherence(sigma):
        return oscred.find_attractors(kuramoto(2.5, sigma=sigma))[-1].coherence

    r, slope = jax.value_and_grad(coherence)(1.0)
    assert abs(r - known.GAUSSIAN_R) < 1e-9
    assert abs(slope - (gaussian_r(2.5 / 1.0001) - gaussian_r(2.5 / 0.9999)) / 2e-4) < 1e-6
    spectrum = oscred.lyapunov(kuramoto(1.0), dist.Uniform(), 30.0, transient=30.0, count=2)
    assert_allclose(spectrum.exponents, known.GAUSSIAN_EXPONENT, atol=1e-6)
    assert np.isnan(spectrum.transverse)


@pytest.mark.parametrize("gamma", known.GAUSSIAN_ONSETS)
def test_the_onset_of_synchrony(gamma):
    bounds = {"coupling": (0.5, 3.0)}
    diagram = oscred.bifurcations(lambda coupling: kuramoto(coupling, gamma), bounds, cycles=False)
    [onset], (_, synchrony) = diagram.points, diagram.branches
    assert abs(onset.params["coupling"] - known.GAUSSIAN_ONSETS[gamma]) < 1e-8
    if gamma == 0:
        rows = synchrony.coherence > 0.05
        expected = [*map(gaussian_r, synchrony.params["coupling"][rows])]
        assert_allclose(synchrony.coherence[rows], expected, atol=1e-7)


@pytest.mark.slow
def test_the_folds_of_neurons_with_gaussian_currents():
    def cells(eta):
        return models.QIF(eta, delta=0.0).with_spread(spreads.Normal(1.0))

    diagram = oscred.bifurcations(cells, {"eta": (-7.0, -1.0)}, cycles=False)
    folds = sorted((x.params["eta"], float(x.mean["rate"])) for x in diagram.points)
    assert_allclose(folds, known.GAUSSIAN_QIF_FOLDS, atol=1e-6)


@pytest.mark.slow
def test_uniform_frequencies_lock_all_at_once():
    def uniform(coupling):
        return models.KuramotoSakaguchi(coupling, 0.0, 0.0).with_spread(spreads.Uniform(1.0))

    def excess(r, coupling):
        edge = 1 / (coupling * r)
        return (np.sqrt(1 - edge**2) + np.arcsin(edge) / edge) / 2 - r

    onset = 4 / np.pi
    found = [oscred.find_attractors(uniform(x), starts=8) for x in (1, onset + 0.02, 1.5)]
    [below], [above], [locked] = found
    assert below.coherence == 0 and abs(locked.coherence - known.UNIFORM_R) < 1e-6
    assert abs(above.coherence - optimize.brentq(excess, np.pi / 4, 1, (onset + 0.02,))) < 1e-6


@pytest.mark.slow
def test_a_cauchy_spread_in_a_mixture_acts_like_noise_with_a_delay_too():
    halves = spreads.Mixture([0.5, 0.5], [spreads.Cauchy(0.1)] * 2)
    model = models.DelayedKuramoto(gamma=0.0).with_spread(halves)
    _, fast, slow = oscred.find_attractors(model, starts=32)
    assert_allclose([fast.coherence, slow.coherence], [known.FAST_R, known.SLOW_R], atol=1e-6)
    assert_allclose(oscred.simulate(model, slow.state, [0, 3]).coherence, known.SLOW_R, atol=1e-6)


@pytest.mark.slow
def test_a_study_with_a_spread():
    study = oscred.Study("""
        format_version = 1
        model = { name = "bistable", gamma = 0.05 }
        spread = { name = "normal", sigma = "sigma" }
        state = { name = "attractor" }
        reset = { fraction = "eps", to = { name = "delta", phase = 1.77 } }
        axes = { sigma = [0.2, 0.4], eps = [0.05, 0.1025, 0.1027] }
    """)
    assert study.basin_map().labels.tolist() == [[1, 1, 0], [1, 0, 0]]
