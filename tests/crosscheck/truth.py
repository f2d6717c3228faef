"""A problem solved by SciPy alone, in its own unit of time, and restarted at each edge."""

import cmath
import itertools
import math

import numpy as np
from scipy import integrate

from crosscheck.problems import TAU


class Truth:
    """Each population is w·(a kernel, or a cardioid under a Möbius map) + eps·(a point mass).

    Without noise the point mass is a real phase, and cannot leave the circle.
    """

    def __init__(self, problem, point=None, z=None, t=0.0, tolerance=1e-12):
        """From one of the problem's `points`, or from an array of Z_1 on the manifold."""
        if isinstance(point, np.ndarray):
            point, z = None, point
        self.problem, self.t, self.tolerance = problem, t, tolerance
        radius, angle, self.eps, phi0 = point or (0, 0, 0, 0)
        turns = np.exp(1j * (angle + np.arange(problem.form.populations)))
        self.cardioids = None
        if z is not None:
            rows = [[x] for x in z]
        elif problem.form.cardioid:
            self.cardioids, rows = (radius / 2 * turns).tolist(), [[0, 1] for _ in turns]
        else:
            rows = [[radius * turn] for turn in turns]
        if self.eps:
            rows = [[*row, cmath.exp(1j * phi0) if problem.gamma else phi0] for row in rows]
        self.y = np.array(rows, complex)

    @property
    def z1(self):
        return np.array(self._moments(self.y.tolist()))

    @property
    def spread(self):
        """How far the parts of any population are from being one kernel."""
        apart = np.abs(self.y[:, 0] - self.y[:, -1]).max() if self.eps else 0.0
        return max(apart, np.abs(self.y[:, 1]).max() if self.cardioids else 0.0)

    def run(self, t):
        solver = integrate.ode(self._rates)
        solver.set_integrator("dop853", rtol=self.tolerance, atol=self.tolerance, nsteps=10**7)
        for start, length, level in _pieces(self.problem, self.t, t):
            self._piece = start, level
            solver.set_initial_value(self.y.ravel().view(float), 0.0)
            self.y = solver.integrate(length).view(complex).reshape(self.y.shape).copy()
            assert solver.successful()
            self.y[abs(self.y) < 1e-100] = 0  # the solver's estimate of its error would underflow
        self.t = t
        return self

    def _moments(self, rows):
        cardioids, eps = self.cardioids, self.eps
        bulk = [row[0] + (cardioids[k] * row[1] if cardioids else 0) for k, row in enumerate(rows)]
        if not eps:
            return bulk
        masses = (row[-1] if self.problem.gamma else cmath.exp(1j * row[-1].real) for row in rows)
        return [(1 - eps) * z + eps * mass for z, mass in zip(bulk, masses, strict=True)]

    def _rates(self, t, y):
        problem, (start, u) = self.problem, self._piece
        if problem.stimulus == "drive":
            u = problem.height * math.cos(TAU * (start + t - problem.start) / problem.period)
        rows, rates = y.view(complex).reshape(self.y.shape).tolist(), []
        forces = problem.form.forces(self._moments(rows), u, problem.numbers, cmath.exp)
        for row, (omega, h) in zip(rows, forces, strict=True):
            b, c = 1j * omega - problem.gamma, -h.conjugate()
            rates.append(h + (b + c * row[0]) * row[0])
            if self.cardioids:
                rates.append((b + 2 * c * row[0]) * row[1])
            if self.eps and problem.gamma:
                rates.append(h + (b + c * row[-1]) * row[-1])
            elif self.eps:
                rates.append(omega + 2 * (h * cmath.exp(-1j * row[-1].real)).imag)
        return np.array(rates, complex).view(float)


def _pieces(problem, t0, t1):
    """The start, the length and the level of the stimulus of each piece between two edges."""
    onsets = [problem.start] if problem.stimulus == "pulse" else []
    if problem.stimulus == "train":
        first, last = (math.floor((t - problem.start) / problem.period) for t in (t0, t1))
        onsets = [problem.start + k * problem.period for k in range(first, last + 1)]
    edges = [t for onset in onsets for t in (onset, onset + problem.width) if t0 < t < t1]
    for start, end in itertools.pairwise([t0, *edges, t1]):
        if end > start:
            is_on = any(onset <= start < onset + problem.width for onset in onsets)
            yield start, end - start, problem.height * is_on
