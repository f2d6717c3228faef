"""Least-energy switches by quadrature and by collocation, from SciPy alone."""

import numpy as np
from oracles import bistable, piecewise
from references import R_SADDLE, R
from scipy import integrate, optimize


def replayed(waveform, z=R, gain=1.0, wait=40.0, **parameters):
    """|Z| of the bistable model, a while after a waveform in h."""
    free = bistable(**parameters)

    def coefficients(u, z):
        a, b, c = free(0, z, None)
        return a + u, b, c - np.conj(u)

    edges, values = np.asarray(waveform.edges), gain * np.asarray(waveform.values)
    return abs(piecewise(coefficients, z, [*edges, edges[-1] + wait], [*values.tolist(), 0.0]))


def time_at_full_push(amplitude):
    """A complex input of this size brings the bistable model to its saddle no sooner."""

    def slowness(r):
        return 1 / ((1 - r**2) * (amplitude - r * np.cos(0.8 * np.pi + 4 * r**2)) + 0.1 * r)

    return integrate.quad(slowness, R_SADDLE, R)[0]


def firing_rates(x, eta=-5.0, coupling=15.0):
    r, v = x
    return np.array([1 / np.pi + 2 * r * v, v**2 + eta + coupling * r - (np.pi * r) ** 2])


def steady_neurons():
    """(r, v) at rest, on the saddle and active."""

    def drift(r):
        return firing_rates([r, -1 / (2 * np.pi * r)])[1]

    rates = [optimize.brentq(drift, *ends) for ends in [(0.01, 0.2), (0.2, 0.7), (0.7, 2)]]
    return [np.array([r, -1 / (2 * np.pi * r)]) for r in rates]


def least_current(start, duration):
    """The best of Pontryagin's extremals that end on the stable manifold of the saddle."""
    r, v = saddle = steady_neurons()[1]
    values, vectors = np.linalg.eig([[2 * v, 2 * r], [15 - 2 * np.pi**2 * r, 2 * v]])

    def extremal(t, y, _):
        r, v, p, q = y[:4]
        rates = firing_rates(y[:2])
        pull = -(2 * v * p + (15 - 2 * np.pi**2 * r) * q), -(2 * r * p + 2 * v * q)
        return np.array([rates[0], rates[1] - q / 2, *pull, q**2 / 4])

    energies, t = [], np.linspace(0, duration, 60)
    for side in (1e-6, -1e-6):
        near = saddle + side * vectors[:, values.argmin()]
        options = {"rtol": 1e-10, "atol": 1e-12, "dense_output": True}
        manifold = integrate.solve_ivp(lambda t, x: -firing_rates(x), (0, 6), near, **options).sol

        def ends(first, last, place, manifold=manifold):
            end = manifold(np.clip(place[0], 0, 6))
            along = firing_rates(end) / np.linalg.norm(firing_rates(end))
            return np.hstack([first[:2] - start, first[4], last[:2] - end, last[2:4] @ along])

        for place in (3.5, 4.0, 4.5):
            guess = np.vstack(
                [np.linspace(start, manifold(place), len(t)).T, np.zeros((3, len(t)))]
            )
            with np.errstate(all="ignore"):
                found = integrate.solve_bvp(
                    extremal, ends, t, guess, [place], tol=1e-6, max_nodes=2000
                )
            energies += [found.y[4, -1]] * found.success
    return min(energies)
