"""Spreads and Gaussian noise, against grids of real frequencies and Fourier modes in SciPy."""

import dataclasses
import itertools
import warnings

import jax.numpy as jnp
import numpy as np
from scipy import integrate, stats

import oscred
from crosscheck.checks import ACCURACY, Outcome
from oscred import distributions as dist
from oscred import models, spreads

SPREADS = "normal", "uniform", "two peaks", "skewed"
FORMS = [
    *itertools.product(("bistable", "forced", "neurons"), SPREADS[:2], [False]),
    *itertools.product(("bistable",), SPREADS[2:], [False]),
    *itertools.product(("bistable", "forced"), (None,), [True]),
    ("forced", "normal", True),
]
_BEFORE, _AFTER, _LATE = 1.0, np.array([0.0, 0.1, 1.0, 2.5]), 60.0
_COARSE = "SciPy's grid of real frequencies does not converge"


@dataclasses.dataclass
class Problem:
    """Rates are given in the unit of SciPy's run, and are `unit` times as large for oscred."""

    coupling: str
    spread: str | None
    gamma: float
    width: float
    diffusion: float | None
    k: float
    angle: float
    kick: float
    start: complex
    target: complex
    eps: float
    unit: float
    has_basins: bool

    def force(self, t, z1, rate, xp):
        """ω and h, or for neurons the current."""
        kick = self.kick * ((t >= 0.3) & (t < 0.6))
        if self.coupling == "neurons":
            return 4 * self.k * rate - self.angle + kick
        if self.coupling == "bistable":
            return 0.0, self.k * z1 * xp.exp(1j * (2.5 + 4 * (z1 * z1.conj()).real)) + kick
        return self.angle - 1, self.k * z1 * xp.exp(-0.3j) + 0.4 + kick

    def model(self):
        s, edges = self.unit, np.array([0.3, 0.6]) / self.unit

        def forces(t, z, p):
            return tuple(s * x for x in p.force(s * t, z[1], 0.0, jnp))

        def inputs(t, z, p):
            return p.force(t, 0.0, z.rate, jnp), 0.0

        # Numbers are parameters, so that all the draws of a form share their compiled code.
        params = {"k": self.k, "angle": self.angle, "kick": self.kick}
        if self.coupling == "neurons":
            model = models.Neurons(self._reading(inputs), self.gamma, params, edges=edges)
        else:
            model = oscred.Model(self._reading(forces), s * self.gamma, 1, params, edges=edges)
        if self.diffusion is not None:
            model = model.with_diffusion(s * self.diffusion)
        return model if self.spread is None else model.with_spread(self._spread(s * self.width))

    def grid(self, count):
        """Real frequencies and their weights."""
        if self.spread is None:
            return np.zeros(1), np.ones(1)
        x, weights = np.polynomial.legendre.leggauss(count)
        if self.spread == "normal":
            x, weights = 7 * x, weights * stats.norm.pdf(7 * x)
        elif self.spread == "two peaks":
            x = 5 * x
            weights = weights * (0.3 * stats.norm.pdf(x, -1, 0.5) + 0.7 * stats.norm.pdf(x, 1, 0.3))
        elif self.spread == "skewed":  # its mean is 1/3, about which it is scaled
            weights, x = weights * (1 + x) ** 3 * (1 - x), x - 1 / 3
        center = 1 / 3 * self.width * (self.spread == "skewed")
        return center + self.width * x, weights / weights.sum()

    def _reading(self, function):
        return lambda t, z, p: function(t, z, dataclasses.replace(self, **p))

    def _spread(self, width):
        if self.spread == "two peaks":
            peaks = [spreads.Normal(0.5 * width, -width), spreads.Normal(0.3 * width, width)]
            return spreads.Mixture([0.3, 0.7], peaks)
        if self.spread == "skewed":
            return spreads.Density(lambda x: (width + x) ** 3 * (width - x), -width, width)
        return {"normal": spreads.Normal, "uniform": spreads.Uniform}[self.spread](width)


def draw(seed, form=None):
    rng = np.random.default_rng(seed)
    coupling, spread, has_diffusion = form or FORMS[seed % len(FORMS)]
    has_basins = seed // len(FORMS) % 4 == 0 and not (spread and has_diffusion)
    is_sharp = coupling != "neurons" and rng.uniform() < 0.6

    def state(radius):
        return complex(radius * np.exp(2j * np.pi * rng.uniform()))

    return Problem(
        coupling,
        spread,
        gamma=rng.uniform(0.04, 0.15) if has_basins or rng.uniform() < 0.5 else 0.0,
        width=rng.uniform(0.05, 0.5) * (rng.uniform() > 0.05 or spread == "skewed"),
        diffusion=10 ** rng.uniform(-1.3, -0.3) if has_diffusion else None,
        k=rng.uniform(0.3, 1.5),
        angle=rng.uniform(0, 2),
        kick=rng.uniform(-1, 1),
        start=state(rng.uniform(0, 0.6 if coupling == "neurons" else 0.95)),
        target=state(1.0 if is_sharp else rng.uniform(0, 0.6)),
        eps=rng.uniform(0, 1),
        unit=1.0 if coupling == "neurons" else float(rng.choice([1.0, 1e-3, 1e3])),
        has_basins=has_basins,
    )


class Truth:
    """Rows are real frequencies. Columns are kernels, or with diffusion Fourier modes."""

    def __init__(self, problem, fineness):
        self.problem, self.t = problem, 0.0
        self.nu, self.weights = problem.grid(fineness * (24 if problem.diffusion else 200))
        self.n = np.arange(1, 32 * fineness + 1) if problem.diffusion else np.ones(1)
        self.y, self.shares = np.tile(problem.start**self.n, (len(self.nu), 1)), np.ones(1)

    def reset(self, eps):
        new = np.tile(self.problem.target**self.n, (len(self.nu), 1))
        if self.problem.diffusion:
            self.y = (1 - eps) * self.y + eps * new
        else:
            self.y, self.shares = np.hstack([self.y, new]), np.append((1 - eps) * self.shares, eps)
        return self

    def z1(self, y):
        return self.weights @ (y[:, 0] if self.problem.diffusion else y @ self.shares)

    def run(self, until):
        """Z_1 at that time."""
        ends = np.unique([self.t, until, *np.clip([0.3, 0.6], self.t, until)])
        for span in itertools.pairwise(ends):
            options = {"args": (np.mean(span),), "rtol": 1e-10, "atol": 1e-11, "t_eval": span[1:]}
            end = integrate.solve_ivp(self._rates, span, self.y.ravel(), "DOP853", **options)
            self.y = end.y.reshape(self.y.shape)
        self.t = until
        return self.z1(self.y)

    def _rates(self, _, y, t):
        problem, y, nu = self.problem, y.reshape(self.y.shape), self.nu[:, None]
        if problem.coupling == "neurons":
            # With z = (1 + iV)/(1 − iV), V' = V² + I is z' = i[(I + 1)z + (I − 1)(1 + z²)/2].
            rate = (self.weights @ ((1 - y) / (1 + y)) @ self.shares).real / np.pi
            current = problem.force(t, 0.0, rate, np) + nu + 1j * problem.gamma
            return (1j * ((current + 1) * y + (current - 1) * (1 + y**2) / 2)).ravel()
        omega, h = problem.force(t, self.z1(y), 0.0, np)
        b = 1j * (omega + nu) - problem.gamma
        if not problem.diffusion:
            return (h + b * y - np.conj(h) * y**2).ravel()
        padded = np.pad(y, ((0, 0), (1, 1)), constant_values=((0, 0), (1, 0)))
        chain = h * padded[:, :-2] + b * y - np.conj(h) * padded[:, 2:]
        return (self.n * chain - problem.diffusion * self.n**2 * y).ravel()


def check(problem):
    notes = {"wrong": [], "flagged": [], "stated": []}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RuntimeWarning)
        _check_run(problem, notes)
        if problem.has_basins:
            _check_basins(problem, notes)
    notes["flagged"] += [str(warning.message) for warning in caught]
    verdict = next((kind for kind in notes if notes[kind]), "right")
    return Outcome(verdict, notes.get(verdict, []))


def _reset(problem, state, eps):
    return oscred.reset(state, eps, dist.WrappedCauchy(problem.target))


def _check_run(problem, notes):
    """A run that is cut and reset."""
    model, ts = problem.model(), _BEFORE + _AFTER
    first = oscred.simulate(model, dist.WrappedCauchy(problem.start), [0, _BEFORE / problem.unit])
    run = oscred.simulate(model, _reset(problem, first.final, problem.eps), ts / problem.unit)

    def path(fineness):
        truth = Truth(problem, fineness)
        truth.run(_BEFORE)
        return np.array([*map(truth.reset(problem.eps).run, ts)])

    error = abs(run.moment(1) - (coarse := path(2))).max()
    if not error < ACCURACY:
        fine = path(6)
        error, doubt = abs(run.moment(1) - fine).max(), abs(fine - coarse).max()
        if not error < ACCURACY:
            is_open = doubt > error / 3
            notes["stated" if is_open else "wrong"].append(_COARSE if is_open else f"{error=:.1e}")


def _check_basins(problem, notes):
    """Wherever SciPy's run has come to rest, the label is that of a steady state with its |Z_1|."""
    sizes = [0.05, 0.5, 0.95]
    start = dist.WrappedCauchy(problem.start)
    basins = oscred.basin_map(
        problem.model(), lambda eps: _reset(problem, start, eps), {"eps": sizes}, progress=False
    )
    for eps, label in zip(sizes, basins.labels.tolist(), strict=True):
        truth = Truth(problem, 2).reset(eps)
        late = np.abs([truth.run(_LATE + t) for t in (0, 7, 23)])
        if label >= 0 and np.ptp(late) < 1e-5:
            attractor = basins.attractors[label]
            if not abs(attractor.coherence - late[-1]) < 1e-4:
                notes["wrong"].append(f"{eps=} has {attractor}, and SciPy reaches {late[-1]:.6f}")
