"""An independent solver for networks whose delays are all multiples of one step."""

import itertools

import numpy as np
from scipy import integrate


def by_steps(rates, start, signal, past, delays, unit, duration, edges=()):
    """y at the end of y' = rates(t, y, late), where late[i, j] is signal(y)[j] at t − delays[i, j].

    Each stretch of the length `unit` is one solve by SciPy, which reads the dense output of earlier
    ones. So no solve meets a jump or a kink. `past(t)` is the signal before 0. A solve also
    restarts at the `edges` of a pulse, which it could step over.
    """
    lags, pieces, y = np.round(np.asarray(delays) / unit).astype(int), [], np.asarray(start)
    assert np.allclose(lags * unit, delays)

    def late(t, y):
        values = np.zeros(lags.shape, signal(y).dtype)
        for lag in np.unique(lags):
            index, time = len(pieces) - lag, t - lag * unit
            earlier = past(time) if index < 0 else signal(pieces[index](time) if lag else y)
            values = np.where(lags == lag, earlier, values)
        return values

    for k in range(round(duration / unit)):
        first, last, parts = k * unit, (k + 1) * unit, []
        cuts = [first, *(t for t in edges if first < t < last), last]
        for span in itertools.pairwise(cuts):
            solution = integrate.solve_ivp(
                lambda t, y: rates(t, y, late(t, y)),
                span,
                y,
                "DOP853",
                rtol=1e-12,
                atol=1e-12,
                dense_output=True,
            )
            parts.append(solution.sol)
            y = solution.y[:, -1]
        pieces.append(integrate.OdeSolution(cuts, parts))
    return y


def kuramoto(weights, delays, omega, gamma, z, eps, phase, unit, duration, past=None, alpha=0.0):
    """Z_1 after a reset of the fractions `eps` to one phase. The past is that before the reset."""

    def z1(y):
        return (1 - eps) * y[: len(z)] + eps * y[len(z) :]

    def rates(t, y, late):
        h, y = np.exp(-1j * alpha) * (weights * late).sum(axis=1) / 2, y.reshape(2, -1)
        return (h + (1j * omega - gamma) * y - h.conj() * y**2).ravel()

    start = np.append(z, np.exp(1j * phase) * np.ones(len(z)))
    return z1(by_steps(rates, start, z1, past or (lambda t: z), delays, unit, duration))


def neural_masses(weights, delays, eta, delta, rate, voltage, unit, duration, edges):
    """The last rates under the inputs `eta(t)`, by the equations of Montbrió, Pazó and Roxin."""

    def rates(t, y, late):
        r, v = y.reshape(2, -1)
        drive = eta(t) + (weights * late).sum(axis=1)
        return np.append(delta / np.pi + 2 * r * v, v**2 + drive - (np.pi * r) ** 2)

    count, start = len(rate), np.append(rate, voltage)
    end = by_steps(rates, start, lambda y: y[:count], lambda t: rate, delays, unit, duration, edges)
    return end[:count]
