"""Points of the curves in a plane must meet their conditions in SciPy."""

import dataclasses
import warnings

import numpy as np
from scipy import integrate, optimize

import oscred
from crosscheck import diagram_checks, special_points
from crosscheck.checks import SENSITIVE, Outcome, Trial

FORMS = [
    *((name, "none") for name in ("bistable", "forced", "josephson", "pair", "2 rivals")),
    *(("forced", "drive"), ("forced", "train"), ("josephson", "drive"), ("bistable", "drive")),
]
_VALUES = 4
_HOMOCLINIC_ERROR = 1e-4  # of the range


def draw(seed, form=None):
    return diagram_checks.draw(seed, form or FORMS[seed % len(FORMS)])


def check(problem, seen=None):
    """`seen` gains the kind of each point that was judged."""
    rng = np.random.default_rng(int(1e9 * problem.turn))
    names = rng.choice([*problem.form.ranges], 2, replace=False)
    ranges = [problem.form.ranges[name][:2] for name in names]
    ends = [(low - (high - low) / 2, high + (high - low) / 2) for low, high in ranges]

    def at(w, x):
        numbers = {
            k: y * (k not in names) + w * float(k == names[0]) + x * float(k == names[1])
            for k, y in problem.numbers.items()
        }
        return dataclasses.replace(problem, numbers=numbers)

    values, width = rng.uniform(*ends[0], _VALUES), np.ptp(ends[1])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        bounds = dict(zip("wx", ends, strict=True))
        diagram = oscred.bifurcations(lambda w, x: at(w, x).model(), bounds, include=values)
    notes = {"wrong": [], "flagged": [str(warning.message) for warning in caught], "stated": []}
    for w in values:
        for point in diagram.at(w):

            def along(x, w=w):
                return at(w, x)

            if point.kind == "homoclinic":
                fault = homoclinic_fault(point, along, width)
            else:
                is_cycle = bool(np.isfinite(point.multipliers).any())
                fault = special_points.fault_of(point, is_cycle, along, width)
            if fault == SENSITIVE:
                notes["stated"].append(fault)
            elif fault:
                notes["wrong"].append(f"{point} by {names}: {fault}")
            elif seen is not None:
                seen.append(point.kind)
    verdict = next((kind for kind, found in notes.items() if found), "right")
    return Outcome(verdict, notes.get(verdict, []))


def homoclinic_fault(point, at, width):
    """Near a Takens–Bogdanov point the fold is nearer than the error that is allowed."""
    for error in _HOMOCLINIC_ERROR * np.array([1, 0.1, 0.01]):
        if (fault := _homoclinic_fault(point, at, error * width)) is None:
            break
    return fault


def _homoclinic_fault(point, at, step):
    """Just below and above it, the unstable manifold of a saddle must miss on opposite sides.

    On a fold, the steady state must be there on one side, and a run must circle on the other.
    """
    value, trial = point.params["x"], Trial(at(point.params["x"]))
    z = trial.back(point.z1[None])[0]
    lead = abs(z).argmax() if trial.is_symmetric else None
    period = float(point.period) * trial.problem.unit
    rates = _rates(at(value), lead)
    orbit = _run(rates, _real(z), period)
    slow = orbit[np.argmin([np.linalg.norm(rates(y)) for y in orbit])]
    sides = [_rates(at(value + s * step), lead) for s in (-1, 1)]
    roots = [optimize.least_squares(f, slow, xtol=1e-15, ftol=1e-15, gtol=1e-15) for f in sides]
    is_there = [abs(root.fun).max() < 1e-11 and abs(root.x - slow).max() < 0.25 for root in roots]
    if not any(is_there):
        return "it passes no steady state"
    if not all(is_there):
        has_returned = _return(sides[is_there.index(False)], slow, slow, 3 * period) is not None
        return None if has_returned else "no run circles beside its fold"
    misses = np.array([_misses(f, root, period) for f, root in zip(sides, roots, strict=True)])
    return None if (misses[0] * misses[1] < 0).any() else f"its loop misses by {misses.tolist()}"


def _misses(rates, root, period):
    """For each half of the unstable manifold: how far along it the return lies, or NaN."""
    values, vectors = np.linalg.eig(root.jac)
    k = values.real.argmax()
    sense = np.sign(vectors[:, k].real @ np.arange(1, len(values) + 1))
    way, dual = sense * vectors[:, k].real, sense * np.linalg.inv(vectors)[k].real
    time = period + 40 / values[k].real
    ends = [_return(rates, root.x + s * 1e-7 * way, root.x, time) for s in (-1, 1)]
    return [np.nan if end is None else dual @ (end - root.x) for end in ends]


def _return(rates, start, to, duration):
    """Where a run first comes back nearest, if that is near."""
    orbit = _run(rates, start, duration)
    gaps = np.linalg.norm(orbit - to, axis=1)
    is_least = (gaps[1:-1] < gaps[:-2]) & (gaps[1:-1] <= gaps[2:])
    is_near = gaps[1:-1] < 0.25 * np.maximum.accumulate(gaps)[1:-1]
    rows = np.flatnonzero(is_least & is_near & (np.maximum.accumulate(gaps)[1:-1] > 1e-3))
    return orbit[rows[0] + 1] if len(rows) else None


def _run(rates, start, duration):
    options = {"rtol": 1e-11, "atol": 1e-13, "dense_output": True}
    run = integrate.solve_ivp(lambda t, y: rates(y), (0, duration), start, "DOP853", **options)
    return run.sol(np.interp(np.arange(0, len(run.t) - 1, 1 / 8), np.arange(len(run.t)), run.t)).T


def _rates(problem, lead):
    """Without a stimulus. In a symmetric model, the population `lead` keeps its phase."""

    def rates(y):
        z = y[: len(y) // 2] + 1j * y[len(y) // 2 :]
        omega, h = map(
            np.array, zip(*problem.form.forces(z, 0.0, problem.numbers, np.exp), strict=True)
        )
        change = h + (1j * omega - problem.gamma) * z - h.conj() * z**2
        return _real(change if lead is None else change - 1j * (change[lead] / z[lead]).imag * z)

    return rates


def _real(z):
    return np.concatenate([z.real, z.imag])
