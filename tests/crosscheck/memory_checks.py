"""Compare what oscred says of a problem with memory with the method of steps."""

import warnings

import numpy as np
import steps

import oscred
from crosscheck.checks import ACCURACY, APERIODIC, CLOUDS, Outcome, aligned

_HORIZON, _LONGEST_WAIT = 10.0, 1500
_ROUGH = "an attractor with a rough past comes with a warning of its error"
_UNSTEADY = "errors grow so fast that SciPy too loses these digits"


def check(problem):
    trial = _Trial(problem)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        trial.runs()
        if problem.has_basins and problem.gamma:
            trial.basins()
    notes = trial.notes
    for message in (str(warning.message) for warning in caught):
        if "attractors are right only to about" in message:
            notes["stated"].append(_ROUGH)
        elif "quasi-periodic" in message and is_unlocked(problem):
            notes["stated"].append(APERIODIC)
        else:
            notes["flagged"].append(message)
    verdict = next((kind for kind in ("wrong", "flagged", "stated") if notes[kind]), "right")
    return Outcome(verdict, notes.get(verdict, []))


def is_unlocked(problem):
    """Whether SciPy's run under a train repeats after none of 1 to 16 periods."""
    if problem.stimulus != "train":
        return False
    truth = problem.truth(problem.points[0], tolerance=1e-8)
    *earlier, last = [truth.run(beat * problem.period).now.z for beat in range(84, 101)]
    return np.abs(np.array(earlier) - last).max(axis=1).min() > 1e-4


class _Trial:
    def __init__(self, problem):
        self.problem, self.notes = problem, {"wrong": [], "flagged": [], "stated": []}

    def rows(self, z, auxiliary):
        """Z_1 of each population and the variable, in the problem's own unit."""
        x = np.asarray(auxiliary.get("x", np.zeros(len(z)))) / self.problem.size
        return np.hstack([np.reshape(z, (len(z), -1)), x.reshape(len(z), -1)])

    def runs(self):
        """A run that is cut and reset a second time, seen just after each reset; and a scan."""
        problem, s, point = self.problem, self.problem.unit, self.problem.points[0]
        model, options = problem.model(shifted=True), {"method": problem.form.method}
        early, late = np.array([0, 0.02, 0.3, 1.1, problem.period]), np.array([0, 0.02, 0.7, 3])
        first = oscred.simulate(
            model, problem.state(*point), (early + problem.shift) / s, **options
        )
        ts = (problem.period + late + problem.shift) / s
        second = oscred.simulate(model, problem.reset(first.final, 0.3, 1.0), ts, **options)

        def path(tolerance):
            truth = problem.truth(point, tolerance=tolerance)
            seen = [_row(truth.run(t)) for t in early]
            truth.reset(0.3, np.exp(1j))
            return seen + [_row(truth.run(problem.period + t)) for t in late]

        self.compare(
            "simulate",
            np.vstack([self.rows(r.moment(1), r.auxiliary) for r in (first, second)]),
            path,
        )
        scan = oscred.scan(problem.model(), problem.state, problem.axes(), _HORIZON / s)
        self.compare(
            "scan",
            self.rows(scan.z1, scan.auxiliary),
            lambda tolerance: [
                _row(problem.truth(p, 0.0, tolerance).run(_HORIZON)) for p in problem.points
            ],
        )

    def compare(self, call, rows, path):
        exact = np.array(path(1e-11))
        error = np.abs(rows - exact).max()
        if np.isnan(error):
            self.notes["flagged"].append(f"{call}: a run failed")
        elif error > ACCURACY and np.abs(path(1e-10) - exact).max() > error / 30:
            self.notes["stated"].append(_UNSTEADY)
        elif error > ACCURACY:
            self.notes["wrong"].append(f"{call}: off by {error:.1e}")

    def basins(self):
        problem = self.problem
        basins = oscred.basin_map(problem.model(), problem.state, problem.axes())
        for attractor in basins.attractors:
            if (miss := self.miss(attractor)) > max(
                ACCURACY, 10 * (attractor.truncation_error or 0)
            ):
                self.notes["wrong"].append(f"{attractor} does not close, by {miss:.1e}")
        for point, label in zip(problem.points, np.asarray(basins.labels), strict=True):
            if label >= 0 and not self.reaches(point, basins.attractors[label]):
                self.notes["wrong"].append(f"basin_map: SciPy does not reach {label} from {point}")

    def miss(self, attractor):
        """After one period. A cloud or a delayed cycle is checked only by runs that reach it."""
        problem, form = self.problem, self.problem.form
        if attractor.kind in CLOUDS or (
            form.delays and (attractor.kind == "cycle" or problem.stimulus == "train")
        ):
            return 0.0
        row, count = self.rows(attractor.orbit, attractor.auxiliary)[0], form.populations
        frequency = float(attractor.frequency) / problem.unit * attractor.symmetric
        period = problem.period if problem.stimulus == "train" else 5.0
        period = float(attractor.period) * problem.unit if attractor.kind == "cycle" else period

        def at(t):
            turned = row * np.exp(1j * frequency * t)
            x = turned[count:] if np.iscomplexobj(form.x) else row[count:].real
            return steps.view(turned[:count, None], x=x.reshape(np.shape(form.x)))

        t0 = self.last_edge + (problem.stimulus == "pulse")
        end = _row(problem.steps(at(0), at, t0).run(t0 + period))
        return np.abs(end - np.append(at(period).z, at(period).x)).max()

    @property
    def last_edge(self):
        return (self.problem.start + self.problem.width) * (self.problem.stimulus == "pulse")

    def reaches(self, point, attractor):
        """Whether SciPy's Z_1 is well within the radius of the orbit at three times in a row."""
        problem = self.problem
        orbit = np.asarray(attractor.orbit).reshape(len(attractor.orbit), -1)
        if attractor.kind in CLOUDS:
            pass
        elif attractor.locking:
            orbit = orbit[:: len(orbit) // attractor.locking]
        elif len(orbit) > 1:
            chords = aligned(np.roll(orbit, -1, axis=0), orbit, attractor.symmetric) - orbit
            orbit = np.vstack([orbit + share * chords for share in np.arange(16) / 16])
        # A weak attractor takes many of its decay times to draw SciPy's run in.
        hits, wait = 0, _LONGEST_WAIT + 25 * problem.unit / abs(float(attractor.exponent))
        beats = int(wait / problem.period)
        truth = problem.truth(point, tolerance=1e-8, pulses=beats + 2)
        for beat in range(1, beats):
            z = truth.run(self.last_edge + beat * problem.period).now.z
            distance = np.linalg.norm(aligned(orbit, z, attractor.symmetric) - z, axis=1).min()
            if (hits := (hits + 1) * (distance < attractor.radius / 2)) == 3:
                return True
        return False


def _row(truth):
    return np.append(truth.now.z, truth.now.x)
