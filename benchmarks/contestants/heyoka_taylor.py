"""heyoka's Taylor integrator in batch mode, with one thread for each core."""

import copy
import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import heyoka
import numpy as np

from benchmarks.report import CORES
from benchmarks.workloads import GAMMA, R_SADDLE, THETA0, THETA1, R, Workload, points

_BATCH = 32
# artanh(s)/s is 0/0 at t = 0, so the three variables start after one Euler step of this length.
_HEAD_START = 1e-4

Pair = tuple[Any, Any]


def times(u: Pair, v: Pair) -> Pair:
    return u[0] * v[0] - u[1] * v[1], u[0] * v[1] + u[1] * v[0]


def abs2(u: Pair) -> Any:
    return u[0] ** 2 + u[1] ** 2


def force(z: Pair) -> Pair:
    """h of the bistable population."""
    angle = THETA0 + THETA1 * abs2(z)
    return times(z, (heyoka.cos(angle), heyoka.sin(angle)))


def kernels(z: Pair, v: Pair, eps: Any) -> Pair:
    return z[0] + eps * (v[0] - z[0]), z[1] + eps * (v[1] - z[1])


def _half_uniform(Q: Pair, y: Pair, s: Pair, eps: Any, turn: Pair) -> Pair:
    u, pole = times(turn, s), (1 + R * s[0], -R * s[1])
    ratio = (1 + abs2(u) + 2 * u[0]) / (1 + abs2(u) - 2 * u[0])
    i_artanh = -0.5 * heyoka.atan2(2 * u[1], 1 - abs2(u)), 0.25 * heyoka.log(ratio)
    arc = times(i_artanh, (s[0], -s[1]))
    near, far = (1 - eps) * R / abs2(pole), 2 / np.pi * eps / abs2(s)
    beta = times(y, (near * pole[0] + far * arc[0], near * pole[1] + far * arc[1]))
    return Q[0] + beta[0], Q[1] + beta[1]


def _equations(is_delta: bool, turning: bool) -> tuple[list[Pair], Pair]:
    """Each variable with its rate, and Z_1. The parameters are ε, cos φ₀ and sin φ₀."""
    x = heyoka.make_vars(*(f"x{i}" for i in range(4 if is_delta else 6)))
    u, v, s, p = x[0:2], x[2:4], x[4:6], heyoka.par
    z = kernels(u, v, p[0]) if is_delta else _half_uniform(u, v, s, p[0], (p[1], p[2]))
    h = force(z)
    cu, cv = (times((-h[0], h[1]), w) for w in (u, v))
    spin = 0
    if turning:
        pull = [w[0] * h[1] - w[1] * h[0] for w in (u, v)]
        second = pull[1] * (1 + abs2(v)) if is_delta else 2 * cu[1] * abs2(v)
        spin = (pull[0] * (1 + abs2(u)) + second) / (abs2(u) + abs2(v) + 1e-4)

    def riccati(w: Pair, cw: Pair) -> Pair:
        product = times((cw[0] - GAMMA, cw[1] - spin), w)
        return h[0] + product[0], h[1] + product[1]

    rest = (
        riccati(v, cv)
        if is_delta
        else (*times((2 * cu[0] - GAMMA, 2 * cu[1] - spin), v), -cv[0], -cv[1])
    )
    return list(zip(x, [*riccati(u, cu), *rest], strict=True)), z


def _with_tangents(system: list[Pair]) -> list[Pair]:
    """The variational equations along ε and along φ₀, and no others."""
    x, rates = zip(*system, strict=True)
    for name in ("eps", "phi"):
        tangent = heyoka.make_vars(*(f"{name}{i}" for i in range(4)))
        step = heyoka.expression("step")
        moved = {v: v + step * dv for v, dv in zip(x, tangent, strict=True)}
        moved |= {heyoka.par[0]: heyoka.par[0] + step} if name == "eps" else {}
        slopes = heyoka.diff_tensors(heyoka.subs(list(rates), moved), [step]).jacobian[:, 0]
        system = system + list(
            zip(tangent, heyoka.subs(list(slopes), {step: heyoka.expression(0.0)}), strict=True)
        )
    return system


def _start(workload: Workload, eps: np.ndarray, turn: np.ndarray) -> np.ndarray:
    zero = 0 * turn
    if workload.case == "delta":
        values = [zero + R, turn] + [zero, zero, zero, 1j * turn] * (workload.wanted == "gradient")
    else:
        z = (1 - eps) * R + eps * 2j / np.pi * turn
        moved = _HEAD_START * z * np.exp(1j * (THETA0 + THETA1 * abs(z) ** 2))
        values = [moved, zero + 1 - GAMMA * _HEAD_START, moved.conj()]
    return np.array([part for value in values for part in (value.real, value.imag)])


def in_batches(system: list[Pair], is_large: bool = False) -> Callable[..., np.ndarray]:
    """Integrates columns of states through pieces, each with its parameters and its end.

    A large system is compiled in heyoka's compact mode, which is meant for those.
    """

    @functools.cache
    def integrators(tolerance: float) -> list[Any]:
        state = np.zeros((len(system), _BATCH))
        first = heyoka.taylor_adaptive_batch(
            system, state, tol=tolerance, fast_math=True, compact_mode=is_large
        )
        return [first, *(copy.deepcopy(first) for _ in range(CORES - 1))]

    def integrate(tolerance: float, start: np.ndarray, pieces: list[Pair], t0: float = 0.0) -> Any:
        end = np.empty_like(start)

        def work(core: int, integrator: Any) -> None:
            state, pars = integrator.state, integrator.pars
            for first in range(core * _BATCH, start.shape[1], CORES * _BATCH):
                batch = slice(first, first + _BATCH)
                state[:] = start[:, batch]
                integrator.set_time(t0)
                for params, until in pieces:
                    pars[:] = params[:, batch]
                    integrator.propagate_until(until if isinstance(until, float) else until[batch])
                end[:, batch] = state

        with ThreadPoolExecutor(CORES) as pool:
            list(pool.map(work, range(CORES), integrators(tolerance)))
        return end

    return integrate


def solver(
    workload: Workload, size: int, turning: bool = False
) -> Callable[[float, float], list[np.ndarray]]:
    is_delta = workload.case == "delta"
    system, z1 = _equations(is_delta, turning)
    read = heyoka.cfunc(list(z1), [variable for variable, _ in system])
    system = _with_tangents(system) if workload.wanted == "gradient" else system
    eps, turn = points(size)[0], np.exp(1j * points(size)[1])
    start, params = (
        _start(workload, eps, turn),
        np.array([eps, turn.real, turn.imag][: read.nparams]),
    )

    integrate = in_batches(system)

    def solve(tolerance: float, t_final: float) -> list[np.ndarray]:
        end = integrate(tolerance, start, [(params, t_final)], 0.0 if is_delta else _HEAD_START)
        real, imag = read(end[: read.nvars], pars=params)
        coherence = np.hypot(real, imag)
        if workload.wanted != "gradient":
            return [coherence > R_SADDLE if workload.wanted == "label" else coherence]
        u, v, *tangents = end[::2] + 1j * end[1::2]
        changes = [
            (1 - eps) * du + eps * dv for du, dv in zip(tangents[::2], tangents[1::2], strict=True)
        ]
        return [
            coherence,
            *(
                ((real - 1j * imag) * dz).real / coherence
                for dz in (changes[0] + v - u, changes[1])
            ),
        ]

    return solve
