"""Poisson kernels with auxiliary variables and delays, by SciPy and the method of steps."""

import bisect
import itertools
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp


class View(NamedTuple):
    """Kernels by population and kernel, their weights, and the auxiliary variable."""

    kernels: np.ndarray
    weights: np.ndarray
    x: np.ndarray

    @property
    def z(self):
        return self.kernels @ self.weights

    @property
    def rate(self):
        return (((1 - self.kernels) / (1 + self.kernels)) @ self.weights).real / np.pi

    @property
    def voltage(self):
        return -(((1 - self.kernels) / (1 + self.kernels)) @ self.weights).imag


def view(kernels, weights=(1.0,), x=0.0):
    return View(np.atleast_2d(np.array(kernels, complex)), np.array(weights), np.array(x))


def oscillators(omega, h, gamma):
    return h, 1j * omega - gamma, -np.conj(h)


def neurons(current, conductance, delta):
    a = 0.5j * (current + 1j * delta - 1)
    return a + conductance / 2, 1j * (1 + current + 1j * delta), a - conductance / 2


class Steps:
    """`equations(t, now, *delayed)` gives (a, b, c) and the rate of x.

    It is called with a time inside each piece between two `edges` as `self.inside`. The past is
    `now` unless it is given, as a function of the time since the start.
    """

    def __init__(self, equations, now, delays=(), past=None, t=0.0, edges=(), tolerance=1e-12):
        self.equations, self.now, self.delays, self.t = equations, now, delays, t
        self.starts, self.pieces = [-np.inf], [lambda s: past(s - t) if past else now]
        self.jumps, self.tolerance, self.inside = [t, *edges], tolerance, t

    def reset(self, eps, kernel):
        kernels, weights, x = self.now
        kernels = np.column_stack([kernels, np.full(len(kernels), kernel)])
        self.now = View(kernels, np.append((1 - eps) * weights, eps), x)
        self.jumps.append(self.t)
        return self

    def run(self, t):
        lags = [delay for delay in self.delays if delay]
        sums = [
            sum(chosen)
            for depth in range(6 if len(lags) == 1 else 4)
            for chosen in itertools.combinations_with_replacement(lags, depth)
        ]
        stops = np.unique(np.add.outer(self.jumps, sums))
        for stop in [*stops[(stops > self.t) & (stops < t)], t]:
            while stop - self.t > 1e-12:
                self._piece(min(stop, self.t + min(lags, default=np.inf)))
        return self

    def _piece(self, end):
        (kernels, weights, x), start = self.now, self.t
        self.inside, margin = (start + end) / 2, min(1e-11, (end - start) / 4)

        def unpacked(y):
            rest = y[kernels.size :].reshape(x.shape)
            rest = rest if np.iscomplexobj(x) else rest.real
            return View(y[: kernels.size].reshape(kernels.shape), weights, rest)

        def earlier(t, delay):
            side = min(max(t, start + margin), end - margin) - delay
            return self.pieces[bisect.bisect(self.starts, side) - 1](t - delay)

        def rates(t, y):
            now = unpacked(y)
            delayed = (earlier(t, delay) if delay else now for delay in self.delays)
            (a, b, c), rate = self.equations(t, now, *delayed)
            z = now.kernels.T
            return np.append((a + (b + c * z) * z).T, rate)

        options = {"rtol": self.tolerance, "atol": self.tolerance, "dense_output": any(self.delays)}
        solution = solve_ivp(rates, (start, end), np.append(kernels, x), "DOP853", **options)
        assert solution.success
        self.starts.append(start)
        self.pieces.append(lambda t: unpacked(solution.sol(t)))
        self.now, self.t = unpacked(solution.y[:, -1]), end
