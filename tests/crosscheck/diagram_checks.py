"""A diagram's special points must hold in SciPy, and SciPy must reach its stable states alone."""

import dataclasses
import types
import warnings

import numpy as np

import oscred
from crosscheck import problems, special_points
from crosscheck.checks import SENSITIVE, Outcome, Trial
from crosscheck.problems import TAU
from crosscheck.truth import Truth

FORMS = problems.FORMS + [(name, "none") for name in problems.NETWORKS] * 4
_VALUES, _STARTS = 2, 3
_MOST_WITH_CYCLES = 4  # the cycles of a ring take many minutes


def draw(seed, form=None):
    """With noise, so that attractors lie on the manifold, and with no pulse that comes late."""
    problem = problems.draw(seed, form or FORMS[seed % len(FORMS)])
    return dataclasses.replace(
        problem, gamma=max(problem.gamma, 0.05), start=problem.start % problem.period
    )


def check(problem):
    rng = np.random.default_rng(int(1e9 * problem.turn))
    name = rng.choice([*problem.form.ranges])
    low, high = problem.form.ranges[name][:2]
    low, high = low - (high - low) / 2, high + (high - low) / 2

    def at(value):
        """Every number depends on the value, so that all choices of it share their programs."""
        numbers = {
            k: x * (k != name) + value * float(k == name) for k, x in problem.numbers.items()
        }
        return dataclasses.replace(problem, numbers=numbers)

    values, cycles = rng.uniform(low, high, _VALUES), problem.form.populations <= _MOST_WITH_CYCLES
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        diagram = oscred.bifurcations(
            lambda x: at(x).model(), {"x": (low, high)}, include=values, cycles=cycles
        )
    notes = {"wrong": [], "flagged": [str(warning.message) for warning in caught], "stated": []}
    is_lost_at_zero = diagram.lost and all(abs(gap.params["x"]) < 1e-6 for gap in diagram.lost)
    if is_lost_at_zero and len(caught) == 1 and _free_turnings(at(0.0)) > _free_turnings(at(high)):
        notes["flagged"], notes["stated"] = [], ["states are not isolated where a phase comes free"]
    for value in values:
        trial = Trial(at(float(value)))
        _compare(trial, [state for state in diagram.at(value) if state.stable], rng, cycles)
        for kind, found in trial.notes.items():
            notes[kind] += found if kind == "stated" else [f"{name} = {value}: {x}" for x in found]
    points = [x for x in diagram.points if x.kind != "homoclinic"]
    for point in points:
        branch = diagram.branches[point.branch]
        if point.kind == "fold" and not _turns_back(branch.params["x"], point.params["x"]):
            notes["wrong"].append(f"{point} by {name}: its branch does not turn back")
        fault = special_points.fault_of(point, branch.kind == "cycle", at, high - low)
        if fault == SENSITIVE:
            notes["stated"].append(fault)
        elif fault:
            notes["wrong"].append(f"{point} by {name}: {fault}")
    verdict = next((kind for kind, found in notes.items() if found), "right")
    return Outcome(verdict, notes.get(verdict, []))


def _free_turnings(problem):
    """How many of these commute with the flow: turning all populations, and only the last."""
    trial = Trial(problem)
    return trial.is_symmetric + trial.turns_freely(-1)


def _turns_back(values, value):
    before, here, after = values[:-2], values[1:-1], values[2:]
    return ((here == value) & ((before - here) * (after - here) >= 0)).any()


def _compare(trial, stable, rng, cycles):
    found = [_as_attractor(trial, state) for state in stable]
    if not all([trial.is_attractor(attractor) for attractor in found]):
        return
    for k, attractor in enumerate(found):
        twins = [trial.distance(other, trial.back(attractor.orbit)[0]) for other in found[:k]]
        trial.require(min(twins, default=1) > 1e-5, f"{attractor.state} is there twice")
    starts = [(rng.uniform() ** 0.5, rng.uniform(0, TAU), 0, 0) for _ in range(_STARTS)]
    for start in starts + trial.coherent_starts():
        if not isinstance(trial.fate(start, found, 1e-9), int):
            trial.explain_stray(start, found, cycles)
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
        symmetric=trial.is_symmetric,
        locking=locking,
        radius=5e-3,
        state=state,
        **{name: getattr(state, name) for name in ("kind", "period", "frequency", "exponent")},
    )
