"""Compare what oscred says of a problem with what SciPy finds."""

import dataclasses
import functools
import warnings
from typing import NamedTuple

import numpy as np

import oscred
from crosscheck.problems import TAU
from crosscheck.truth import Truth

ACCURACY = 1e-6
_LONGEST_WAIT = 3000
STEPS = 1e-5, 1e-6, 1e-7  # of differences; a cycle that is very sensitive needs the later ones
WEAK = 3e-3  # SciPy would take too long to reach what attracts more slowly
APERIODIC = "transient chaos, long locking or almost neutral motion has no label"
SENSITIVE = "errors grow so fast that SciPy too loses these digits"
CLOUDS = "torus", "chaotic"


class Outcome(NamedTuple):
    """`verdict` is one of these, and `notes` say why it is not the first.

    right: every answer agrees, and there was no warning.
    stated: some answers were withheld for a reason that the manual states and SciPy confirms.
    flagged: an answer was withheld or doubted, although there is one.
    wrong: an answer disagrees.
    """

    verdict: str
    notes: list


def check(problem):
    trial = Trial(problem)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        trial.runs()
        if problem.gamma > 1e-3:
            trial.basins(caught)
        elif problem.gamma == 0:
            trial.refusal()
    notes = trial.notes
    if caught and not notes["stated"]:
        notes["flagged"] += [str(warning.message) for warning in caught]
    verdict = next((kind for kind in ("wrong", "flagged", "stated") if notes[kind]), "right")
    return Outcome(verdict, notes.get(verdict, []))


def as_script(problem, checks=None):
    problems = type(problem).__module__
    return (
        "# Run with PYTHONPATH=tests.\n"
        f"from {checks or problems.replace('problems', 'checks')} import check\n"
        f"from {problems} import Problem\n\nproblem = {problem!r}\nprint(check(problem))\n"
    )


class Trial:
    def __init__(self, problem):
        self.problem, self.model = problem, problem.model()
        self.notes = {"wrong": [], "flagged": [], "stated": []}

    def require(self, holds, note):
        self.notes["wrong"] += [] if holds else [note]
        return holds

    def back(self, z):
        """Values of Z_1 with the turning undone, and one column for each population."""
        problem = self.problem
        return np.asarray(z).reshape(-1, problem.form.populations) * np.exp(-1j * problem.turn)

    def runs(self):
        problem, s = self.problem, self.problem.unit
        horizon = 25.0 if problem.gamma else 60.0
        t0, inside = max(problem.start - 10, 0.0), problem.start + problem.width / 2
        ts = np.sort([t0, problem.start, inside, t0 + horizon])
        state = problem.state(*problem.points[0])
        run = oscred.simulate(problem.model(shifted=True), state, (ts + problem.shift) / s)
        self.compare("simulate", self.back(run.moment(1)), problem.points[0], t0, ts)

        scan = oscred.scan(self.model, problem.state, problem.axes(), horizon / s)
        for point, z in zip(problem.points, self.back(scan.z1), strict=True):
            self.compare("scan", z[None], point, 0.0, [horizon])
        backwards = problem.axes(slice(None, None, -1))
        again = oscred.scan(self.model, problem.state, backwards, horizon / s)
        self.require(np.array_equal(again.z1[::-1], scan.z1, True), "scan: the order matters")

    def compare(self, call, z, point, t0, ts):
        def path(tolerance):
            truth = Truth(self.problem, point, t=t0, tolerance=tolerance)
            return np.array([truth.run(t).z1 for t in ts])

        error = np.abs(z - (exact := path(1e-12))).max()
        if np.isnan(error):
            self.notes["flagged"].append(f"{call}: a run failed")
        elif error > ACCURACY and np.abs(path(1e-10) - exact).max() > error / 30:
            self.notes["stated"].append(SENSITIVE)
        else:
            self.require(error <= ACCURACY, f"{call}: Z_1 is off by {error:.1e} from {point}")

    def refusal(self):
        try:
            oscred.basin_map(self.model, self.problem.state, self.problem.axes())
            self.require(False, "basin_map: it gave labels at γ = 0")
        except ValueError as error:
            self.require("`gamma` = 0" in str(error), f"basin_map: {error}")
            self.notes["stated"].append("attractors are not searched for at γ = 0")

    def basins(self, caught):
        problem = self.problem
        basins = oscred.basin_map(self.model, problem.state, problem.axes())
        found, labels = basins.attractors, np.asarray(basins.labels)
        self.require((labels >= 0).all() or caught, "basin_map: unresolved without a warning")
        if not all([self.is_attractor(attractor) for attractor in found]):
            return
        for k, attractor in enumerate(found):
            twins = [self.distance(other, self.back(attractor.orbit)[0]) for other in found[:k]]
            self.require(min(twins, default=1) > 1e-5, f"{attractor} was found twice")
        for point, label, t in zip(problem.points, labels, np.asarray(basins.times), strict=True):
            self.judge(point, label, found)
            is_late = problem.stimulus != "pulse" or t * problem.unit >= self.last_edge * (
                1 - 1e-12
            )
            self.require(is_late, "basin_map: a run stopped before its last edge")
        for start in self.coherent_starts() if not caught else ():
            if not isinstance(self.fate(start, found, 1e-9), int):
                self.explain_stray(start, found)
        if not caught:
            self.invariance(found, labels)
        elif (labels >= 0).all() and self.has_aperiodic_motion(found):
            self.notes["stated"].append(APERIODIC)

    def coherent_starts(self):
        """All populations nearly alike, but not quite, so that no symmetry holds them."""
        count, rng = self.problem.form.populations, np.random.default_rng(1)
        roughness = 1 - 0.01 * rng.uniform(size=count) + 0.01j * rng.uniform(size=count)
        return [radius * np.exp(1j * rng.uniform(0, TAU)) * roughness for radius in (0.97, 0.6)]

    def explain_stray(self, start, found, cycles=True):
        """SciPy has reached none of the attractors from this start."""
        if any(abs(x.exponent) < WEAK * self.problem.unit for x in found):
            self.notes["stated"].append("an attractor is too weak for SciPy to reach it")
        elif self.repeats(start, cycles):
            self.notes["wrong"].append(f"SciPy reaches an attractor from {start} that is missing")
        else:
            self.notes["stated"].append(APERIODIC if cycles else "cycles were not sought")

    @functools.cached_property
    def is_symmetric(self):
        return self.turns_freely(slice(None))

    def turns_freely(self, populations):
        """Whether turning these populations, and no others, commutes with the flow."""
        problem, t0, count = self.problem, self.last_edge + 1, self.problem.form.populations
        z, turn = np.linspace(0.3 + 0.4j, 0.6j, count), np.ones(count, complex)
        turn[populations] = 1j**0.7
        plain, turned = (
            Truth(problem, z=x * z, t=t0).run(t0 + problem.period).z1 for x in (1, turn)
        )
        return bool(np.abs(turn * plain - turned).max() < 1e-9)

    def repeats(self, point, cycles):
        """Whether the run comes back in the long run, as on a steady state or a cycle."""
        problem = self.problem
        beat = problem.period if problem.is_periodic else 0.05
        start = beat * ((self.last_edge + 3000) // beat)
        truth = Truth(problem, point, tolerance=1e-10).run(start)
        times = start + beat * np.arange(1, 9 if problem.is_periodic else 4000)
        first, path = truth.z1, np.array([truth.run(t).z1 for t in times])
        if self.is_symmetric:
            first, path = (z * z[..., :1].conj() for z in (first, path))
        gaps = np.abs(path - first).max(axis=1)
        if problem.is_periodic:
            return gaps.min() < 1e-6
        return gaps.max() < 1e-6 or (cycles and gaps[gaps.argmax() :].min() < 1e-3 * gaps.max())

    def has_aperiodic_motion(self, found):
        """The search may warn of motion that none of the problem's own points reaches."""
        rng = np.random.default_rng(0)
        points = [(rng.uniform() ** 0.5, rng.uniform(0, TAU), 0, 0) for _ in range(24)]
        return any(self.fate(point, found, 1e-9) == "aperiodic" for point in points)

    @property
    def last_edge(self):
        problem = self.problem
        return problem.start + problem.width if problem.stimulus == "pulse" else 0.0

    def judge(self, point, label, found):
        # A weak attractor takes many of its decay times to draw SciPy's run in.
        wait = _LONGEST_WAIT + (label >= 0 and 25 * self.problem.unit / abs(found[label].exponent))
        fate = self.fate(point, found, 1e-9, float(wait))
        if label < 0 and fate == "aperiodic":
            self.notes["stated"].append(APERIODIC)
        elif label < 0 and isinstance(fate, str) and self.is_held_unstable(point, found):
            self.notes["stated"].append("a run that a symmetry holds on a saddle has no label")
        elif label < 0:
            self.notes["flagged"].append(
                f"basin_map: unresolved at {point}, where SciPy has {fate}"
            )
        elif label != fate and self.fate(point, found, 1e-12, float(wait)) != fate:
            self.notes["stated"].append(SENSITIVE)
        elif label != fate and self.is_on_boundary(point, found, label):
            self.notes["stated"].append("a start on a boundary may get the label of either side")
        else:
            self.require(label == fate, f"basin_map: label {label} at {point}; SciPy has {fate}")

    def is_held_unstable(self, point, found):
        """Whether SciPy, which reaches no attractor from here, reaches one after a tiny nudge."""
        [nudge] = 1e-9 * self.directions(1)
        return isinstance(self.fate(point, found, 1e-12, nudge=nudge), int)

    def is_on_boundary(self, point, found, label):
        """Whether SciPy reaches this label too, after a nudge of the size of rounding errors."""
        nudges = 1e-13 * self.directions(4)
        return any(self.fate(point, found, 1e-12, nudge=x) == label for x in (*nudges, *-nudges))

    def directions(self, count):
        """Random changes of every population's Z_1."""
        shape, rng = (count, self.problem.form.populations), np.random.default_rng(0)
        return rng.normal(size=shape) + 1j * rng.normal(size=shape)

    def fate(self, point, found, tolerance, wait=_LONGEST_WAIT, nudge=0.0):
        """The index of the attractor that SciPy reaches, or a word for what it does instead."""
        problem, truth = self.problem, Truth(self.problem, point, tolerance=tolerance)
        beat = problem.period if problem.is_periodic else 10.0
        truth.y[:, 0] += nudge
        truth.run(self.last_edge)
        beats = []
        while len(beats) < (wait if found else 600) / beat:
            z = truth.run(self.last_edge + beat * (len(beats) + 1)).z1
            beats.append(z)
            for index, attractor in enumerate(found):
                # A free cycle is stored as a polygon, which misses it by part of the radius.
                near = float(attractor.radius) / (2 if attractor.kind == "cycle" else 10)
                if attractor.kind in CLOUDS:
                    if len(beats) % 32 == 0 and self.is_on_cloud(attractor, beats[-16:]):
                        return index
                elif self.distance(attractor, z) < near and truth.spread < near:
                    return index
        repeats = min(np.abs(beats[-1] - earlier).max() for earlier in beats[-17:-1]) < 1e-4
        return "aperiodic" if problem.is_periodic and not repeats else "an attractor not found"

    def distance(self, attractor, z):
        orbit = self.back(attractor.orbit)
        if attractor.kind in CLOUDS:
            pass
        elif attractor.locking:
            orbit = orbit[:: len(orbit) // attractor.locking]
        elif len(orbit) > 1:
            steps = aligned(np.roll(orbit, -1, axis=0), orbit, attractor.symmetric) - orbit
            orbit = np.vstack([orbit + share * steps for share in np.arange(32) / 32])
        return np.linalg.norm(aligned(orbit, z, attractor.symmetric) - z, axis=1).min()

    def is_on_cloud(self, cloud, points):
        return np.median([self.distance(cloud, z) for z in points]) < max(cloud.radius, 2e-3)

    def is_cloud(self, cloud):
        """Runs stay on it and never repeat. Only in chaos do two of them part."""
        problem, z = self.problem, self.back(cloud.orbit)[0]
        beat, t0 = (
            problem.period if problem.is_periodic else 10.0,
            self.last_edge + (problem.stimulus == "pulse"),
        )
        length = max(
            200 * beat, (cloud.kind == "chaotic") * 25 * problem.unit / float(cloud.exponent)
        )
        runs = Truth(problem, z=z, t=t0), Truth(problem, z=z + 1e-9 * (1 + 2j), t=t0)
        times = t0 + beat * np.arange(1, length // beat)
        first, second = np.swapaxes([[run.run(t).z1 for run in runs] for t in times], 0, 1)
        parts = np.abs(first - second).max() > 1e-5
        repeats = np.abs(first[-17:-1] - first[-1]).max(axis=1).min() < 1e-9
        holds = self.is_on_cloud(cloud, first[-32:]) and not repeats
        return self.require(holds and parts == (cloud.kind == "chaotic"), f"{cloud} is none")

    def is_attractor(self, attractor):
        """It closes after its period and not before, turns as it says, and attracts as it says."""
        if attractor.kind in CLOUDS:
            return self.is_cloud(attractor)
        problem, z = self.problem, self.back(attractor.orbit)[0]
        period = problem.period if problem.is_periodic else 1.0
        period = float(attractor.period) * problem.unit if attractor.kind == "cycle" else period
        angle = float(attractor.frequency) / problem.unit * period
        t0 = self.last_edge + (problem.stimulus == "pulse")

        def after(z, time):
            return Truth(problem, z=z, t=t0).run(t0 + time).z1

        def closes(z):
            return np.abs(after(z, period) - np.exp(1j * angle) * z).max() < ACCURACY

        if not self.require(closes(z), f"{attractor} does not close, or turns otherwise"):
            return False
        if attractor.symmetric:
            self.require(closes(np.exp(1j) * z), f"{attractor} is not symmetric")
        for divisor in (2, 3, 5, 7) if attractor.kind == "cycle" else ():
            if attractor.locking % divisor == 0:
                gap = np.abs(aligned(after(z, period / divisor), z, attractor.symmetric) - z).max()
                self.require(gap > 1e-7, f"{attractor} goes round {divisor} times")

        units = np.vstack([np.eye(len(z)), 1j * np.eye(len(z))])
        neutral = int(attractor.symmetric and z.any())
        neutral += attractor.kind == "cycle" and not attractor.locking
        claimed = np.exp(float(attractor.exponent) / problem.unit * period)
        for step in STEPS:
            columns = [after(z + step * u, period) - after(z - step * u, period) for u in units]
            columns = np.array(columns) * np.exp(-1j * angle) / (2 * step)
            multipliers = np.linalg.eigvals(np.hstack([columns.real, columns.imag]))
            largest = np.abs(multipliers[np.argsort(np.abs(multipliers - 1))[neutral:]]).max()
            if holds := claimed < 1 and abs(largest - claimed) < 1e-4:
                break
        return self.require(holds, f"{attractor} has the multiplier {largest}, not {claimed}")

    def invariance(self, found, labels):
        """The plain problem has the same attractors, and listing them gives the same labels."""
        problem, plain = self.problem, self.problem.plain()
        own = oscred.find_attractors(plain.model())
        numbers = [
            sorted((a.kind, a.locking, float(a.exponent) / unit) for a in each)
            for each, unit in [(found, problem.unit), (own, 1.0)]
        ]
        if [x[:2] for x in numbers[0]] != [x[:2] for x in numbers[1]]:
            # The starts of the search do not turn, so they may miss a tiny basin in one frame.
            turned = dataclasses.replace(plain, turn=problem.turn)
            same = len(oscred.find_attractors(turned.model())) == len(found)
            self.require(same, "find_attractors: the unit of time matters")
            self.notes["stated"].append("an attractor with a tiny basin may be missed")
            return
        errors = [abs(a[2] - b[2]) for a, b in zip(*numbers, strict=True)]
        sampling = max(float(a.exponent_error or 0) for a in own)
        self.require(max(errors) < ACCURACY + 8 * sampling, f"exponents do not scale: {numbers}")
        backwards = problem.axes(slice(None, None, -1))
        listed = [attractor.state for attractor in found]
        again = oscred.basin_map(self.model, problem.state, backwards, attractors=listed).labels
        self.require((again[::-1] == labels).all(), "basin_map: listing or the order matters")


def aligned(z, to, symmetric):
    if not symmetric:
        return z
    return z * np.exp(1j * np.angle(np.sum(z.conj() * to, axis=-1, keepdims=True)))
