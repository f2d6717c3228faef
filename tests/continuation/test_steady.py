"""Branches of steady states, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import references as known
import scipy
from numpy.testing import assert_allclose

import oscred
from oscred import models

PI = np.pi


def values(diagram, kind):
    [name] = diagram.bounds
    return [point.params[name] for point in diagram.points if point.kind == kind]


def neuron_folds(coupling):
    rates = np.roots([4 * PI**4, -2 * PI**2 * coupling, 0, 0, 1])
    rates = np.sort(rates[np.isreal(rates)].real)[::-1]
    return -((PI * rates) ** 2) - 3 / (2 * PI * rates) ** 2, rates


def neurons(coupling=15.0):
    return lambda eta: models.QIF(eta=eta, coupling=coupling)


def test_the_folds_and_the_three_states_of_neurons():
    diagram = oscred.bifurcations(neurons(), {"eta": (-8, 0)}, include=[-5])
    etas, rates = neuron_folds(15)
    assert [point.kind for point in diagram.points] == ["fold", "fold"]
    assert_allclose(values(diagram, "fold"), etas, rtol=1e-11)
    assert_allclose([point.mean["rate"] for point in diagram.points], rates, rtol=1e-8)
    states = sorted(diagram.at(-5), key=lambda state: state.mean["rate"])
    assert_allclose([x.mean["rate"] for x in states], known.QIF_RATES)
    assert [x.stable for x in states] == [True, False, True]
    for state in states:  # the trace of the Jacobian is 4v, and Λ is 2v
        assert_allclose([state.eigenvalues.sum() / 4, state.transverse / 2], state.mean["voltage"])
    [branch] = diagram.branches
    assert branch.ends == ("leaves the range",) * 2 and not len(diagram.unexplained)


def test_folds_at_random_couplings_down_to_the_cusp(rng):
    for coupling in 7.7962170367 + 10 ** rng.uniform(-4, 1, 6):
        diagram = oscred.bifurcations(neurons(coupling), {"eta": (-9, 1)}, cycles=False)
        assert_allclose(values(diagram, "fold"), neuron_folds(coupling)[0], rtol=1e-9)
    assert not oscred.bifurcations(neurons(7.79), {"eta": (-9, 1)}, cycles=False).points


@pytest.mark.parametrize(
    "detuning, hopf, frequency, folds",
    [
        (2.0, [], [], [1.9346290319, 2.0949553129]),  # and a neutral saddle at 2.0794916961
        (3.0, [2.9196379423], [0.5404080091], [2.8972484737, 2.9227481794]),
        (3.5, [3.3547407820], [0.9011330736], [3.3744047366, 3.3749346738]),
        (5.0, [4.6866070578], [1.6887986311], []),
    ],
)
def test_forced_kuramoto(detuning, hopf, frequency, folds):
    model = models.ForcedKuramoto(detuning=-detuning)
    diagram = oscred.bifurcations(model, {"force": (0, 6)}, cycles=False)
    assert len(diagram.points) == len(hopf + folds)
    assert_allclose(values(diagram, "hopf"), hopf, atol=1e-9)
    assert_allclose(values(diagram, "fold"), folds, atol=1e-9)
    periods = [point.period for point in diagram.points if point.kind == "hopf"]
    assert_allclose(2 * PI / np.array(periods), frequency, atol=1e-8)


@pytest.mark.parametrize("unit, omega, alpha", [(1, 0, 0), (1e-6, 2, 0.3), (1e6, -300, -0.5)])
def test_synchrony_is_born_from_incoherence_in_any_unit(unit, omega, alpha):
    def model(k):
        return models.KuramotoSakaguchi(k, alpha, 0.1 * unit, omega * unit)

    diagram = oscred.bifurcations(model, {"k": (0, unit)}, cycles=False)
    [onset], (incoherent, coherent) = diagram.points, diagram.branches
    assert onset.kind == ("hopf" if omega else "branch")
    assert_allclose(onset.params["k"], 0.2 * unit / np.cos(alpha), rtol=1e-9)
    assert not incoherent.coherence.any() and coherent.stable.all()
    assert coherent.kind == ("rotating" if omega else "fixed point")
    k, r = coherent.params["k"], coherent.coherence
    assert_allclose(r**2, 1 - onset.params["k"] / k, atol=1e-8)
    turning = omega * unit - k * np.sin(alpha) * (1 + r**2) / 2
    assert_allclose(coherent.frequency, turning, atol=1e-6 * unit)


def test_a_pitchfork_gives_one_branch_with_both_arms_and_an_isola_is_found():
    def model(mu):
        def forces(t, z, p, x):
            q, s = x["q"], x["s"]
            ring = 0.04 - (s - 1) ** 2 - (mu - 0.5) ** 2
            return 0.0, 0.1, {"q": (mu - q**2) * q, "s": (s + 1) * ring}

        return oscred.Model(forces, 1.0, auxiliary={"q": 0.5, "s": 0.5})

    diagram = oscred.bifurcations(model, {"mu": (-1, 1)}, cycles=False, starts=64)
    assert_allclose(values(diagram, "branch"), [0], atol=1e-8)
    assert_allclose(values(diagram, "fold"), [0.3] * 3 + [0.7] * 3, atol=1e-9)
    ends = sorted(branch.ends[0] for branch in diagram.branches)
    assert ends == ["closes on itself"] * 3 + ["leaves the range"] * 2
    [arms] = [x for x in diagram.branches if np.ptp(x.mean["q"]) > 1.99]
    assert_allclose(arms.mean["q"] ** 2, arms.params["mu"], atol=1e-8)


def test_delayed_kuramoto():
    model = models.DelayedKuramoto()
    diagram = oscred.bifurcations(model, {"coupling": (0, 3.2)}, cycles=False, include=[2.5])
    assert_allclose(values(diagram, "fold")[0], known.SLOW_FOLD, atol=1e-7)
    assert_allclose(values(diagram, "hopf"), [known.DELAY_CRITICAL_COUPLING], atol=1e-9)
    rest, *turning = diagram.at(2.5)
    assert_allclose(rest.eigenvalues[0], known.DELAY_EIGENVALUE, atol=1e-9)
    expected = [
        (known.SLOW_SADDLE_FREQUENCY, known.SLOW_SADDLE_R, known.SLOW_SADDLE_EXPONENT),
        (known.FAST_SADDLE_FREQUENCY, known.FAST_SADDLE_R, known.FAST_SADDLE_EXPONENT),
        (known.FAST_FREQUENCY, known.FAST_R, known.FAST_EXPONENT),
        (known.SLOW_FREQUENCY, known.SLOW_R, known.SLOW_EXPONENT),
    ]
    assert_allclose([(x.frequency, x.coherence, x.exponent) for x in turning], expected, atol=1e-7)


def test_the_positions_of_folds_and_hopf_points_have_gradients():
    def folds(coupling):
        diagram = oscred.bifurcations(neurons(coupling), {"eta": (-8, 0)}, cycles=False)
        return jnp.stack([point.params["eta"] for point in diagram.points])

    assert_allclose(jax.jacrev(folds)(15.0), -neuron_folds(15)[1], rtol=1e-8)  # dη/dJ = −r

    def hopf(detuning):
        model = models.ForcedKuramoto(detuning=detuning)
        return oscred.bifurcations(model, {"force": (0, 6)}, cycles=False).points[0].params["force"]

    def closed_form(w, k=5.0):
        inner = k**4 - 4 * k**3 + 4 * (w**2 + 1) * k**2 + 16 * w**2 * k + 16 * w**2
        return jnp.sqrt((k - 2) * inner / (k + 2)) / (2 * k)

    assert_allclose(jax.value_and_grad(hopf)(5.0), jax.value_and_grad(closed_form)(5.0), rtol=1e-8)
    with pytest.raises(ValueError, match="outside `jit`"):
        jax.jit(hopf)(5.0)


def test_the_fold_of_a_rotating_state_and_its_gradient():
    def fold(theta1):
        diagram = oscred.bifurcations(
            models.Bistable(theta1=theta1), {"gamma": (0, 1)}, cycles=False
        )
        return diagram.points[0].params["gamma"]

    def growth(s):
        return (1 - s) * np.cos(0.8 * PI + 4 * s)

    s = scipy.optimize.minimize_scalar(lambda s: -growth(s), (0.6, 0.75, 0.9), tol=1e-12).x
    slope = -(1 - s) * s * np.sin(0.8 * PI + 4 * s)
    assert_allclose(jax.value_and_grad(fold)(4.0), (growth(s), slope), rtol=1e-7)


def test_a_branch_that_breaks_off_is_reported():
    def model(mu):
        def forces(t, z, p, x):
            return 0.0, 0.1, {"q": jnp.where(mu < 0.4, 0.0, 0.5) - x["q"]}

        return oscred.Model(forces, 1.0, auxiliary={"q": 0.0})

    with pytest.warns(RuntimeWarning, match=r"At mu = 0\.(4|39999).*branch 0 is lost: Newton"):
        diagram = oscred.bifurcations(model, {"mu": (0, 1)}, cycles=False)
    assert_allclose([gap.params["mu"] for gap in diagram.lost], [0.4, 0.4], atol=1e-6)
    assert "is lost" in repr(diagram)
    assert "branch lost" in [text.get_text() for text in diagram.plot().get_legend().get_texts()]


@pytest.mark.parametrize(
    "model, bounds, options, message",
    [
        (models.QIF(), {"eta": (1, 1)}, {}, "single value"),
        (models.QIF(), {"eta": (1, 0)}, {}, "low ≤ high"),
        (models.QIF(), {"zeta": (0, 1)}, {}, "not a parameter of the model"),
        (models.QIF(), {"eta": (0, 1), "delta": (1, 2), "coupling": (0, 1)}, {}, "one or two"),
        (models.QIF(), {"delta": (-1, 1)}, {}, "non-negative, got -1"),
        (models.QIF(), {"eta": (0, 1)}, {"include": [2]}, "within `bounds`"),
        (models.QIF(current=jnp.sin), {"eta": (0, 1)}, {}, "give the model its `period`"),
    ],
)
def test_bad_input(model, bounds, options, message):
    with pytest.raises(ValueError, match=message):
        oscred.bifurcations(model, bounds, **options)
