"""The likelihood of phases under Kuramoto's model in NumPy, for SciPy's L-BFGS-B.

All intervals are solved at once, in the frame that turns with ω, from the moments of each sample.
The sums over oscillators are in real numbers, and in blocks that stay in the cache.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

_MOMENTS, _STEPS, _BLOCK = 8, 2, 2**13
_NUDGE = 1e-7


class Likelihood:
    def __init__(self, dt: float, phases: NDArray) -> None:
        self.dt, self.cos, self.sin = dt, np.cos(phases), np.sin(phases)
        points, power, moments = (self.cos + 1j * self.sin)[:-1], 1, []
        for _ in range(_MOMENTS):
            moments.append((power := power * points).mean(axis=1))
        self.moments, self.size = moments[::-1], points.size
        rows = max(_BLOCK // phases.shape[1], 1)
        self.blocks = [slice(k, k + rows) for k in range(0, len(points), rows)]

    def best(self, starts: NDArray, bounds: NDArray, has_gradient: bool) -> NDArray:
        """Without the gradient, SciPy takes finite differences."""
        loss = self.loss_and_gradient if has_gradient else self.loss
        options = {"jac": has_gradient, "bounds": bounds, "options": {"ftol": 1e-8}}
        runs = [minimize(loss, start, method="L-BFGS-B", **options) for start in starts]
        return min(runs, key=lambda run: run.fun).x

    def loss(self, params: NDArray) -> float:
        maps = self._maps(*params)
        return -sum(self._sums(maps, rows, False)[0] for rows in self.blocks) / self.size

    def loss_and_gradient(self, params: NDArray) -> tuple[float, NDArray]:
        maps = self._maps(*(params + _NUDGE * np.eye(4, 3, -1)).T[..., None])
        sums, scores = zip(*(self._sums(maps[:, 0], k, True) for k in self.blocks), strict=True)
        slopes = (maps[:, 1:] - maps[:, :1]) / _NUDGE
        gradient = np.einsum("vt,vpt->p", np.hstack(scores), slopes).real
        return -sum(sums) / self.size, -gradient / self.size

    def _maps(self, coupling: NDArray, gamma: NDArray, omega: NDArray) -> NDArray:
        def rates(variables: NDArray) -> NDArray:
            (Q, y, s), series = variables, self.moments[0]
            for moment in self.moments[1:]:
                series = moment - s * series
            h = coupling / 2 * (Q + y * series)
            c = -h.conj()
            return np.array([h + (c * Q - gamma) * Q, (2 * c * Q - gamma) * y, -c * y])

        x, h = np.zeros((3, *np.broadcast(gamma, self.moments[0]).shape), complex), self.dt / _STEPS
        x[1] = 1
        for _ in range(_STEPS):
            k1 = rates(x)
            k2 = rates(x + h / 2 * k1)
            k3 = rates(x + h / 2 * k2)
            x = x + h / 6 * (k1 + 2 * (k2 + k3) + rates(x + h * k3))
        x[:2] *= np.exp(1j * omega * self.dt)
        return x

    def _sums(self, maps: NDArray, rows: slice, has_scores: bool) -> tuple[float, NDArray | None]:
        (Qr, yr, sr), (Qi, yi, si) = maps.real[:, rows, None], maps.imag[:, rows, None]
        xr, xi = self.cos[:-1][rows], self.sin[:-1][rows]
        ar, ai = xr + sr, xi - si  # x/(1 + sx) = (x + s*)/|x + s*|²
        scale = 1 / (ar * ar + ai * ai)
        ar, ai = ar * scale, ai * scale
        zr, zi = Qr + yr * ar - yi * ai, Qi + yr * ai + yi * ar
        dr, di = self.cos[1:][rows] - zr, self.sin[1:][rows] - zi
        depth, miss = np.maximum(1 - zr * zr - zi * zi, 1e-12), dr * dr + di * di
        total = np.log(depth / miss).sum()
        if not has_scores:
            return total, None
        near, deep = 2 / miss, 2 / depth
        score, a = (dr * near - zr * deep) + 1j * (zi * deep - di * near), ar + 1j * ai
        by_y = score * a
        return total, np.array([score.sum(1), by_y.sum(1), -maps[1, rows] * (by_y * a).sum(1)])
