import csv
import json
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from optima import least_current, replayed, steady_neurons, time_at_full_push
from oracles import bistable_radii
from references import R
from scipy.optimize import brentq
from steps import Steps, neurons, oscillators, view

import oscred
from oscred import distributions as dist
from oscred import models

MODEL, SYNC = models.Bistable(), dist.WrappedCauchy(R)
slow = pytest.mark.slow


def search(duration=2.0, **options):
    return oscred.optimal_stimulus(MODEL, SYNC, duration, **options)


def assert_barely_switches(best, **options):
    assert best.verified and replayed(best.waveform, **options) < 1e-6
    assert replayed(best.waveform, gain=0.999, **options) > 0.9


def through(steps, waveform, end):
    """`steps.u` is the level of each piece in turn."""
    for edge, steps.u in zip(
        np.asarray(waveform.edges)[1:], np.asarray(waveform.values), strict=True
    ):
        steps.run(edge)
    steps.u = 0.0
    return steps.run(end).now


@pytest.mark.parametrize(
    ("duration", "real", "least", "seeds"),
    [
        (2.0, True, 1.570496826, 2),
        pytest.param(2.0, False, 0.6845156531, 2, marks=slow),
        pytest.param(10.0, False, 0.6112634928, 2, marks=slow),
        pytest.param(10.0, True, 0.765635636, 8, marks=slow),
    ],
)
def test_the_least_energy(duration, real, least, seeds):
    for seed in range(seeds):
        best = search(duration, real=real, seed=seed)
        assert 0 < best.energy / least - 1 < 2e-3 and best.error < 1e-3
        assert_barely_switches(best)
    if real and duration == 2:
        assert_allclose(best.waveform([1.0, 1.999]), [0.1427711, 0.3273323], atol=0.02)
        assert_allclose(best.error, best.energy / least - 1, rtol=0.3)


def test_no_net_charge_under_a_largest_amplitude():
    options = {"real": True, "pieces": 64}
    free, capped = (search(6.0, **options, **more) for more in ({}, {"max_amplitude": 0.7}))
    both = search(6.0, **options, max_amplitude=0.7, zero_charge=True)
    values = np.asarray(both.waveform.values)
    assert len(values) == 64 and both.error is None
    assert abs(values.sum()) < 1e-12 and 0.69 < abs(values).max() <= 0.7
    assert free.energy < capped.energy < both.energy
    assert_barely_switches(both)


@slow
def test_the_least_charge_is_a_push_at_full_strength():
    best = search(cost="charge", max_amplitude=1.5, pieces=64)
    assert_allclose(best.charge, 1.5 * time_at_full_push(1.5), rtol=3e-3)
    assert np.mean(abs(np.asarray(best.waveform.values)) < 1e-2) > 0.6
    assert_barely_switches(best)


@slow
def test_a_limit_is_impossible_only_if_it_is():
    least = brentq(lambda amplitude: time_at_full_push(amplitude) - 2, 0.4, 1)
    assert_barely_switches(search(max_amplitude=1.01 * least, pieces=64))
    best = search(max_amplitude=0.5)
    miss = best.near_miss
    assert not best.verified and best.waveform is None and best.energy is None
    assert 1 < miss.amplitude / least < 1.01 and f"{miss.amplitude:.3g} would do" in best.message
    assert_allclose(
        [miss.distance, miss.unstimulated], [replayed(miss.waveform, wait=1e-9), R], 1e-4
    )
    json.dumps(best.to_dict())


def test_nothing_to_do_or_to_switch_to():
    stays = search(target=-1, real=True, pieces=64)
    assert stays.verified and stays.energy == 0
    none = oscred.optimal_stimulus(MODEL.replace(gamma=0.9), SYNC, 2.0)
    assert not none.verified and "nothing to switch to" in none.message


@slow
def test_a_margin_holds_and_switches_finite_populations():
    margin, ensemble = {"amplitude": 0.08, "gamma": 0.003}, oscred.Ensemble(10_000, 0)
    best = search(real=True, margin=margin, ensemble=ensemble, starts=4, pieces=64)
    assert best.success.value >= 0.95

    def works(scale):
        return all(
            replayed(best.waveform, R, scale * gain, gamma=gamma) < 1e-6
            for gain in (0.92, 1.08)
            for gamma in (0.097, 0.103)
        )

    assert works(1.0) and not works(0.999)


@slow
@pytest.mark.parametrize("upwards", [True, False])
def test_the_least_current_that_switches_neurons(upwards):
    start, _, end = steady_neurons()[:: 1 if upwards else -1]
    model = models.QIF()
    best = oscred.optimal_stimulus(model, model.state(*start), 3.0, target=model.state(*end))
    assert best.channel == "current"
    assert 0 < best.energy / least_current(start, 3.0) - 1 < 1e-3
    steps = Steps(
        lambda t, now: (neurons(-5 + 15 * now.rate + steps.u, 0, 1), 0),
        view([complex(model.state(*start).z)]),
        tolerance=1e-10,
    )
    assert_allclose(through(steps, best.waveform, 60).rate, end[0], atol=1e-4)
    assert [ax.get_ylabel() for ax in best.plot().figure.axes][1:] == ["$|Z_1|$", "rate"]


@slow
def test_from_a_cycle_of_neurons_to_rest():
    model = models.ThetaNeurons()
    cycle, rest = oscred.find_attractors(model)
    options = {"target": rest, "margin": {"phase": 0.02}, "pieces": 64, "starts": 4}
    best = oscred.optimal_stimulus(model, cycle.state, 5.0, **options)

    def final(gain, turn):
        def equations(t, now):
            pulse = 1 - 4 / 3 * now.z.real + (now.z**2).real / 3
            return neurons(10.75 - 9 * pulse + gain * steps.u, 0, 0.5), 0

        steps = Steps(equations, view([cycle.orbit[0] * np.exp(1j * turn)]), tolerance=1e-9)
        return abs(through(steps, best.waveform, 1.5 * best.arrival).z[0] - rest.orbit[0])

    assert max(final(1.0, -0.02), final(1.0, 0.02)) < 1e-3
    assert max(final(0.99, -0.02), final(0.99, 0.02)) > 0.05


@slow
def test_two_populations_off_the_manifold_with_a_load_in_milliseconds():
    def equations(z, load, exp):
        h = z * exp(1j * (0.8 * np.pi + 4 * abs(z) ** 2)) + 0.3 * (z[::-1] - z)
        return 1e3 * 0.5 * load, 1e3 * h, 1e3 * (abs(z[0]) ** 2 - load)

    def forces(t, z, p, x):
        omega, h, rate = equations(z[1], x["load"], jax.numpy.exp)
        return omega, h, {"load": rate}

    model = oscred.Model(forces, 100.0, populations=2, auxiliary={"load": 0.0})
    state = oscred.reset(SYNC, 0.02, dist.Delta(2.0))
    best = oscred.optimal_stimulus(model, (state, state), 4e-3, populations=1, pieces=16, starts=4)

    def final(gain):
        def driven(t, now):
            omega, h, rate = equations(now.z, now.x, np.exp)
            return oscillators(omega, h + np.array([0, gain * steps.u]), 100.0), rate

        steps = Steps(driven, view([[R, np.exp(2j)]] * 2, [0.98, 0.02]), tolerance=1e-10)
        return abs(through(steps, best.waveform, 0.1).z).max()

    assert final(1.0) < 1e-6 and final(0.999) > 0.9


@slow
def test_with_a_delay():
    model = MODEL.with_feedback(h=lambda t, z, p: 0.05 * z.delayed("lag")[1], params={"lag": 0.5})
    best = oscred.optimal_stimulus(model, SYNC, 2.0, pieces=8, starts=2, tolerance=0.01)

    def final(gain):
        def equations(t, now, earlier):
            h = now.z * np.exp(1j * (0.8 * np.pi + 4 * abs(now.z) ** 2)) + 0.05 * earlier.z
            return oscillators(0, h + gain * steps.u, 0.1), 0

        steps = Steps(equations, view([R]), [0.5], edges=np.arange(9) / 4, tolerance=1e-9)
        return abs(through(steps, best.waveform, 25).z[0])

    assert final(1.0) < 1e-3 and final(0.999) > bistable_radii()[0]


def test_the_command_writes_the_waveform_and_its_picture(command):
    assert "verified" in command("stimulus").out
    with open("stimulus.csv", newline="") as file:
        start, end, h = np.array([*csv.reader(file)][1:], float).T
    assert replayed(models.Waveform(np.append(start, end[-1]), h)) < 1e-6
    assert Path("stimulus.png").read_bytes().startswith(b"\x89PNG")
    assert "exists already" in command("stimulus", code=2).err

    found = json.loads(command("stimulus --json").out)
    command("stimulus -o whole.nc")
    assert oscred.load("whole.nc").energy == found["energy"]
    assert found["waveform"]["real"] == h.tolist() and found["format_version"] == 1
    Path("weak.toml").write_text(
        found["study"].replace("# max_amplitude = 1.2", "max_amplitude = 1")
    )
    assert "would do" in command("stimulus weak.toml -o weak.csv", code=1).out
    assert Path("weak.png").exists() and not Path("weak.csv").exists()


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"duration": 0.0}, "`duration` must be finite and positive"),
        ({"duration": 1e7}, "Check its unit"),
        ({"channel": "current"}, "`channel` must be 'h' or 'omega'"),
        ({"channel": "omega", "real": False}, "Only h can be complex"),
        ({"cost": "l1"}, '"energy" or "charge"'),
        ({"max_amplitude": -1}, "`max_amplitude`"),
        ({"pieces": 1, "zero_charge": True}, "`pieces` must be at least 2"),
        ({"pieces": 10**5}, "`pieces` must be at most"),
        ({"tolerance": 0}, "`tolerance`"),
        ({"populations": [1]}, "populations 0 to 0"),
        ({"margin": {"gain": 0.1}}, "It can name amplitude, phase, gamma, theta0"),
        ({"margin": {"amplitude": 10}}, "is a share"),
        ({"t_max": 1.0}, "later than `duration`"),
        ({"ensemble": 1000}, "oscred.Ensemble"),
        ({"method": oscred.Ensemble(10, 0)}, "no gradient"),
    ],
)
def test_bad_input(options, reason):
    with pytest.raises((ValueError, TypeError), match=reason):
        search(**options)


@pytest.mark.slow
def test_a_balanced_waveform_ends_bursts_where_charge_is_worth_much():
    """The depression adds up the current, so the least net charge changes the outcome."""
    model = models.DepressingQIF()
    rest, bursts = oscred.find_attractors(model)
    best = oscred.optimal_stimulus(model, bursts.state, 5.0, zero_charge=True, max_amplitude=2.0)
    values = np.asarray(best.waveform.values)
    assert best.verified and abs(values.mean()) < 1e-12 and abs(values).max() <= 2
    assert abs(best.simulate([0, 1500]).coherence[-1] - rest.coherence) < 1e-4
