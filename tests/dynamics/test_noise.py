import jax
import numpy as np
import pytest
import references as known
from numpy.testing import assert_allclose, assert_array_equal
from oracles import TAU, central_difference, uniform_pulse
from scipy import optimize, special, stats

import oscred
from oscred import distributions as dist
from oscred import models

FREE = models.KuramotoSakaguchi(coupling=0.0, gamma=0.0)
N = np.array([1, 2, 3])


@pytest.mark.parametrize(
    "alpha", [1.5, *(pytest.param(a, marks=pytest.mark.slow) for a in (0.6, 2.0))]
)
def test_free_oscillators_spread_as_their_noise_says(alpha):
    noise, expected = oscred.StableNoise(0.2, alpha), np.exp(-0.2 * N**alpha)
    for method, error in [
        (oscred.Hierarchy(8, noise), 1e-9),
        (oscred.Ensemble(100_000, 0, dt=0.25, noise=noise), 0.01),
    ]:
        run = oscred.simulate(FREE, dist.Delta(0.0), [0, 1], method=method)
        assert_allclose(run.moment(N)[-1], expected, atol=error)


@pytest.mark.slow
def test_gaussian_noise_gives_the_von_mises_state_in_few_steps_and_has_a_gradient():
    def exact(D):
        return optimize.brentq(
            lambda r: special.i1(r / D) / special.i0(r / D) - r, 0.1, 1, xtol=1e-15
        )

    def noisy(D):
        # Gaussian noise comes with the method, which a scan cannot vary; K/D is what matters.
        return models.KuramotoSakaguchi(coupling=0.25 / D, gamma=0.0)

    method, state = oscred.Hierarchy(256, oscred.GaussianNoise(0.25)), dist.Cardioid(0.5, 0.0)
    # An explicit solver would need 150 000 steps.
    end = oscred.scan(noisy, state, {"D": [0.25]}, 60, method=method, gradient=True, max_steps=2000)
    assert_allclose(end.coherence, exact(0.25), atol=1e-9)
    assert_allclose(end.gradient["D"], central_difference(exact, 0.25), atol=1e-7)


def test_a_hierarchy_that_is_too_short_warns_and_overestimates_its_error():
    with pytest.warns(RuntimeWarning, match="truncation.*`order`"):
        run = oscred.simulate(
            models.Josephson(), dist.HalfUniform(0.0), [0, 20], method=oscred.Hierarchy(6)
        )
    assert 1e-4 < abs(run.moment(1)[-1] - known.JOSEPHSON_Z1[1]) < run.truncation_error


def test_noise_and_frequencies_give_the_same_moments_but_not_the_same_paths():
    def turns(share):
        method = oscred.Ensemble(50_000, 3, dt=0.1, frequency_share=share, keep_phases=True)
        model = models.KuramotoSakaguchi(coupling=0.0, gamma=0.3)
        run = oscred.simulate(model, dist.Delta(0.0), [0, 1, 2], method=method)
        assert_allclose(run.moment(1), np.exp(-0.3 * run.ts), atol=0.012)
        first, second = np.diff(run.phases, axis=0)
        return abs(np.exp(1j * (first - second)).mean())

    assert_allclose([turns(0.0), turns(0.5), turns(1.0)], np.exp([-0.6, -0.3, 0]), atol=0.012)


@pytest.mark.slow
def test_the_drift_is_of_second_order_and_an_ensemble_continues_with_its_own_oscillators(rng):
    array, state = models.Josephson(gamma=0.0), dist.Samples(rng.uniform(0, TAU, 5))

    def final(state, ts, dt, key=0):
        return oscred.simulate(array, state, ts, method=oscred.Ensemble(5, key, dt=dt)).final

    exact = oscred.simulate(array, state, [0, 2]).final.moment(1)
    coarse, fine = (abs(final(state, [0, 2], dt).moment(1) - exact) for dt in (0.1, 0.05))
    assert_allclose(coarse / fine, 4, rtol=0.05)
    in_two = final(final(state, [0, 1], 0.1), [1, 2], 0.1, key=1)
    assert_allclose(in_two.phases, final(state, [0, 2], 0.1).phases)
    with pytest.warns(RuntimeWarning, match="`dt`"):
        final(state, [0, 2], 1.0)


@pytest.mark.slow
def test_an_ensemble_and_the_reduction_share_common_noise():
    quiet, state, ts = models.Josephson(), dist.HalfUniform(0.0), np.linspace(0, 3, 7)
    model = quiet.with_noise(jax.random.key(5), omega=0.3, h=[0.2, 0.2j], dt=0.05)
    reduced = oscred.simulate(model, state, ts).moment(1)
    finite = oscred.simulate(model, state, ts, method=oscred.Ensemble(20_000, 1, dt=0.01))
    assert np.abs(finite.moment(1) - reduced).max() < 0.02
    assert np.abs(oscred.simulate(quiet, state, ts).moment(1) - reduced).max() > 0.2


def test_common_noise_is_white_with_the_stated_strength():
    model = FREE.with_noise(0, omega=0.1, dt=0.25)
    z = oscred.simulate(model, dist.Delta(0.0), np.arange(4001.0)).moment(1)
    assert_allclose(np.angle(z[1:] / z[:-1]).std(), 0.1, rtol=0.04)


def test_the_probability_of_switching_rises_through_the_threshold(found, tmp_path):
    method, eps = oscred.Ensemble(500, 0, dt=0.1), {"eps": [0.1, 0.196, 0.3]}
    result = oscred.scan(
        models.Bistable(), uniform_pulse, eps, 25.0, method=method, trials=40, attractors=found
    )
    value, low, high = result.probability()
    assert result.dims == ("eps", "trial") and (result.labels >= 0).all()
    assert value[0] == 0 and 0.25 < value[1] < 0.75 and value[2] == 1
    wilson = stats.binomtest(round(40 * value[1]), 40).proportion_ci(method="wilson")
    assert_allclose([low[1], high[1]], wilson)
    result.save(tmp_path / "trials.nc")
    assert_array_equal(oscred.load(tmp_path / "trials.nc").probability(), result.probability())
    assert result.plot().get_ylabel().startswith("probability")


def test_what_an_ensemble_cannot_do_is_refused():
    method, model = oscred.Ensemble(5, 0), models.Josephson(gamma=0.0)

    def run(eps=0.1, **options):
        return oscred.simulate(model, uniform_pulse(eps), [0, 1], method=method, **options)

    for call, reason in [
        (lambda: run(rtol=1e-6), "`rtol`"),
        (lambda: run().moment(9), "order=9"),
        (lambda: run().phases, "keep_phases"),
        (lambda: jax.grad(lambda eps: run(eps).coherence[-1])(0.1), "no gradient"),
        (lambda: oscred.scan(model, uniform_pulse, {"eps": [0.1]}, 1, trials=3), "`trials`"),
        (lambda: oscred.Ensemble(10**8, 0), "`size`"),
        (lambda: oscred.StableNoise(0.1, 2.5), "`alpha`"),
    ]:
        with pytest.raises(ValueError, match=reason):
            call()


def test_common_noise_in_the_current_of_neurons():
    """A lone neuron at V = 0 with no other current has V ≈ ∫ current·ξ dt while V² is small."""
    model = models.QIF(eta=0.0, coupling=0.0, delta=0.0).with_noise(0, current=1e-7, dt=0.25)
    run = oscred.simulate(model, dist.Delta(0.0), np.arange(1001.0) / 4, rtol=1e-10, atol=1e-14)
    voltage = np.tan(np.angle(run.moment(1)) / 2)
    assert_allclose(np.diff(voltage).std(), 1e-7 * 0.5, rtol=0.06)
    assert_allclose(abs(run.moment(1)), 1, atol=1e-9)
    assert model.describe()["common_noise"]["current"] == 1e-7
    with pytest.raises(ValueError, match="Only neurons have a `current`"):
        FREE.with_noise(0, current=0.1)


def test_a_current_noise_moves_the_voltage_alike_wherever_it_is():
    quiet = models.QIF(eta=0.0, coupling=0.0, delta=0.0)
    noisy = quiet.with_noise(3, current=0.5, dt=1e-4)

    def voltage(model, start):
        run = oscred.simulate(model, dist.Delta(2 * np.arctan(start)), [0, 1e-4], rtol=1e-12)
        return np.tan(np.angle(run.moment(1)[-1]) / 2)

    kicks = [voltage(noisy, start) - voltage(quiet, start) for start in (0.0, -2.0, 3.0)]
    assert abs(kicks[0]) > 1e-4
    assert_allclose(kicks, kicks[0], rtol=1e-3)


def test_phase_noise_on_neurons_is_not_taken_for_noise_in_the_voltage():
    method = oscred.Ensemble(10, 0, noise=oscred.GaussianNoise(0.1))
    with pytest.warns(RuntimeWarning, match="not noise in the voltage"):
        oscred.simulate(models.QIF(), dist.Uniform(), [0, 0.1], method=method)
