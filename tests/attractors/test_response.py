"""The infinitesimal phase response, against closed forms, SciPy and finite kicks."""

import numpy as np
import pytest
import references as known
from numpy.testing import assert_allclose
from scipy import integrate, optimize

import oscred
from oscred import models, spreads

GAMMA = models.ExcitatoryInhibitory(tau=0.1)
PHASES = np.array([0.3, 2.0, 4.5])


def test_a_gamma_rhythm_has_the_values_of_scipy():
    fine = oscred.infinitesimal_response(GAMMA, np.linspace(-0.1, 2 * np.pi, 2000), populations=0)
    rate = fine.outputs["rate"][:, 0]
    top = rate[1:-1].argmax() + np.arange(3)
    a, b, _ = np.polyfit(np.asarray(fine.phases)[top], rate[top], 2)
    phases = -b / (2 * a) + np.pi * np.array([0.5, 1, 1.5])
    for population, expected in enumerate(known.GAMMA_RESPONSE):
        options = {"populations": population, "attractor": fine.attractor}
        curve = oscred.infinitesimal_response(GAMMA, phases, channel="current", **options)
        assert_allclose(curve.shifts, expected, atol=3e-5)
    assert_allclose(fine.period, known.GAMMA_PERIOD, atol=1e-7)


@pytest.mark.parametrize(
    "alpha, omega, unit", [(0.0, 0.0, 1.0), (0.4, -1.0, 1.0), (-0.7, 2.0, 1e3)]
)
def test_kuramoto_sakaguchi_in_closed_form(alpha, omega, unit):
    """Its isochrons are θ − tan α·ln r. A push u moves Z by u − u*Z²."""
    model = models.KuramotoSakaguchi(unit, alpha, 0.1 * unit, omega * unit)
    r = np.sqrt(1 - 0.2 / np.cos(alpha))
    curve = oscred.infinitesimal_response(model, PHASES)
    for u, shifts in [(1, curve.shifts), (1j, curve.imaginary_shifts)]:
        z = r * np.exp(1j * PHASES)
        change = (u - np.conj(u) * z**2) / z
        assert_allclose(shifts, change.imag - np.tan(alpha) * change.real, atol=1e-9)
    turning = oscred.infinitesimal_response(model, PHASES, channel="omega")
    assert_allclose(turning.shifts, 1, atol=1e-9)


def delayed(model, channel, signal, gain):
    feedback = {channel: lambda t, z, p: p["gain"] * signal(z.delayed("lag"))}
    return model.with_feedback(**feedback, params={"gain": gain, "lag": 0.3})


TURNING = models.KuramotoSakaguchi(1.0, 0.3, 0.1, 1.0)
KINDS = {
    "a synapse": (lambda: models.SynapticQIF(), "current", None),
    "a spread": (lambda: TURNING.with_spread(spreads.Normal(0.2)), "h", None),
    "diffusion": (lambda: TURNING.with_diffusion(0.05), "h", None),
    "a delay": (lambda: delayed(TURNING, "h", lambda z: z[1], 0.2), "h", None),
    "a delayed cycle": (
        lambda: delayed(models.Winfree(), "omega", lambda z: z[1].real, 0.05),
        "h",
        None,
    ),
    "a noisy cycle": (
        lambda: models.Winfree(gamma=0.02, order=2).with_diffusion(0.08),
        "omega",
        None,
    ),
    "a chimera": (lambda: models.TwoPopulations(0.31, 0.1, 0.001), "omega", 1),
}


@pytest.mark.parametrize(
    "kind", [pytest.param(k, marks=[pytest.mark.slow] * (k != "a synapse")) for k in KINDS]
)
def test_it_is_the_limit_of_phase_response(kind):
    build, channel, population = KINDS[kind]
    model, width, kick = build(), 1e-5, 1e-3
    rhythm = max(
        oscred.find_attractors(model), key=lambda x: (x.kind == "cycle", x.coherence.sum())
    )
    where = {"populations": population}
    curve = oscred.infinitesimal_response(model, PHASES, channel=channel, attractor=rhythm, **where)

    def shifts(size):
        pushed = model.with_stimulus(**{channel: models.Pulse(0.0, width, size / width)}, **where)

        def perturb(state):
            return oscred.simulate(pushed, state, [0, width], rtol=1e-11, atol=1e-13).final

        options = {"attractor": rhythm, "rtol": 1e-10, "atol": 1e-12}
        return oscred.phase_response(model, perturb, PHASES, **options).shifts

    finite = (shifts(kick) - shifts(-kick)) / (2 * kick)
    assert_allclose(curve.shifts, finite, atol=1e-3 * abs(finite).max())


def test_the_locking_range_of_a_turning_force_is_adlers():
    r, force = 0.8**0.5, 0.01
    for omega in (1.0, -1.0):
        curve = oscred.infinitesimal_response(models.KuramotoSakaguchi(1.0, 0.0, 0.1, omega))
        circle = models.Sinusoid(force, 3.0) + models.Sinusoid(1j * omega * force, 3.0, -np.pi / 2)
        speeds = 1 + force * (r + 1 / r) * np.array([1, -1])
        assert_allclose(curve.locking_range(circle), 2 * np.pi / speeds, rtol=1e-8)
        low, high = curve.locking_range(circle, "1:2")
        assert_allclose([low, high], np.pi)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: oscred.infinitesimal_response(models.QIF()), "no rotating state or cycle"),
        (lambda: oscred.infinitesimal_response(TURNING, channel="current"), "'h' or 'omega'"),
        (lambda: oscred.infinitesimal_response(GAMMA, populations=2), "populations 0 to 1"),
        (
            lambda: oscred.infinitesimal_response(
                models.SynapticQIF(tau=0.1),
                attractor=oscred.find_attractors(models.SynapticQIF())[0],
            ),
            "not stable",
        ),
        (
            lambda: oscred.infinitesimal_response(TURNING).locking_range(models.Pulse(0, 1, 1)),
            "end",
        ),
        (
            lambda: oscred.infinitesimal_response(TURNING).locking_range(models.Sinusoid(5, 1)),
            "far from weak",
        ),
        (lambda: oscred.entraining_stimulus(TURNING, 8.0, channel="omega"), "no harmonic"),
        (lambda: oscred.entraining_stimulus(TURNING, 800.0), "Check its unit"),
        (lambda: oscred.entraining_stimulus(models.KuramotoSakaguchi(), 8.0), "does not turn"),
        (lambda: oscred.entraining_stimulus(GAMMA, known.GAMMA_PERIOD), "keeps step by itself"),
        (lambda: oscred.shifting_stimulus(TURNING, 90.0, 5.0), "`shift` must be in"),
    ],
)
def test_what_cannot_be_done_is_explained(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.slow
def test_turning_a_whole_chimera_does_not_move_its_breathing():
    model = models.TwoPopulations(0.31, 0.1, 0.001)
    cycle = next(x for x in oscred.find_attractors(model) if x.kind == "cycle")
    options = {"channel": "omega", "attractor": cycle}
    assert not oscred.infinitesimal_response(model, **options).shifts.any()
    with pytest.raises(ValueError, match="does not respond"):
        oscred.entraining_stimulus(model, 40.0, **options)
    with pytest.raises(ValueError, match="two phases"):
        oscred.shifting_stimulus(model, 1.0, 40.0, attractor=cycle)


def gamma_rates(t, y, current):
    r, v, s = y.reshape(3, 2)
    drive = np.array([5 - 15 * s[1] + current(t), -5 + 15 * s[0]])
    return np.ravel([1 / np.pi + 2 * r * v, v**2 + drive - (np.pi * r) ** 2, (r - s) / 0.1])


def peaks(rhythm, current, duration):
    """The times of the excitatory rate's peaks, by SciPy."""
    z, s = np.asarray(rhythm.orbit[0]), np.asarray(rhythm.auxiliary["s"][0])
    w = (1 - z.conj()) / (1 + z.conj())

    def peak(t, y, current):
        return y[0] - 1.0

    peak.direction = 1
    start, options = np.ravel([w.real / np.pi, w.imag, s]), {"rtol": 1e-9, "atol": 1e-9}
    run = integrate.solve_ivp(
        gamma_rates, (0, duration), start, "RK45", events=peak, args=(current,), **options
    )
    return run.t_events[0]


def test_the_entraining_waveform_locks_in_scipy_and_a_weaker_one_does_not():
    best = oscred.entraining_stimulus(GAMMA, 2.0, populations=0, zero_charge=True)
    times, values = np.asarray(best.waveform.times), np.asarray(best.waveform.values)
    assert best.verified and abs(values[:-1].mean()) < 1e-12
    for size, locks in [(1.0, True), (0.93, False)]:
        found = peaks(best.attractor, lambda t, k=size: k * np.interp(t % 2, times, values), 400)
        assert (abs(np.diff(found)[-20:] - 2).max() < 1e-5) == locks
    # A sinusoid needs the amplitude 0.49 at this period, and so the energy 0.24, without a margin.
    assert best.predicted < best.energy / 1.05**2 < 0.24


def test_the_shifting_waveform_shifts_in_scipy():
    best = oscred.shifting_stimulus(GAMMA, -0.8, 5.0, populations=0)
    times, values = np.asarray(best.waveform.times), np.asarray(best.waveform.values)
    free, pushed = (
        peaks(best.attractor, lambda t, k=k: k * np.interp(t, times, values, right=0), 60)[22]
        for k in (0, 1)
    )
    assert_allclose(2 * np.pi * (free - pushed) / known.GAMMA_PERIOD, -0.8, atol=2e-5)


def test_no_other_waveform_shifts_the_phase_for_less():
    """By direct optimisation of θ' = 1 − (R + 1/R)·sin θ·u, on 40 pieces."""
    best = oscred.shifting_stimulus(TURNING.replace(alpha=0.0), 1.5, 6.0, phase=1.0, real=True)

    def miss(u):
        theta, gain, h = 1.0, 0.8**0.5 + 0.8**-0.5, 6 / 40 / 4
        for x in np.repeat(u, 4):
            theta += h * (1 - gain * x * np.sin(theta + h / 2 * (1 - gain * x * np.sin(theta))))
        return theta - (1 + 6 + 1.5)

    constraint = {"type": "eq", "fun": miss}
    least = optimize.minimize(
        lambda u: 0.15 * u @ u, np.zeros(40), constraints=constraint, tol=1e-10
    )
    assert_allclose(best.predicted, least.fun, rtol=1e-2)
    assert best.verified and abs(best.energy / best.predicted - 1) < 0.2


def test_a_stimulus_that_would_be_far_from_weak_is_not_given():
    best = oscred.entraining_stimulus(GAMMA, 1.5, populations=0)
    assert not best.verified and best.waveform is None and "nearer to 2.08112" in repr(best)
