"""The condition that defines each special point, by finite differences of SciPy's runs."""

import numpy as np
from scipy import linalg

from crosscheck.checks import SENSITIVE, STEPS, Trial
from crosscheck.truth import Truth

_MOST_EXPANSION = 1e3  # beyond this, differences of runs show no multiplier near 1
_FULL_RANK, _LOST_RANK = 3e-7, 1e-4


def fault_of(point, is_cycle, at, width):
    """What is untrue of it, or None. `at(value)` is the problem, whose range has this `width`.

    It is `SENSITIVE` for a cycle that is too unstable for one run to go round it.
    """
    for step in STEPS:
        if (fault := _fault_by_differences(point, is_cycle, at, width, step)) is None:
            break
    return fault


def _fault_by_differences(point, is_cycle, at, width, step):
    value = point.params["x"]
    trial = Trial(problem := at(value))
    z, t0 = trial.back(point.z1[None])[0], trial.last_edge + (problem.stimulus == "pulse")
    period = problem.period if problem.is_periodic else 1.0
    period = float(point.period) * problem.unit if is_cycle else period
    frequency = float(point.frequency) / problem.unit

    def after(z, value=value, time=period):
        end = Truth(at(value), z=z, t=t0, tolerance=1e-13).run(t0 + time).z1
        return _real(end * np.exp(-1j * frequency * time))

    units = np.vstack([np.eye(len(z)), 1j * np.eye(len(z))])

    def monodromy_at(value):
        columns = [after(z + step * u, value) - after(z - step * u, value) for u in units]
        return np.transpose(columns) / (2 * step)

    monodromy = monodromy_at(value)
    by_parameter = (after(z, value + step * width) - after(z, value - step * width)) / (2 * step)
    size = max(np.linalg.norm(monodromy, 2), 1)
    if (miss := abs(after(z) - _real(z)).max()) > 1e-6 * size:
        # Runs that have parted on the way may meet again on a stable cycle.
        times, nudged = period * np.arange(1, 5) / 4, z + 1e-9 * (1 + 2j)
        parting = max(abs(after(nudged, time=t) - after(z, time=t)).max() for t in times)
        return SENSITIVE if parting > miss / 30 else f"it misses itself by {miss:.1e}"
    if size > _MOST_EXPANSION:
        return None

    neutral = [_real(1j * z)] if trial.is_symmetric and abs(z).max() > 1e-7 else []
    if is_cycle and not problem.is_periodic:
        neutral.append(after(z, time=period + 1e-4) - after(z, time=period - 1e-4))
    neutral = [x / np.linalg.norm(x) for x in neutral]
    across = linalg.null_space(np.array(neutral)) if neutral else np.eye(2 * len(z))
    reduced = across.T @ monodromy @ across
    multipliers, tolerance = np.linalg.eigvals(reduced), 1e-5 * size**2

    if point.kind == "torus":
        is_turning = abs(multipliers.imag) > 1e-6
        miss = abs(abs(multipliers[is_turning]) - 1).min(initial=1)
    elif point.kind == "hopf":
        miss = abs(multipliers - np.exp(2j * np.pi * period / (point.period * problem.unit))).min()
    else:  # a singular value, since a double multiplier shows only the root of an error
        critical = -1 if point.kind == "period doubling" else 1
        miss = linalg.svdvals(reduced - critical * np.eye(len(reduced)))[-1]
    if miss > tolerance and is_cycle:  # its parameter is promised only to 1e-7 of the range
        tolerance += np.linalg.norm(monodromy_at(value + 1e-7 * width) - monodromy, 2)
    if miss > tolerance:
        return f"its multipliers {multipliers} miss the condition by {miss:.1e}"

    # Where branches cross, even the parameter does not make up for the rank that is lost.
    bordered = np.column_stack([reduced - np.eye(len(reduced)), across.T @ by_parameter])
    least = linalg.svdvals(bordered)[-1]
    if point.kind == "branch" and least > _LOST_RANK * size**2:
        return f"no other branch passes: the least singular value is {least:.1e}"
    # What a flaw alone holds in place has a singular value that differences do not resolve.
    if (
        point.kind == "fold"
        and not problem.numbers.get("flaw")
        and least < _FULL_RANK * STEPS[0] / step
    ):
        return f"another branch passes: the least singular value is {least:.1e}"
    return None


def _real(z):
    return np.concatenate([z.real, z.imag])
