"""Finite populations in plain NumPy, and what an instrument would record of them.

Nothing here uses oscred.
"""

import itertools

import numpy as np


def kuramoto(coupling, alpha=0.0, omega=0.0, nonlinearity=0.0):
    """The speed of each phase. Oscillators are on the last axis."""

    def speed(t, phases):
        cos, sin = np.cos(phases), np.sin(phases)
        z = cos.mean(axis=-1, keepdims=True) + 1j * sin.mean(axis=-1, keepdims=True)
        field = coupling * z * np.exp(-1j * (alpha + nonlinearity * abs(z) ** 2))
        return omega + field.imag * cos - field.real * sin

    return speed


def evolve(speed, start, ts, rng, gamma=0.0, diffusion=0.0, step=0.05):
    """Phases at `ts`, on a first axis. Each kick of the noise lies between two midpoint steps."""

    def drift(t, phases, h):
        return phases + h * speed(t + h / 2, phases + h / 2 * speed(t, phases))

    rows = [phases := np.array(start, float)]
    for first, last in itertools.pairwise(ts):
        times, h = np.linspace(first, last, int(np.ceil((last - first) / step)) + 1, retstep=True)
        phases = drift(first, phases, h / 2)
        for t in times[1:]:
            phases = phases + gamma * h * np.tan(np.pi * rng.uniform(size=phases.shape))
            if diffusion:
                phases = phases + np.sqrt(2 * diffusion * h) * rng.standard_normal(phases.shape)
            phases = drift(t - h / 2, phases, h if t < last else h / 2)
        rows.append(phases := phases % (2 * np.pi))
    return np.array(rows)


def scattered(rng, shape, coherence=0.3):
    """Wrapped Cauchy phases."""
    return -np.log(coherence) * rng.standard_cauchy(shape)


def luminescence(ts, phases, rng, noise=0.2, decay=300.0, harmonic=0.0):
    """Damped signals of unequal sizes on steep and wandering baselines."""
    t, count = (ts - ts[0])[:, None], phases.shape[1]
    rhythm = (np.cos(phases) + harmonic * np.cos(2 * phases)) * np.exp(-t / decay)
    baseline = rng.uniform(2, 8, count) * np.exp(-t / 150) + rng.normal(0, 0.005, count) * t
    baseline += 0.5 * np.sin(t / 40 + rng.uniform(0, 7, count))
    size = 100 * rng.lognormal(0, 0.4, count)
    return size * (10 + baseline + rhythm + noise * rng.standard_normal(phases.shape))


def peak_times(ts, phases):
    """For each oscillator, when its phase first completes each turn."""
    found = []
    for turns in np.unwrap(phases, axis=0).T / (2 * np.pi):
        whole = np.arange(np.floor(turns[0]) + 1, turns.max())
        after = np.searchsorted(np.maximum.accumulate(turns), whole)
        late = (turns[after] - whole) / (turns[after] - turns[after - 1])
        found.append(ts[after] - late * (ts[after] - ts[after - 1]))
    return found


def tissue(rng, ts, count, coupling, sigma, diffusion, *, gamma=0.0, start=0.7, **options):
    """The phases of clock cells, with frequencies of their own and a drift that they share.

    They start `start` radians apart, and the fast ones tend to lead. The drift has a standard
    deviation of `drift` times the frequency, and forgets itself in two cycles.
    """
    omega, drift = 2 * np.pi / options.pop("period", 24.0), options.pop("drift", 0.01)
    own, noise = rng.standard_normal((2, count))
    memory = np.exp(-np.diff(ts) * omega / (4 * np.pi))
    shared = [rng.standard_normal()]
    for kept in memory:
        shared.append(kept * shared[-1] + np.sqrt(1 - kept**2) * rng.standard_normal())
    pull = kuramoto(coupling, omega=omega + sigma * own, **options)

    def speed(t, phases):
        return pull(t, phases) + drift * omega * np.interp(t, ts, shared)

    first = rng.uniform(0, 2 * np.pi) + start * (0.6 * own + 0.8 * noise)
    return evolve(speed, first, ts, rng, gamma, diffusion, step=0.13 / omega)
