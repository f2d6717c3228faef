"""Every analysis on a second kind of model: a chain of moments under Gaussian noise."""

import jax
import numpy as np
import pytest
import references as known
from numpy.testing import assert_allclose
from oracles import TAU, bistable, fourier_modes, noisy_bistable_moments
from scipy import integrate, optimize, special

import oscred
from oscred import distributions as dist
from oscred import models
from oscred.dynamics._system import System

NOISY = models.Bistable(gamma=0.0).with_diffusion(0.1)
MOMENTS = noisy_bistable_moments(known.NOISY_R, known.NOISY_FREQUENCY, count=40)
SHORT = oscred.Hierarchy(32)


def pulse(eps, phi0):
    return oscred.reset(dist.Fourier(MOMENTS), eps, dist.Delta(phi0))


def kuramoto(coupling, diffusion=0.2):
    return models.KuramotoSakaguchi(coupling, 0.0, 0.0, 0.0).with_diffusion(diffusion)


def test_the_attractors_hold_all_their_moments(tmp_path):
    incoherence, synchrony = oscred.find_attractors(NOISY)
    assert incoherence.coherence == 0 and synchrony.kind == "rotating"
    assert abs(synchrony.coherence - known.NOISY_R) < 1e-9
    assert abs(synchrony.frequency - known.NOISY_FREQUENCY) < 1e-9
    assert abs(abs(synchrony.saddle) - known.NOISY_R_SADDLE) < 1e-7
    assert synchrony.truncation_error < 1e-6 and synchrony.transverse is None
    synchrony.save(tmp_path / "synchrony.nc")
    for attractor in synchrony, oscred.load(tmp_path / "synchrony.nc"):
        assert_allclose(attractor.state.moments(20)[1:], MOMENTS[:20], atol=1e-8)
    run = oscred.simulate(NOISY, oscred.reset(synchrony.state, 0.3, dist.Delta(2.0)), [0, 2])
    assert abs(run.moment(1)[-1] - known.NOISY_Z1_AFTER_RESET) < 1e-7


@pytest.mark.slow
def test_the_noise_of_a_method_acts_like_that_of_a_model_and_has_a_gradient():
    def coherence(diffusion):
        method = oscred.Hierarchy(noise=oscred.GaussianNoise(diffusion))
        plain = models.KuramotoSakaguchi(1.0, 0.0, 0.0, 0.0)
        return oscred.find_attractors(plain, method=method, starts=16)[-1].coherence

    r, slope = jax.value_and_grad(coherence)(0.2)
    assert abs(r - known.NOISY_KURAMOTO_R) < 1e-9
    # r = f(κ) with κ = r/D and f = I₁/I₀, whose derivative is 1 − f/κ − f².
    steepness = 1 - 0.2 - r**2
    assert_allclose(slope, -steepness * r / 0.2**2 / (1 - steepness / 0.2), rtol=1e-7)


def test_a_map_has_its_boundary_where_fourier_modes_put_it():
    axes = {"eps": known.NOISY_LEAST_RESET + np.array([-2e-4, 2e-4]), "phi0": [1.91, 0.0]}
    assert oscred.basin_map(NOISY, pulse, axes, method=SHORT).labels.tolist() == [[1, 1], [0, 1]]


def test_synchrony_is_born_at_twice_the_diffusion():
    diagram = oscred.bifurcations(kuramoto, {"coupling": (0.1, 1.2)}, include=[1.0], cycles=False)
    [onset] = diagram.points
    assert onset.kind == "branch" and abs(onset.params["coupling"] - 0.4) < 1e-8
    incoherence, synchrony = diagram.at(1.0)
    assert synchrony.stable and not incoherence.stable
    assert abs(synchrony.coherence - known.NOISY_KURAMOTO_R) < 1e-9
    r, coupling = diagram.branches[1].coherence, diagram.branches[1].params["coupling"]
    assert_allclose(special.i1e(coupling * r / 0.2) / special.i0e(coupling * r / 0.2), r, atol=1e-7)


@pytest.mark.slow
def test_the_cheapest_reset():
    bounds = {"eps": (0, 0.5), "phi0": (0, TAU)}
    best = oscred.minimal_reset(NOISY, pulse, bounds, "eps", starts=1, method=SHORT, rtol=1e-8)
    assert best.verified and abs(best.cost - known.NOISY_LEAST_RESET) < 5e-5
    assert abs(best.params["phi0"] - known.NOISY_BEST_PHASE) < 5e-3


@pytest.mark.slow
def test_the_cheapest_waveform_lies_on_the_boundary_for_fourier_modes_too():
    """h = 2|Z₁|²Z₁ is bistable under noise so strong that sixteen moments hold it."""
    model = oscred.Model(lambda t, z, p: (0.0, 2 * abs(z[1]) ** 2 * z[1]), 0.0).with_diffusion(0.5)
    state = dist.VonMises(6.0, 0.0)
    best = oscred.optimal_stimulus(model, state, 1.0, real=True, starts=4, pieces=4, tolerance=0.02)

    def after(moments, u, duration):
        def coefficients(t, z1, z2):
            h = 2 * abs(z1) ** 2 * z1 + u
            return h, 0, -np.conj(h)

        return fourier_modes(coefficients, moments, duration, 0.5)

    def final_coherence(scale):
        moments = special.ive(np.arange(1, 25), 6.0) / special.ive(0, 6.0) + 0j
        for u in scale * np.asarray(best.waveform.values):
            moments = after(moments, u, 0.25)
        return abs(after(moments, 0, 25.0)[0])

    assert best.verified and final_coherence(1.001) < 0.1 and final_coherence(0.999) > 0.85


def test_noise_in_the_voltage_of_neurons():
    cells = models.Neurons(lambda t, z, p: (-1.0, 0.0), delta=0.0).with_diffusion(0.5)
    start = cells.state(0.1, -1.0)
    run = oscred.simulate(cells, start, [0, 20], method=oscred.Hierarchy(96))  # 80 is off by 1e-10
    assert abs(run.rate[-1] - known.NOISY_FIRING_RATE) < 1e-10
    many = oscred.simulate(cells, start, [0, 6], method=oscred.Ensemble(20_000, 0))
    assert abs(many.moment(1)[-1] - run.moment(1)[-1]) < 0.015


def firing_rate(current, diffusion):
    """That of uncoupled neurons, from their mean time of first passage."""
    integral = integrate.quad(lambda x: np.exp(-current * x**2 - diffusion**2 * x**6 / 12), 0, 9)
    return 1 / (2 * np.sqrt(np.pi) * integral[0])


@pytest.mark.slow
def test_noisy_neurons_have_the_self_consistent_rates_of_first_passage():
    cells = models.QIF(eta=-2.55, delta=0.0, coupling=10.0).with_diffusion(2.0)
    found = oscred.find_attractors(cells, starts=8)
    rates = [
        optimize.brentq(lambda r: firing_rate(10 * r - 2.55, 2.0) - r, *bracket)
        for bracket in ((0.0, 0.15), (0.4, 2.0))
    ]
    assert_allclose(sorted(cells.outputs(x.state)["rate"] for x in found), rates, atol=1e-7)
    with pytest.raises(ValueError, match="`minimal_reset` can find the best of a family"):
        oscred.optimal_stimulus(cells, found[0].state, 2.0, attractors=found, target=1)


@pytest.mark.slow
def test_the_implicit_solver_of_neurons_has_the_gradient_of_their_rate():
    def cells(diffusion):
        return models.Neurons(lambda t, z, p: (1.0, 0.0), delta=0.0).with_diffusion(diffusion)

    def rate(diffusion):
        method = oscred.Hierarchy(48)
        return oscred.simulate(cells(diffusion), dist.Uniform(), [0, 16], method=method).rate[-1]

    value, slope = jax.value_and_grad(rate)(2.0)
    assert abs(value - firing_rate(1.0, 2.0)) < 1e-5
    assert abs(slope - (firing_rate(1.0, 2.001) - firing_rate(1.0, 1.999)) / 2e-3) < 2e-5


@pytest.mark.slow
def test_a_search_lengthens_a_chain_that_proves_too_short():
    def sharp(eps):
        return oscred.reset(dist.WrappedCauchy(0.9), eps, dist.Delta(0.3))

    model, n = NOISY.with_diffusion(0.1, tolerance=1e-4), np.arange(1, 129)
    first = oscred.Hierarchy(System(model, sharp(0.9)).method.order)
    with pytest.warns(RuntimeWarning, match="too coarse"):
        oscred.simulate(model, sharp(0.9), [0, 2], method=first)
    best = oscred.desynchronize(model, sharp, {"eps": (0.9, 0.95)}, 2.0, starts=1, steps=2)
    eps = float(best.params["eps"])
    exact = fourier_modes(bistable(0.0), (1 - eps) * 0.9**n + eps * np.exp(0.3j * n), 2.0, 0.1)[0]
    assert abs(best.coherence - abs(exact)) < 1e-4


@pytest.mark.slow
def test_the_chain_follows_the_tolerance_after_a_reset_to_one_phase():
    state, n = oscred.reset(dist.WrappedCauchy(0.9), 0.9, dist.Delta(0.3)), np.arange(1, 129)
    exact = fourier_modes(bistable(0.0), 0.1 * 0.9**n + 0.9 * np.exp(0.3j * n), 2.0, 0.1)[0]
    orders = []
    for tolerance in 1e-3, 1e-6:
        with oscred.record_paths() as paths:
            run = oscred.simulate(NOISY.with_diffusion(0.1, tolerance=tolerance), state, [0, 2])
        assert abs(run.moment(1)[-1] - exact) < run.truncation_error < tolerance
        assert all(path.is_kernel for path in paths)
        orders.append(run.method.order)
    # A scan records the order that it began with, which is too low for this state.
    scan = oscred.scan(lambda d: NOISY.replace(diffusion=d), state, {"d": [0.1, 0.5]}, 2.0)
    assert orders[0] <= scan.settings["method"]["order"] < orders[1]
    assert abs(scan.z1[0] - exact) < 1e-8


@pytest.mark.parametrize("method", [None, SHORT], ids=["usual", "given"])
def test_a_slightly_other_diffusion_needs_no_new_code(method):
    systems = (System(NOISY.replace(diffusion=d), dist.Uniform(), method) for d in (0.09, 0.1))
    assert len({jax.tree.structure(system) for system in systems}) == 1


def test_what_cannot_hold_diffusion_is_refused():
    with pytest.raises(ValueError, match="ThreeVariables holds only for Cauchy noise"):
        oscred.simulate(NOISY, dist.Uniform(), [0, 1], method=oscred.ThreeVariables())
    with pytest.raises(ValueError, match="`strength` must be finite and non-negative"):
        NOISY.with_diffusion(-1.0)
    with pytest.raises(ValueError, match="does not attract"):
        oscred.find_attractors(NOISY.replace(diffusion=0.0))
    assert "diffusion=0.1" in repr(NOISY) and NOISY.describe()["diffusion"] == 0.1


@pytest.mark.slow
def test_the_spectrum_of_incoherence_is_that_of_its_fourier_modes():
    spectrum = oscred.lyapunov(kuramoto(0.2), dist.Uniform(), 20.0, interval=1.0)
    assert_allclose(spectrum.exponents, np.repeat([0.1 - 0.2, -4 * 0.2, -9 * 0.2], 2), atol=1e-6)
    assert np.isnan(spectrum.transverse)  # there is no manifold that could attract
