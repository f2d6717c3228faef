"""Diagrams with symmetries, exact or slightly broken, and with details narrower than a step."""

import collections

import jax.numpy as jnp
import numpy as np
import pytest
import references as known
import scipy
from numpy.testing import assert_allclose

import oscred
from oscred import models


def kinds(diagram):
    return [point.kind for point in diagram.points]


def places(diagram):
    return [value for point in diagram.points for value in point.params.values()]


@pytest.mark.parametrize("force", [1e-2, 1e-3, 1e-4, 1e-5, 1e-7])
def test_a_weak_force_unfolds_the_onset_of_synchrony_into_one_fold(force):
    def coupling(z):
        """Of a real steady state."""
        return (0.2 * z / (1 - z * z) - force) / z

    fold = scipy.optimize.minimize_scalar(coupling, bounds=(-0.9, -1e-6), options={"xatol": 1e-12})
    forced = models.ForcedKuramoto(0.5, force, 0.0, 0.1)
    diagram = oscred.bifurcations(forced, {"coupling": (0, 1)}, cycles=False, include=[0.1, 0.5])
    assert kinds(diagram) == ["fold"] and len(diagram.branches) == 2
    assert_allclose(places(diagram), fold.fun, atol=1e-9)
    assert [len(diagram.at(value)) for value in (0.1, 0.5)] == [1, 3]


@pytest.mark.parametrize("bias", [0.0, 1e-6, -1e-6, 1e-3])
def test_a_crossing_of_branches_is_told_from_a_near_miss(bias):
    """x' = (x − μ/2)(μ − x) + bias has folds at μ = ±4√−bias, and none for a positive bias."""

    def forces(t, z, p, x):
        return 1.0, 0.0, {"x": (x["x"] - p["mu"] / 2) * (p["mu"] - x["x"]) + p["bias"]}

    model = oscred.Model(forces, 1.0, params={"mu": 0.5, "bias": bias}, auxiliary={"x": 1.0})
    diagram = oscred.bifurcations(model, {"mu": (-1, 1.3)}, cycles=False)
    expected = [0] if bias == 0 else [] if bias > 0 else [-0.004, 0.004]
    assert kinds(diagram) == ["branch" if bias == 0 else "fold"] * len(expected)
    assert_allclose(places(diagram), expected, atol=1e-8)


def test_three_like_populations_have_each_copy_and_no_false_fold():
    def family(k):
        return models.KuramotoNetwork(k * jnp.eye(3) - 0.1 * (1 - jnp.eye(3)), gamma=0.2)

    diagram = oscred.bifurcations(family, {"k": (0, 1)}, include=[0.5], cycles=False)
    assert kinds(diagram) == ["branch"] * 2 + ["fold"] * 3 + ["branch"]
    assert_allclose(places(diagram)[:2], [0.3, 0.6], atol=1e-9)
    states, radius = diagram.at(0.5), np.sqrt(1 - 0.4 / 0.6)
    opposed = [x for x in states if np.allclose(np.sort(x.coherence), [0, radius, radius])]
    assert sorted(x.coherence.argmin() for x in opposed) == [0, 1, 2]
    splayed = [np.angle(x.z1[1] / x.z1[0]) for x in states if x.stable]
    assert_allclose(sorted(splayed), [-2 * np.pi / 3, 2 * np.pi / 3])


@pytest.mark.slow
def test_both_travelling_waves_and_three_standing_ones_leave_a_double_hopf_point():
    def inputs(t, z, p, x):
        return p["eta"] + 3 * x["s"].sum() - 23 * x["s"], 0.0, {"s": (z.rate - x["s"]) / 0.5}

    model = models.Neurons(inputs, 0.3, {"eta": 1.9}, auxiliary={"s": np.zeros(3)}, populations=3)
    diagram = oscred.bifurcations(model, {"eta": (1.6, 2.1)}, include=[1.9], samples=4, starts=4)
    assert kinds(diagram) == ["cycle fold", "cycle fold", "hopf"]
    cycles = [point for point in diagram.at(1.9) if point.kind == "cycle"]
    assert sorted(bool(cycle.stable) for cycle in cycles) == [False] * 3 + [True] * 2


@pytest.mark.slow
@pytest.mark.parametrize("rounding", [0, 1e-14, 11e-14])  # which changes the steps
def test_a_ring_has_its_synchrony_each_copy_of_a_pattern_and_a_range_without_a_steady_attractor(
    rounding,
):
    x = 2 * np.pi * np.arange(8) / 8

    def ring(beta):
        kernel = (1 + 0.95 * np.cos(x[:, None] - x)) / 8
        return models.KuramotoNetwork(kernel, np.pi / 2 - beta, 0.01 * (1 + rounding))

    diagram = oscred.bifurcations(ring, {"beta": (0.1, 0.3)}, cycles=False, include=[0.25])
    [uniform] = [x for x in diagram.at(0.25) if x.stable and np.ptp(x.coherence) < 1e-9]
    assert_allclose(uniform.coherence**2, 1 - 0.02 / np.sin(0.25))
    copies = collections.Counter(np.round(places(diagram), 7))
    assert set(copies.values()) <= {1, 4, 8, 16}
    [(low, high)] = diagram.without_stable_state
    assert low < diagram.unexplained.item() < high
    assert "No stable state was found for beta from 0.15671 to 0.16441" in str(diagram)


@pytest.mark.slow
def test_a_cascade_of_doublings_has_no_fold():
    def forces(t, z, p, x):  # Rössler's equations
        w = 0.2 + x["w"] * (x["x"] - p["c"])
        return 1.0, 0.05 * x["x"], {"x": -x["y"] - x["w"], "y": x["x"] + 0.2 * x["y"], "w": w}

    model = oscred.Model(forces, 0.5, params={"c": 2.0}, auxiliary={"x": 1.0, "y": 1.0, "w": 0.0})
    diagram = oscred.bifurcations(model, {"c": (2, 4.15)}, samples=4, starts=4)
    assert kinds(diagram) == ["period doubling"] * 3


def resonance(width, ripple=0.0):
    def forces(t, z, p):
        bump = jnp.exp(-(((p["w"] - 3.3) / p["width"]) ** 2))
        return 1.0, z[1] * (0.05 + 0.1 * bump + p["ripple"] * jnp.sin(3000 * p["w"]))

    return oscred.Model(forces, 0.1, params={"w": 0.0, "width": width, "ripple": ripple})


@pytest.mark.parametrize("width", [0.5, 0.05, 0.01])
def test_an_instability_that_is_narrower_than_a_step(width):
    diagram = oscred.bifurcations(resonance(width), {"w": (0, 10)}, cycles=False, include=[3.3])
    assert kinds(diagram) == ["hopf", "hopf"] and not diagram.without_stable_state
    assert_allclose(places(diagram), 3.3 + width * np.sqrt(np.log(2)) * np.array([-1, 1]))
    assert [bool(point.stable) for point in diagram.at(3.3)] == [False, True]


def test_a_value_of_include_shows_what_falls_between_all_samples():
    with pytest.warns(RuntimeWarning, match="branch 1 is lost"):  # at the tip of its needle
        diagram = oscred.bifurcations(resonance(4e-5), {"w": (0, 10)}, cycles=False, include=[3.3])
    assert kinds(diagram) == ["hopf", "hopf"] and not diagram.at(3.3)[0].stable


def test_a_model_that_is_rough_everywhere_is_named_in_a_warning():
    with pytest.warns(RuntimeWarning, match="changes too fast along the parameter"):
        oscred.bifurcations(resonance(0.5, 0.001), {"w": (0, 10)}, cycles=False)


def test_a_range_without_a_stable_state_is_named_when_cycles_are_left_out():
    diagram = oscred.bifurcations(models.SynapticQIF(), {"tau": (0.05, 5)}, cycles=False)
    assert_allclose(diagram.without_stable_state, [known.SYNAPSE_HOPF_TAUS], rtol=1e-8)
    assert "from 0.17563 to 3.6787. Cycles were not sought." in str(diagram)
    assert len(diagram.unexplained) == 1


@pytest.mark.slow
def test_runs_are_given_the_time_to_reach_a_weakly_locked_cycle():
    def forced(period):
        pair = models.ExcitatoryInhibitory(tau=0.1)
        return pair.with_stimulus(current=models.Sinusoid(0.5, period), populations=0)

    diagram = oscred.bifurcations(forced, {"period": (1.95, 2.21)}, samples=3, starts=4)
    low, high = places(diagram)
    assert 1.996 < low < 2.0 and 2.176 < high < 2.181
    assert not ((low < diagram.unexplained) & (diagram.unexplained < high)).any()
    assert diagram.plot(log=True).get_xscale() == "log"
