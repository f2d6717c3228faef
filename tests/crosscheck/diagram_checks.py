"""At random values of a parameter, a diagram's stable states must be those that SciPy reaches."""

import dataclasses
import types
import warnings

import numpy as np

import oscred
from crosscheck import problems
from crosscheck.checks import Outcome, Trial
from crosscheck.problems import TAU
from crosscheck.truth import Truth

FORMS = problems.FORMS
_VALUES, _STARTS = 2, 5
_WEAK = 3e-3  # SciPy would take too long to reach what attracts more slowly


def draw(seed, form=None):
    """With noise, so that attractors lie on the manifold, and with no pulse that comes late."""
    problem = problems.draw(seed, form)
    return dataclasses.replace(
        problem, gamma=max(problem.gamma, 0.05), start=problem.start % problem.period
    )


def check(problem):
    rng = np.random.default_rng(int(1e9 * problem.turn))
    name = rng.choice([*problem.numbers])
    low, high = problem.form.ranges[name][:2]
    low, high = low - (high - low) / 2, high + (high - low) / 2

    def at(value):
        """Every number depends on the value, so that all choices of it share their programs."""
        numbers = {
            k: x * (k != name) + value * float(k == name) for k, x in problem.numbers.items()
        }
        return dataclasses.replace(problem, numbers=numbers)

    values = rng.uniform(low, high, _VALUES)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        diagram = oscred.bifurcations(lambda x: at(x).model(), {"x": (low, high)}, include=values)
    notes = {"wrong": [], "flagged": [str(warning.message) for warning in caught], "stated": []}
    for value in values:
        trial = Trial(at(float(value)))
        _compare(trial, [state for state in diagram.at(value) if state.stable], rng)
        for kind, found in trial.notes.items():
            notes[kind] += found if kind == "stated" else [f"{name} = {value}: {x}" for x in found]
    verdict = next((kind for kind, found in notes.items() if found), "right")
    return Outcome(verdict, notes.get(verdict, []))


def _compare(trial, stable, rng):
    found = [_as_attractor(trial, state) for state in stable]
    if not all([trial.is_attractor(attractor) for attractor in found]):
        return
    for k, attractor in enumerate(found):
        twins = [trial.distance(other, trial.back(attractor.orbit)[0]) for other in found[:k]]
        trial.require(min(twins, default=1) > 1e-5, f"{attractor.state} is there twice")
    for _ in range(_STARTS):
        point = rng.uniform() ** 0.5, rng.uniform(0, TAU), 0, 0
        if isinstance(trial.fate(point, found, 1e-9), int):
            continue
        if any(-x.exponent < _WEAK * trial.problem.unit for x in found):
            trial.notes["stated"].append("a branch attracts too weakly to be reached")
        elif _repeats(trial, point):
            trial.notes["wrong"].append(f"SciPy reaches an attractor from {point} that is missing")
        else:
            trial.notes["stated"].append("tori and chaos are not branches")
            return


def _as_attractor(trial, state):
    """With SciPy's orbit from its Z_1."""
    problem, z = trial.problem, trial.back(state.z1[None])[0]
    t0 = trial.last_edge + (problem.stimulus == "pulse")
    period = float(state.period) * problem.unit
    locking = round(period / problem.period) if problem.is_periodic and state.kind == "cycle" else 0
    count, truth = (locking or 512) if state.kind == "cycle" else 1, Truth(problem, z=z, t=t0)
    orbit = [z, *(truth.run(t0 + period * k / count).z1 for k in range(1, count))]
    return types.SimpleNamespace(
        orbit=np.array(orbit) * np.exp(1j * problem.turn),
        symmetric=_is_symmetric(trial),
        locking=locking,
        radius=5e-3,
        state=state,
        **{name: getattr(state, name) for name in ("kind", "period", "frequency", "exponent")},
    )


def _is_symmetric(trial):
    problem, t0 = trial.problem, trial.last_edge + 1
    z = np.full(problem.form.populations, 0.3 + 0.4j)
    plain, turned = (
        Truth(problem, z=x * z, t=t0).run(t0 + problem.period).z1 for x in (1, 1j**0.7)
    )
    return bool(np.abs(1j**0.7 * plain - turned).max() < 1e-9)


def _repeats(trial, point):
    """Whether the moduli come back in the long run, as they do on a steady state or a cycle."""
    problem = trial.problem
    beat = problem.period if problem.is_periodic else 0.05
    start = beat * (3000 // beat)
    truth = Truth(problem, point, tolerance=1e-10).run(start)
    times = start + beat * np.arange(1, 9 if problem.is_periodic else 4000)
    first, path = truth.z1, np.array([truth.run(t).z1 for t in times])
    if _is_symmetric(trial):
        first, path = (z * z[..., :1].conj() for z in (first, path))
    gaps = np.abs(path - first).max(axis=1)
    if problem.is_periodic:
        return gaps.min() < 1e-6
    return gaps.max() < 1e-6 or gaps[gaps.argmax() :].min() < 1e-3 * gaps.max()
