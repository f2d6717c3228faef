import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import after_pulse
from scipy.special import lambertw
from steps import Steps, oscillators, view

import oscred
from oscred import distributions as dist
from oscred import models

KURAMOTO, SYNC = models.KuramotoSakaguchi(0.6, 0.0, 0.1, 1.0), dist.WrappedCauchy(0.8)

FEEDBACK = """
format_version = 1
model = { name = "kuramoto_sakaguchi", coupling = 0.6, omega = 1 }
state = { name = "wrapped_cauchy", z = 0.8 }
input = { name = "feedback", gain = "gain", delay = "lag" }
desynchronize = { window = [60, 100], price = 1, bounds = { gain = [0, 0.5], lag = [0, 6] } }
"""


def growth(gain, lag):
    """Of incoherence: the rightmost root of λ = i + K/2 − γ + gain·e^{−λ·lag}."""
    own = 1j + 0.2
    roots = [own + lambertw(gain * lag * np.exp(-own * lag), k) / lag for k in range(-3, 4)]
    return np.max(np.real(roots), axis=0)


@pytest.mark.slow
def test_delayed_feedback_reaches_incoherence_where_its_characteristic_equation_allows(command):
    Path("loop.toml").write_text(FEEDBACK)
    best = json.loads(command("desynchronize loop.toml --json -o loop.json").out)
    assert best["verified"] and best["later"] < 1e-4 and growth(**best["params"]) < 0
    assert Path("loop.png").exists()

    assert growth(*np.meshgrid(np.linspace(0.01, 0.19, 50), np.linspace(0.01, 6, 200))).min() > 0
    weak = oscred.Study(FEEDBACK.replace("0.5]", "0.19]")).desynchronize()
    assert weak.verified and weak.later > 0.1


def test_the_price_of_a_feedback_against_a_closed_form():
    """With h = (K/2 − gain)Z, |Z|² = 1 − γ/(K/2 − gain) and the power is gain²|Z|²."""

    def damped(gain):
        return KURAMOTO.with_feedback(h=lambda t, z, p: -gain * z[1])

    best = oscred.suppress_synchrony(damped, SYNC, {"gain": (0, 0.15)}, (300, 310), price=40)
    gains = np.linspace(0, 0.15, 15001)
    squares = 1 - 0.1 / (0.3 - gains)
    losses = squares**0.5 + 40 * gains**2 * squares
    assert best.verified and not best.sensitive
    assert_allclose(best.loss, losses.min(), atol=1e-6)
    assert_allclose(best.params["gain"], gains[losses.argmin()], atol=1e-4)
    assert best.model.without_inputs().describe() == KURAMOTO.describe()


@pytest.mark.slow
def test_coordinated_reset_with_a_periodic_waveform():
    network = models.KuramotoNetwork(np.full((2, 2), 0.15), gamma=0.02, omega=2 * np.pi)

    def schedule(heights, offset):
        model = network
        for p in range(2):
            shape = models.Waveform(p * offset + np.array([0, 0.1, 0.2]), heights)
            model = model.with_stimulus(h=models.Train(shape, 1.0), populations=p)
        return model

    bounds = {"heights": (np.zeros(2), 5), "offset": (0, 0.8)}
    best = oscred.suppress_synchrony(schedule, (SYNC, SYNC), bounds, (20, 50), price=0.02, starts=2)
    heights, offset = np.asarray(best.params["heights"]), float(best.params["offset"])
    assert best.verified and best.coherence < 0.05 and abs(offset - 0.5) < 0.03
    assert_allclose(best.power, 0.2 * heights @ heights, rtol=1e-8)

    def equations(t, now):
        piece = ((steps.inside - np.array([0, offset])) % 1 // 0.1).astype(int)
        h = 0.075 * now.z.sum() + np.append(heights, np.zeros(8))[piece]
        return oscillators(2 * np.pi, h, 0.02), 0

    edges = np.add.outer(np.arange(50), np.add.outer([0, offset], [0, 0.1, 0.2])).ravel()
    steps = Steps(equations, view([[0.8], [0.8]]), edges=edges, tolerance=1e-9)
    pooled = [abs(steps.run(t).now.z.mean()) for t in np.arange(20.005, 50, 0.01)]
    assert_allclose(best.coherence, np.mean(pooled), atol=1e-4)


@pytest.mark.slow
def test_chaos_is_noticed():
    def forced(a):
        return models.QIF(-2.5, 1.0, 10.5).with_stimulus(current=models.Sinusoid(a, 2.0))

    start, bounds = models.QIF.state(1.0, 0.0), {"a": (2.95, 3.05)}
    with pytest.warns(RuntimeWarning, match="Gradients mislead"):
        assert oscred.suppress_synchrony(forced, start, bounds, (100, 400), samples=4).sensitive
    assert not oscred.suppress_synchrony(forced, start, {"a": (0.1, 1)}, (100, 400)).sensitive


def test_an_effect_that_does_not_last_is_not_verified():
    def reset(eps):
        return oscred.reset(SYNC, eps, dist.Uniform())

    with pytest.warns(RuntimeWarning, match="does not last"):
        best = oscred.suppress_synchrony(KURAMOTO, reset, {"eps": (0, 0.9)}, 5)
    assert not best.verified and best.coherence < 0.15 < 0.7 < best.later
    with pytest.raises(ValueError, match="nothing to weigh"):
        oscred.suppress_synchrony(KURAMOTO, reset, {"eps": (0, 1)}, 5, price=1)
    for window in ((3, 3), -1, (1, 2, 3), np.inf):
        with pytest.raises(ValueError, match="`window`"):
            oscred.suppress_synchrony(KURAMOTO, reset, {"eps": (0, 1)}, window)


def test_inputs_in_a_study():
    text = """
    format_version = 1
    model = { name = "kuramoto_sakaguchi", coupling = 0, gamma = 0 }
    state = { name = "delta", phase = 0 }
    values = { a = 2 }
    simulate = { t_final = 5, times = 2 }
    [[input]]
    name = "train"
    channel = "omega"
    shape = { name = "pulse", start = 1, duration = 0.1, amplitude = "a" }
    period = 1
    count = 3
    """
    assert_allclose(np.angle(oscred.Study(text).simulate().moment(1)[-1]), 0.6, atol=1e-9)
    for old, new, reason in [
        ('"omega"', '"current"', "input: `channel` must be"),
        ('"pulse"', '"puls"', "did you mean 'pulse'"),
        ("count = 3", "count = 3\n[desynchronize]\nprice = 1", "either `t_final` or `window`"),
    ]:
        with pytest.raises(ValueError, match=reason):
            oscred.Study(text.replace(old, new)).simulate()


@pytest.mark.slow
def test_the_command_without_a_window(command):
    command("desynchronize -o whole.nc")
    assert isinstance(oscred.load("whole.nc"), oscred.Descent)
    command("desynchronize -o low.csv")
    names, row = (line.split(",") for line in Path("low.csv").read_text().splitlines())
    phases = np.linspace(0, 2 * np.pi, 400)
    least = min(abs(after_pulse(0.105, phi0, 1.0)) for phi0 in phases)
    assert names == ["phi0", "loss", "coherence"] and 0 <= least - float(row[2]) < 1e-4
