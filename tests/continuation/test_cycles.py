"""Branches of cycles, against SciPy's values, normal forms and `find_attractors`."""

import jax.numpy as jnp
import numpy as np
import pytest
import references as known
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import oscred
from oscred import models


def values(diagram, kind):
    [name] = diagram.bounds
    return [point.params[name] for point in diagram.points if point.kind == kind]


def cycles_at(diagram, value):
    return [state for state in diagram.at(value) if state.kind == "cycle"]


def test_the_rhythm_of_a_synapse_between_two_hopf_points():
    diagram = oscred.bifurcations(models.SynapticQIF(), {"tau": (0.05, 5)}, include=[0.5])
    assert_allclose(values(diagram, "hopf"), known.SYNAPSE_HOPF_TAUS, atol=1e-9)
    assert [x.kind for x in diagram.branches] == ["fixed point", "cycle"]
    assert diagram.branches[1].ends == ("meets another branch",) * 2
    [cycle] = cycles_at(diagram, 0.5)
    assert_allclose(cycle.period, known.SYNAPSE_PERIOD, atol=1e-8)
    rates = [ends["rate"] for ends in (cycle.low, cycle.mean, cycle.high)]
    assert_allclose(rates, [known.SYNAPSE_LOW, known.SYNAPSE_MEAN, known.SYNAPSE_HIGH], rtol=1e-5)
    assert_allclose(cycle.multipliers, [1, known.SYNAPSE_MULTIPLIER, 1.3009e-5], atol=1e-7)
    [found] = oscred.find_attractors(models.SynapticQIF())
    assert_allclose(found.multipliers, cycle.multipliers, rtol=1e-6)
    assert_allclose([found.transverse, cycle.transverse], 2 * cycle.mean["voltage"], rtol=1e-6)


def test_cycles_that_end_on_a_saddle_and_on_a_fold():
    diagram = oscred.bifurcations(models.ForcedKuramoto(detuning=-3.0), {"force": (0, 6)})
    on_fold, on_saddle = values(diagram, "homoclinic")
    assert on_fold == values(diagram, "fold")[0]

    def circles(force):
        """From beside the focus, SciPy finds the cycle only if it exists."""

        def rates(t, z):
            h = (5 * z + force) / 2
            return h - (1 + 3j) * z - h.conj() * z**2

        focus = min(diagram.at(force), key=lambda state: state.coherence).z1
        run = solve_ivp(rates, (0, 3000), [focus + 0.01], "DOP853", rtol=1e-9, atol=1e-9)
        return np.ptp(abs(run.y[0, run.t > 2500])) > 0.01

    assert circles(on_saddle + 2e-5) and not circles(on_saddle - 2e-5)


@pytest.mark.slow
def test_the_chimera_from_its_birth_to_its_homoclinic_end():
    diagram = oscred.bifurcations(models.TwoPopulations(), {"a": (0, 0.5)}, include=[0.28, 0.35])
    assert len(diagram.points) == 6  # each has a mirror image
    assert_allclose(values(diagram, "fold"), [known.CHIMERA_FOLD] * 2, atol=1e-9)
    assert_allclose(values(diagram, "hopf"), [known.CHIMERA_HOPF] * 2, atol=1e-9)
    assert_allclose(values(diagram, "homoclinic"), [0.3536965438] * 2, atol=5e-6)
    tabled = {
        0.28: (33.87047267, [0.97734233, 0.01289241], -0.84036738, 0.66374702),
        0.35: (90.42523278, [0.06867350, 3.49954e-7], known.BREATHING_FREQUENCY, 0.93446029),
    }
    for a, (period, multipliers, frequency, largest) in tabled.items():
        first, _ = cycles_at(diagram, a)
        assert_allclose(first.multipliers, [1, 1, *multipliers], atol=1e-8)
        numbers = first.period, first.frequency, first.high["coherence"].min()
        assert_allclose(numbers, (period, frequency, largest), atol=1e-7)


@pytest.mark.slow
def test_bursting():
    diagram = oscred.bifurcations(models.DepressingQIF(), {"eta": (-6.5, -4)}, include=[-4.6])
    assert_allclose(values(diagram, "fold"), [-5.905689445, -5.624580863], atol=2e-9)
    assert_allclose(values(diagram, "hopf"), [-5.658628643, -5.018598072], atol=2e-9)
    assert_allclose(values(diagram, "cycle fold")[-1], -4.519164, atol=1e-6)
    edge, burst = cycles_at(diagram, -4.6)
    assert burst.stable and not edge.stable
    assert_allclose(
        [burst.period, abs(burst.multipliers[1])],
        [known.BURST_PERIOD, known.BURST_MULTIPLIER],
        atol=1e-7,
    )
    assert_allclose(
        [burst.low["rate"], burst.high["rate"]], [known.BURST_LOW, known.BURST_HIGH], rtol=1e-5
    )


def test_a_torus_and_a_doubling_of_normal_forms_under_a_changing_period():
    """Each complex variable has a known multiplier, and the period is the parameter."""

    def model(period):
        def forces(t, z, p, x):
            u, w, turn = x["u"], x["w"], jnp.exp(2j * np.pi * t / period)
            # In the frame of half the forcing, u' = (period − 1.5)u + ū/2 − |u|²u.
            halved = (period - 1.5 + 1j * np.pi / period - u * u.conj()) * u + turn * u.conj() / 2
            return 0.0, 0.2 * turn, {"u": halved, "w": (period - 1.3 + 0.7j - w * w.conj()) * w}

        return oscred.Model(forces, 1.0, auxiliary={"u": 0.3j, "w": 0.3j}, period=period)

    diagram = oscred.bifurcations(model, {"period": (0.5, 1.4)}, samples=4, starts=4, include=[1.2])
    assert_allclose(values(diagram, "period doubling"), [1.0], atol=1e-7)
    assert_allclose(values(diagram, "torus"), [1.3, 1.3], atol=1e-7)
    [doubled] = [state for state in diagram.at(1.2) if state.stable]
    assert_allclose([doubled.period, doubled.mean["u"]], [2.4, 0.2**0.5], rtol=1e-7)


@pytest.mark.slow
def test_the_width_of_a_pulse_as_the_parameter_of_a_symmetric_model():
    def model(width):
        def forces(t, z, p):
            return 1.0, z[1] * (t % 2 < p["width"]) / 2

        return oscred.Model(forces, 0.1, params={"width": width}, period=2.0)

    diagram = oscred.bifurcations(model, {"width": (0.1, 1.5)}, include=[1.0])
    [onset] = diagram.points
    assert_allclose(onset.params["width"], 0.4, atol=1e-7)  # the mean of K/2 is γ
    rest, turning = diagram.at(1.0)
    [found] = oscred.find_attractors(model(1.0))
    assert (rest.kind, rest.stable, turning.stable) == ("fixed point", False, True)
    assert_allclose(abs(turning.z1), abs(found.orbit[0]), rtol=1e-8)
    assert_allclose(turning.multipliers, found.multipliers, atol=1e-7)
    assert_allclose(turning.frequency, 1.0)
