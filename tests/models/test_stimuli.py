"""Stimuli and feedback, against their definitions, SciPy and the same forces written by hand."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import steps
from numpy.testing import assert_allclose, assert_array_equal
from oracles import central_difference, piecewise
from references import R
from scipy.special import lambertw

import oscred
from oscred import distributions as dist
from oscred import models
from oscred.models import Biphasic, Pulse, Sinusoid, Train, Waveform
from oscred.models._pace import probed

FREE = oscred.Model(lambda t, z, p: (0.0, 0.0), 0.0)
SYNC = dist.WrappedCauchy(R)


def turned(stimulus, t):
    """A free oscillator turns by the area under what is added to its frequency."""
    run = oscred.simulate(FREE.with_stimulus(omega=stimulus), dist.Delta(0.0), [0, t])
    return jnp.angle(run.moment(1)[-1])


def bistable(u, z):
    h = z * np.exp(1j * (0.8 * np.pi + 4 * abs(z) ** 2)) + u
    return h, -0.1, -np.conj(h)


def test_no_part_of_a_sum_of_narrow_stimuli_is_stepped_over():
    spike = Waveform([30, 30.001, 30.003], [0, 100.0, 0])
    parts = {
        0.1: Pulse(5.0, 1e-3, 100.0),
        0.03: Train(Pulse(7.0, 1e-3, 10.0), 3.3, count=3),
        0.6: Train(spike, 6.0),
        0.02: Waveform([11, 11.001, 11.002], [50.0, -30.0]),
        0.2 / np.pi: Sinusoid(100.0, 2e-3, -np.pi / 2, start=17.0, duration=1e-3),
        0.25: Biphasic(
            49.0, 1e-3, 500.0, gap=0.9985, ratio=1.0
        ),  # the run ends in its second phase
    }
    assert_allclose(turned(sum(parts.values()), 50.0), sum(parts), atol=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_values_are_those_of_the_definitions(seed):
    rng = np.random.default_rng(seed)
    times, values = np.sort(rng.uniform(1, 4, 6)), rng.normal(size=(6, 2)) @ [1, 1j]
    ts = rng.uniform(-1, 20, 200)
    assert_allclose(Waveform(times, values)(ts), np.interp(ts, times, values, 0, 0), atol=1e-12)
    train = Train(held := Waveform(times, values[:5]), 3.5, count=4)
    assert_allclose(train(ts), sum(held(ts - 3.5 * k) for k in range(4)))
    assert_allclose(held((times[1:] + times[:-1]) / 2), values[:5])
    balanced = Biphasic(*rng.uniform(0.1, 2, 5))
    edges = np.asarray(balanced.edges)
    assert abs(np.diff(edges) @ balanced((edges[1:] + edges[:-1]) / 2)) < 1e-12
    assert_allclose(Sinusoid(2.0, 3.0, 1.0)(ts), 2 * np.cos(2 * np.pi * ts / 3 + 1) * (ts > 0))


def test_a_map_over_amplitude_and_duration_finds_its_own_attractors(tmp_path):
    def pushed(amplitude, duration):
        return models.Bistable().with_stimulus(h=Pulse(1.0, duration, 1j * amplitude))

    axes = {"amplitude": [0.3, 2.0, 6.0], "duration": [0.1, 0.4, 0.8]}
    oscred.basin_map(pushed, dist.Uniform(), axes).save(tmp_path / "map.nc")
    labels = (saved := oscred.load(tmp_path / "map.nc")).labels
    ends = [
        [piecewise(bistable, 0, [0, 1, 1 + d, 40], [0, 1j * a, 0]) for d in axes["duration"]]
        for a in axes["amplitude"]
    ]
    assert_array_equal(labels, np.abs(ends) > 0.5)
    assert set(np.ravel(labels).tolist()) == {0, 1}
    assert "θ₁ = 4, with a stimulus" in saved.plot().get_title()


def test_a_stimulus_is_one_entry_of_the_description_and_comes_off_again():
    own = oscred.Model(lambda t, z, p: (p["own"](t), 0.0), 0.0, params={"own": Pulse(0, 1, 2)})
    driven = own.with_stimulus(h=Train(Pulse(0, 0.1, 3), 0.7))
    assert driven.describe()["own.amplitude"] == 2
    assert driven.describe()["h_stimulus"]["shape.amplitude"] == 3
    assert repr(driven).endswith("own.amplitude=2, h_stimulus=Train)")
    bare = driven.without_inputs()
    assert bare.describe() == own.describe() and bare.period is None


def test_an_endless_train_locks_at_its_own_period():
    train = Train(Biphasic(7.0, 0.2, 2.0), 1.5)
    damped = oscred.Model(lambda t, z, p: (1.0, 0.0), 0.5)
    [locked] = oscred.find_attractors(damped.with_stimulus(h=train))
    edges = [0, 1.0, 1.2, 1.4, 1.5]
    start = complex(locked.orbit[0])
    end = piecewise(lambda u, z: (u, 1j - 0.5, -u), start, edges, [0, 2, -2, 0])
    assert_allclose([locked.period, end], [1.5, start], atol=1e-8)


def test_periods_combine():
    driven = FREE.with_stimulus(h=Sinusoid(1.0, 0.4) + Train(Pulse(0, 0.1, 1), 0.7, count=2))
    assert_allclose(driven.period, 0.4)
    assert_allclose(driven.with_stimulus(h=Sinusoid(1.0, 0.6)).period, 1.2)
    assert FREE.with_stimulus(h=Sinusoid(1.0, 0.4, duration=2.0)).period is None
    with pytest.raises(ValueError, match="period"):
        oscred.find_attractors(driven.with_stimulus(h=Sinusoid(1.0, np.pi)))


def test_a_current_reaches_the_chosen_neurons_beside_their_synapses_and_delays():
    def inputs(t, z, p, x, added=0.0):
        current = 1 - 2 * x.delayed("lag")["s"][::-1] + added
        return current, 0.0, {"s": z.rate - x["s"]}

    def by_hand(t, z, p, x):
        return inputs(t, z, p, x, jnp.array([0, 1]) * (pulse(t) - 0.5 * x["s"] + 0.2 * z.voltage))

    pulse, options = Pulse(0.5, 0.2, 3.0), {"populations": 2, "auxiliary": {"s": [0.0, 0.1]}}
    plain, written = (models.Neurons(f, 0.3, {"lag": 0.4}, **options) for f in (inputs, by_hand))
    added = plain.with_stimulus(current=pulse, populations=1).with_feedback(
        current=lambda t, z, p, x: 0.2 * z.voltage - p["gain"] * x["s"],
        params={"gain": 0.5},
        populations=[1],
    )
    for t in (0.6, 0.8):  # in the pulse and after it
        got, expected = (
            jax.tree.leaves(probed(model, jnp.asarray(t))) for model in (added, written)
        )
        assert_allclose(got, expected, rtol=1e-12)


def test_delayed_feedback_against_the_method_of_steps():
    def equations(t, now, late):
        return steps.oscillators(1.0, 0.3 * now.z - 0.4 * late.z, 0.1), 0.0

    model = models.KuramotoSakaguchi(0.6, 0.0, 0.1, 1.0).with_feedback(
        h=lambda t, z, p: -p["gain"] * z.delayed("lag")[1], params={"gain": 0.1, "lag": 0.5}
    )
    run = oscred.simulate(model.replace(gain=0.4), dist.WrappedCauchy(0.8), [0, 4, 60, 61])
    exact = steps.Steps(equations, steps.view([0.8]), [0.5]).run(4).now.z
    assert model.symmetric
    assert_allclose(run.moment(1)[1], exact[0], atol=1e-8)
    rate = 0.2 + 1j  # incoherence decays as the root of λ = rate − 0.4 exp(−0.5λ)
    root = rate + lambertw(-0.2 * np.exp(-0.5 * rate)) / 0.5
    assert_allclose(np.log(run.moment(1)[3] / run.moment(1)[2]), root, atol=1e-4)


@pytest.mark.slow
def test_gradients_by_the_samples_and_their_times():
    def final(x, solve):
        return abs(solve([0.5, x[0], 2.0], [x[1], 1j * x[2]]))

    def ours(edges, levels):
        model = models.Bistable().with_stimulus(h=Waveform(jnp.array(edges), jnp.array(levels)))
        return oscred.simulate(model, SYNC, [0, 3]).moment(1)[-1]

    def scipy(edges, levels):
        return piecewise(bistable, R, [0, *edges, 3], [0, *levels, 0])

    x = np.array([1.2, -0.7, 0.4])
    slopes = [central_difference(lambda s, d=d: final(x + s * d, scipy), 0) for d in np.eye(3)]
    assert_allclose(jax.grad(final)(x, ours), slopes, atol=1e-6)


def test_a_train_of_the_models_own_and_parameters_without_names_stay():
    def forces(t, z, height):
        return Pulse(0.0, 0.1, height)(t), 0.0

    model = oscred.Model(forces, 0.0, params=1.0, period=2.0)
    model = model.with_stimulus(omega=lambda t: 0.01 * t).with_stimulus(omega=Pulse(1, 1, 0.2))
    run = oscred.simulate(model, dist.Delta(0.0), [0, 5])
    assert_allclose(np.angle(run.moment(1)[-1]), 0.3 + 0.125 + 0.2, atol=1e-8)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: FREE.with_stimulus(), "Say where"),
        (lambda: FREE.with_stimulus(current=Pulse(0, 1, 1)), "Only neurons"),
        (lambda: FREE.with_stimulus(h=0.3), "must be a stimulus"),
        (lambda: FREE.with_stimulus(omega=Pulse(0, 1, 1j)), "`omega` must be real"),
        (lambda: FREE.with_stimulus(h=Pulse(0, 1, 1), populations=1), "populations 0 to 0"),
        (lambda: FREE.with_feedback(h=lambda z: z[1]), r"function of \(t, z, params\)"),
        (lambda: FREE.with_feedback(h=lambda t, z, p: jnp.ones(2)), "`h` must be a number"),
        (lambda: FREE.with_feedback(h=lambda t, z, p: 0, params={"gamma": 1}), "already has"),
        (
            lambda: FREE.with_feedback(h=lambda t, z, p: z.delayed("a")[1], params={"a": -1.0}),
            "as it is a delay",
        ),
        (lambda: Train(Pulse(0, 2, 1), 1.0), "at least the length"),
        (lambda: Train(Pulse(0, 1, 1), 2.0, 1.5), "whole number"),
        (lambda: Train(Train(Pulse(0, 1, 1), 2.0, 2), 9.0), "cannot be a train"),
        (lambda: Train(Sinusoid(1, 1), 2.0), "must end"),
        (lambda: Biphasic(0, 1, 1, ratio=0), "`ratio`"),
        (lambda: Sinusoid(1, -1), "`period`"),
        (lambda: Waveform([0, 1, 1], [1, 2]), "increasing"),
        (lambda: Waveform([0, 1], [1, 2, 3]), "one entry for each"),
        (lambda: Waveform([0, 1], [np.nan]), "finite"),
    ],
)
def test_bad_input(build, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        build()


def test_a_stimulus_is_read_in_single_precision_without_overflow():
    with jax.enable_x64(False):
        model = models.QIF().with_stimulus(current=models.Sinusoid(3.0, 2.0, duration=5.0))
        assert model.last_edge() == 5
