"""Curves in two parameters, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import oscred
from oscred import models

PI = np.pi


def places(diagram, kind):
    return [[*point.params.values()] for point in diagram.points if point.kind == kind]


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
    _, hopf = sorted(diagram.branches, key=lambda curve: curve.kind)
    assert_allclose(hopf.coherence**2, 3 / 7, atol=1e-8)
    assert_allclose(np.ptp(hopf.params["detuning"]), 6 - 75 / 28)


@pytest.mark.slow
def test_the_takens_bogdanov_point_of_the_chimera():
    diagram = oscred.bifurcations(models.TwoPopulations(), {"beta": (0.05, 0.3), "a": (0.1, 0.5)})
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
    [parabola], [line] = ([x for x in diagram.branches if x.kind == k] for k in ("branch", "hopf"))
    omega, k = parabola.params.values()
    assert_allclose(k, 1 + 4 * omega**2, atol=1e-8)
    assert_allclose(line.params["coupling"], 2, atol=1e-8)
    assert line.params["omega0"].max() == 2 and line.params["omega0"].min() < 0.51
