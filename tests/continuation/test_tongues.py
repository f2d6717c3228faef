"""Arnold tongues, against the frame of the forcing, normal forms and the response curve."""

import jax.numpy as jnp
import numpy as np
import pytest
import references as known
from numpy.testing import assert_allclose

import oscred
from oscred import models

GAMMA = models.ExcitatoryInhibitory(tau=0.1)


def crossings(diagram, value, kind):
    _, name = diagram.bounds
    return [point.params[name] for point in diagram.at(value) if point.kind == kind]


def test_forced_kuramoto_in_the_resting_frame_has_the_folds_of_the_turning_one():
    def resting(detuning, force):
        def forces(t, z, p):
            return 10.0, (5 * z[1] + force * oscred.cis((10 - detuning) * t)) / 2

        return oscred.Model(forces, 1.0, period=2 * np.pi / (10 - detuning))

    bounds, values = {"detuning": (0, 6), "force": (0, 6)}, [*known.FORCED_FOLDS, 5.0]
    diagram = oscred.bifurcations(resting, bounds, include=values)
    for detuning, folds in known.FORCED_FOLDS.items():
        assert_allclose(crossings(diagram, detuning, "cycle fold"), folds, atol=1e-8)
    # The multipliers of this curve pass through −1 at a detuning of 5.8, which must not end it.
    [torus] = (curve for curve in diagram.branches if curve.kind == "torus")
    detuning, force = torus.params.values()
    square = 3 / 7 * (125 + 100 * (detuning**2 + 1) + 96 * detuning**2)
    assert_allclose(force, np.sqrt(square) / 10, atol=1e-6)
    assert detuning.max() == 6 and abs(detuning.min() - 75 / 28) < 0.01
    assert {x.attractors for x in diagram.regions} == {(), ("locked 1:1",)}


def test_curves_of_doublings_and_tori_of_normal_forms():
    def model(period, b):
        def forces(t, z, p, x):
            u, w, turn = x["u"], x["w"], jnp.exp(2j * np.pi * t / period)
            # In the frame of half the forcing, u' = (period − 1.5)u + bū − |u|²u.
            halved = (period - 1.5 + 1j * np.pi / period - u * u.conj()) * u + b * turn * u.conj()
            growth = period - 1 - b**2 + 0.7j
            return 0.0, 0.2 * turn, {"u": halved, "w": (growth - w * w.conj()) * w}

        return oscred.Model(forces, 1.0, auxiliary={"u": 0.3j, "w": 0.3j}, period=period)

    diagram = oscred.bifurcations(model, {"period": (0.7, 1.4), "b": (0.2, 0.6)})
    assert {curve.kind for curve in diagram.branches} == {"period doubling", "torus"}
    for curve in diagram.branches:
        period, b = curve.params.values()
        assert_allclose(period, 1 + b**2 if curve.kind == "torus" else 1.5 - b, atol=1e-7)
    for params, attractors in diagram.regions:
        period, b = params.values()
        expected = [] if period > 1 + b**2 else ["1" if period < 1.5 - b else "2"]
        assert [name[-1] for name in attractors] == expected


@pytest.mark.slow
def test_the_tongues_of_a_gamma_rhythm_open_as_its_response_curve_says():
    def driven(amplitude, period):
        return GAMMA.with_stimulus(current=models.Sinusoid(amplitude, period), populations=0)

    bounds = {"amplitude": (0, 1), "period": (0.9, 4.4)}
    diagram = oscred.bifurcations(driven, bounds, include=[0.02, 0.5])
    assert sorted(x.ratio for x in diagram.branches) == 2 * ["1:1"] + 2 * ["1:2"] + 2 * ["2:1"]
    low, high = crossings(diagram, 0.5, "cycle fold")[2:4]
    assert 1.996 < low < 2 and 2.176 < high < 2.181  # by SciPy's runs
    curve = oscred.infinitesimal_response(GAMMA, populations=0)
    ranges = [curve.locking_range(models.Sinusoid(0.02, 1.0), x) for x in ("1:2", "1:1", "2:1")]
    assert_allclose(crossings(diagram, 0.02, "cycle fold"), np.ravel(ranges), atol=0.2 * 0.02**2)
    # At a period of 2.06 a line runs within 1:1, whose cycles close after three periods too.
    bounds = {"amplitude": (0, 1), "period": (0.6, 3.5)}
    named = oscred.bifurcations(driven, bounds, ratios=[(2, 3), "3:2", "3:1"])
    assert sorted(x.ratio for x in named.branches) == ["2:3"] * 2 + ["3:2"] * 2
    assert "No tongue was found for 3:1." in repr(named)


@pytest.mark.slow
def test_the_tongue_of_pulses_whose_edges_move_within_the_period():
    def pulses(amplitude, period):
        return models.Train(models.Pulse(0.0, 0.2, amplitude), period)

    def driven(amplitude, period):
        return GAMMA.with_stimulus(current=pulses(amplitude, period), populations=0)

    bounds = {"amplitude": (0, 2), "period": (1.8, 2.2)}
    diagram = oscred.bifurcations(driven, bounds, include=[0.02], ratios="1:1")
    weak = oscred.infinitesimal_response(GAMMA, populations=0).locking_range(pulses(0.02, 2.08))
    assert_allclose(crossings(diagram, 0.02, "cycle fold"), weak, atol=3e-6)


@pytest.mark.parametrize(
    "ratios, message", [(["1:0"], "at least 1"), (["one"], "cycles of the rhythm"), ([], "least 1")]
)
def test_bad_ratios_are_refused(ratios, message):
    def driven(a, b):
        return models.Bistable().with_stimulus(h=models.Sinusoid(a, b))

    with pytest.raises(ValueError, match=message):
        oscred.bifurcations(driven, {"a": (0, 1), "b": (1, 2)}, ratios=ratios)
    with pytest.raises(ValueError, match="forced model in two parameters"):
        oscred.bifurcations(models.Bistable(), {"gamma": (0, 1)}, ratios=["1:1"])
