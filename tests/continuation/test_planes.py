"""Curves in two parameters, against closed forms."""

import jax.numpy as jnp
import numpy as np
import pytest
import references as known
from numpy.testing import assert_allclose

import oscred
from oscred import models

PI = np.pi


def places(diagram, kind):
    return [[*point.params.values()] for point in diagram.points if point.kind == kind]


def curves(diagram, kind):
    return [branch for branch in diagram.branches if branch.kind == kind]


def crossings(diagram, value, kind):
    _, name = diagram.bounds
    return [point.params[name] for point in diagram.at(value) if point.kind == kind]


def test_the_cusp_of_neurons():
    diagram = oscred.bifurcations(models.QIF(), {"eta": (-10, 0), "coupling": (0, 25)})
    assert_allclose(places(diagram, "cusp"), [[-(3**0.5), 8 * PI / 3 * 0.75**0.25]], rtol=1e-10)
    [curve], r = diagram.branches, diagram.branches[0].mean["rate"]
    assert len(diagram.points) == 1 and curve.kind == "fold"
    assert_allclose(curve.params["coupling"], 2 * PI**2 * r + 1 / (2 * PI**2 * r**3), rtol=1e-8)
    assert diagram.plot().get_ylabel() == "coupling"


def test_forced_kuramoto():
    diagram = oscred.bifurcations(models.ForcedKuramoto(), {"detuning": (0, 6), "force": (0, 6)})
    assert_allclose(places(diagram, "takens-bogdanov"), [[75 / 28, 2.6440634313]], atol=1e-9)
    assert_allclose(places(diagram, "cusp"), [[3.544507, 3.416413]], atol=1e-6)
    _, loop, hopf = sorted(diagram.branches, key=lambda curve: curve.kind)
    assert loop.kind == "homoclinic" and (hopf.first_lyapunov[1:-1] < 0).all()
    assert {region.attractors for region in diagram.regions} >= {("cycle",), ("fixed point",)}
    assert_allclose(hopf.coherence**2, 3 / 7, atol=1e-8)
    assert_allclose(np.ptp(hopf.params["detuning"]), 6 - 75 / 28)


@pytest.mark.slow
def test_the_takens_bogdanov_point_of_the_chimera():
    diagram = oscred.bifurcations(
        models.TwoPopulations(), {"beta": (0.05, 0.3), "a": (0.1, 0.5)}, include=[0.1]
    )
    assert_allclose(crossings(diagram, 0.1, "homoclinic"), [known.CHIMERA_HOMOCLINIC], atol=1e-6)
    assert_allclose(crossings(diagram, 0.1, "hopf"), [known.CHIMERA_HOPF] * 2, atol=1e-9)
    [loop] = curves(diagram, "homoclinic")
    tip = np.argmax(loop.params["beta"])
    assert_allclose([x[tip] for x in loop.params.values()], [0.2239162, 0.337203], atol=1e-3)
    twins = [[0.2239161985, 0.3372030037]] * 2
    assert_allclose(places(diagram, "takens-bogdanov"), twins, atol=1e-9)


def test_the_onset_of_synchrony_through_a_frequency_of_zero():
    diagram = oscred.bifurcations(
        models.KuramotoSakaguchi(), {"alpha": (-1, 1), "coupling": (0, 1)}
    )
    [curve] = diagram.branches
    assert_allclose(curve.params["coupling"] * np.cos(curve.params["alpha"]), 0.2, atol=1e-9)
    assert np.ptp(curve.params["alpha"]) == 2 and not diagram.points


@pytest.mark.slow
def test_incoherence_of_two_peaks_loses_stability_on_a_parabola_and_a_line():
    diagram = oscred.bifurcations(models.BimodalKuramoto(), {"omega0": (0, 2), "coupling": (0, 6)})
    [parabola] = (x for x in curves(diagram, "branch") if not x.coherence.any())
    [line], [loop] = curves(diagram, "hopf"), curves(diagram, "homoclinic")
    assert_allclose(places(diagram, "takens-bogdanov"), [[0.5, 2]], atol=1e-7)
    assert np.hypot(loop.params["omega0"] - 0.5, loop.params["coupling"] - 2).min() < 0.01
    for (omega, k), attractors in (([*x.params.values()], x.attractors) for x in diagram.regions):
        assert ("incoherence" in attractors) == (k < min(2, 1 + 4 * omega**2))
        found = oscred.find_attractors(models.BimodalKuramoto(k, omega))
        assert len(found) == len(attractors)
    omega, k = parabola.params.values()
    assert_allclose(k, 1 + 4 * omega**2, atol=1e-8)
    assert_allclose(line.params["coupling"], 2, atol=1e-8)
    assert line.params["omega0"].max() == 2 and line.params["omega0"].min() < 0.51


def bautin(mu, nu):
    """w' = (mu + i + nu|w|² − |w|⁴)w, in sheared coordinates that add quadratic terms."""

    def forces(t, z, p, x):
        w = x["x"] + 1j * (x["y"] - 0.7 * x["x"] ** 2)
        square = w.real**2 + w.imag**2
        rate = (mu + 1j + nu * square - square**2) * w
        return 0.0, 0.2, {"x": rate.real, "y": rate.imag + 1.4 * x["x"] * rate.real}

    return oscred.Model(forces, 1.0, auxiliary={"x": 0.5, "y": 0.5})


def test_a_bautin_point_and_its_curve_of_cycle_folds(tmp_path):
    diagram = oscred.bifurcations(bautin, {"nu": (-0.7, 1), "mu": (-0.4, 0.3)})
    assert_allclose(places(diagram, "bautin"), [[0, 0]], atol=1e-7)
    [hopf], [folds] = curves(diagram, "hopf"), curves(diagram, "cycle fold")
    is_away = abs(hopf.params["nu"]) > 1e-3
    assert ((hopf.first_lyapunov < 0) == (hopf.params["nu"] < 0))[is_away].all()
    nu, mu = folds.params.values()
    assert_allclose(mu, -(nu**2) / 4, atol=1e-7)
    assert_allclose(folds.high["x"], np.sqrt(nu / 2), atol=1e-4)
    assert nu.min() < 0.01 and nu.max() == 1
    # The chords of a picture are near the curve.
    assert abs((mu[1:] + mu[:-1]) / 2 + (nu[1:] + nu[:-1]) ** 2 / 16).max() < 2e-4

    assert len(diagram.regions) == 3
    for params, attractors in diagram.regions:
        has_cycle = params["mu"] > -(max(params["nu"], 0) ** 2) / 4
        assert attractors == ("cycle",) * has_cycle + ("fixed point",) * (params["mu"] < 0)
    labels = [text.get_text() for text in diagram.plot().get_legend().get_texts()]
    assert {"subcritical Hopf", "Hopf", "cycle + fixed point", "GH: Bautin"} <= {*labels}

    diagram.save(tmp_path / "plane.nc")
    loaded = oscred.load(tmp_path / "plane.nc")
    assert loaded.regions == diagram.regions and repr(loaded) == repr(diagram)
    np.testing.assert_equal(*([vars(x) for x in d.branches] for d in (loaded, diagram)))


@pytest.mark.parametrize("nu", [-0.3, 0.0, 1e-3])
def test_a_hopf_point_says_whether_it_is_supercritical(nu):
    [hopf] = oscred.bifurcations(lambda mu: bautin(mu, nu), {"mu": (-1, 1)}, cycles=False).points
    assert hopf.supercritical is {-1: True, 0: None, 1: False}[np.sign(nu)]


@pytest.mark.parametrize("alpha", [-0.5, 0.5])
def test_so_does_the_onset_of_synchrony(alpha):
    """r' = r[(K/2)(1 − r²)cos(α + 4r²) − γ], whose cubic term is −(K/2)(cos α + 4 sin α)."""
    model = models.NonlinearKuramoto(alpha=alpha, nonlinearity=4.0, omega=1.0)
    points = oscred.bifurcations(model, {"coupling": (0.05, 1)}, cycles=False).points
    [onset] = (point for point in points if point.kind == "hopf")
    assert onset.supercritical is bool(np.cos(alpha) + 4 * np.sin(alpha) > 0)


def test_a_curve_of_pitchforks():
    def model(a, b):
        def forces(t, z, p, x):
            u, v = x["u"], x["v"]
            return 0.0, 0.2, {"u": (v - b - u**2) * u, "v": jnp.sin(a) + u**2 / 3 - v}

        return oscred.Model(forces, 1.0, auxiliary={"u": 0.5, "v": 0.5})

    diagram = oscred.bifurcations(model, {"a": (0, 3), "b": (-0.2, 1.3)}, cycles=False)
    [curve] = diagram.branches
    assert curve.kind == "branch" and np.ptp(curve.params["a"]) == 3
    assert_allclose(curve.params["b"], np.sin(curve.params["a"]), atol=1e-8)


def test_a_branch_from_a_given_state_is_all_that_is_followed():
    model, bounds = models.Bistable(), {"gamma": (0.05, 0.25)}
    whole = oscred.bifurcations(model, bounds)
    own = oscred.bifurcations(model, bounds, start=(0.1, oscred.distributions.WrappedCauchy(0.95)))
    assert (len(whole.branches), len(own.branches)) == (2, 1)
    assert_allclose(places(own, "fold"), places(whole, "fold"), atol=1e-10)
    assert "Only what is joined to `start`" in repr(own)
    with pytest.raises(ValueError, match="`start` must be within `bounds`"):
        oscred.bifurcations(model, bounds, start=(0.3, oscred.distributions.Uniform()))


def test_a_branch_from_a_given_cycle_leads_to_its_steady_states():
    [cycle] = oscred.find_attractors(models.SynapticQIF())
    diagram = oscred.bifurcations(models.SynapticQIF(), {"tau": (0.05, 5)}, start=(0.5, cycle))
    assert_allclose(np.ravel(places(diagram, "hopf")), known.SYNAPSE_HOPF_TAUS, atol=1e-9)
    assert all(point.supercritical for point in diagram.points)
