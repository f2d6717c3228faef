"""The least-energy switch of the bistable model in CasADi: multiple shooting, solved by IPOPT.

It is handed the equation on the manifold and the radius of the basin, which oscred has to find.
"""

import casadi
import numpy as np
from numpy.typing import NDArray

from benchmarks.workloads import R

SADDLE = 0.7845801629
_LONGEST_STEP = 0.1  # of the classical Runge–Kutta method, for an energy right to 1e-5


class Shooting:
    """Scalar expression graphs with exact second derivatives, built once."""

    def __init__(self, duration: float, pieces: int, channels: int, iterations: int) -> None:
        z, u = casadi.SX.sym("z", 2), casadi.SX.sym("u", channels)
        count = int(np.ceil(duration / pieces / _LONGEST_STEP))
        end, h = z, duration / pieces / count
        for _ in range(count):
            k1 = _rates(end, u)
            k2 = _rates(end + h / 2 * k1, u)
            k3 = _rates(end + h / 2 * k2, u)
            end = end + h / 6 * (k1 + 2 * k2 + 2 * k3 + _rates(end + h * k3, u))
        piece = casadi.Function("piece", [z, u], [end], {"cse": True})
        self._rollout = piece.mapaccum(pieces)

        x = casadi.SX.sym("x", channels + 2, pieces)
        inputs, states = x[:channels, :], x[channels:, :]
        gaps = states - piece.map(pieces)(casadi.horzcat([R, 0], states[:, :-1]), inputs)
        problem = {
            "x": casadi.vec(x),
            "f": casadi.sumsqr(inputs) * duration / pieces,
            "g": casadi.vertcat(casadi.vec(gaps), casadi.sumsqr(states[:, -1]) - SADDLE**2),
        }
        ipopt = {"print_level": 0, "sb": "yes", "tol": 1e-5, "max_iter": iterations}
        ipopt |= {"mu_strategy": "adaptive"}
        quiet = {"print_time": False, "show_eval_warnings": False}
        self._solver = casadi.nlpsol("shooting", "ipopt", problem, {"ipopt": ipopt} | quiet)
        # Without these bounds on the states, iterates leave the disc and starts take longer.
        self._bounds = np.tile([np.inf] * channels + [1, 1], pieces)

    def least_energy(self, starts: NDArray) -> float:
        """`starts` has the axes (start, piece, channel)."""
        energies = []
        for u in starts:
            guess = np.hstack([u, np.array(self._rollout([R, 0], u.T)).T])
            found = self._solver(
                x0=guess.ravel(), lbx=-self._bounds, ubx=self._bounds, lbg=0, ubg=0
            )
            is_feasible = np.abs(found["g"]).max() < 1e-5  # even if it has not converged
            energies += [float(found["f"])] * bool(is_feasible)
        return min(energies, default=np.inf)


def _rates(z: casadi.SX, u: casadi.SX) -> casadi.SX:
    """Z' = h − γZ − h̄Z²."""
    x, y = z[0], z[1]
    angle = 0.8 * np.pi + 4 * (x * x + y * y)
    a = x * casadi.cos(angle) - y * casadi.sin(angle) + u[0]
    b = x * casadi.sin(angle) + y * casadi.cos(angle) + (u[1] if u.numel() > 1 else 0)
    c, d = x * x - y * y, 2 * x * y
    return casadi.vertcat(a - 0.1 * x - (a * c + b * d), b - 0.1 * y - (a * d - b * c))
