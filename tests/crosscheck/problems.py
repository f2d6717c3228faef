"""The forms of model and stimulus, and the drawing of their numbers.

A form fixes the program and a draw only its numbers, so that a draw rarely compiles. A `Problem`
holds its numbers in a unit of time in which the coupling is about 1. `model` gives oscred the same
problem in another unit, at shifted times and with all phases turned.
"""

import dataclasses
import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

import oscred
from oscred import distributions as dist
from oscred import models

TAU = 2 * np.pi


class Coupling(NamedTuple):
    """`forces(z, u, p, exp)` gives (ω, h) for each population, under the stimulus u."""

    forces: Callable
    ranges: dict
    populations: int = 1
    cardioid: bool = False  # start off the sums of kernels, so that three variables are used
    by_hand: bool = False  # write pulses with jnp.where, not with Pulse


def _abs2(z):
    return z.real**2 + z.imag**2


def _bistable(z, u, p, exp):
    """A stimulus that may be blind to the symmetry, break it, or halve it."""
    push = u * (p["push"] + p["squeeze"] * z[0].conjugate())
    return [(p["omega"], z[0] * exp(1j * (p["theta0"] + p["theta1"] * _abs2(z[0]))) + push)]


def _symmetric(z, u, p, exp):
    """The symmetry can be proved, with any stimulus."""
    h = z[0] * (exp(1j * (p["theta0"] + p["theta1"] * _abs2(z[0]))) + p["gain"] * u)
    return [(p["omega"] + u, h)]


def _disguised(z, u, p, exp):
    """Symmetric between the kicks, in a form that hides it."""
    h = p["k"] * exp(-1j * p["alpha"]) * (z[0].real + 1j * z[0].imag)
    return [(p["omega"], h + u * (p["push"] + p["squeeze"] * z[0].conjugate()))]


def _forced(z, u, p, exp):
    return [(p["omega"], p["k"] * z[0] + p["force"] + u)]


def _josephson(z, u, p, exp):
    return [(1 + p["k"] * z[0].imag + 2 * u, p["force"] + 0j)]


def _pair(z, u, p, exp):
    lag = exp(-1j * p["alpha"])
    return [
        (p["omega"] + u, lag * (p["k"] * z[0] + p["cross"] * z[1])),
        (-p["omega"], lag * (p["k"] * z[1] + p["cross"] * z[0])),
    ]


def _chain(z, u, p, exp):
    return [
        (p["omega"], p["k"] * z[0] + p["force"] + u),
        (0.0, p["k"] * z[1] + p["cross"] * z[0]),
        (-p["omega"], p["cross"] * (z[1] + z[2])),
    ]


def _flaw(k):
    """Numbers of size 1 that no permutation of the populations keeps."""
    return np.sin(1.0 + 2.3 * k * k)


def _unfolded(z, u, p, exp):
    """The onset of synchrony, under a force that is very weak or absent."""
    return [(p["omega"], p["k"] * exp(-1j * p["alpha"]) * z[0] + p["flaw"] + u * z[0])]


def _equal(z, u, p, exp):
    """Groups under one bistable mean field, each with a coupling of its own."""
    mean = sum(z) / len(z)
    field = mean * exp(1j * (p["theta0"] + p["theta1"] * _abs2(mean)))
    return [(p["flaw"] * _flaw(k) + u, field + p["own"] * x) for k, x in enumerate(z)]


def _rivals(z, u, p, exp):
    """Groups that repel one another, so that clusters and waves are born together."""
    total, lag = sum(z), exp(-1j * p["alpha"])
    return [
        (u, p["k"] * (1 + p["flaw"] * _flaw(k)) * x - p["cross"] * lag * (total - x))
        for k, x in enumerate(z)
    ]


def _ring(z, u, p, exp):
    """Each feels the mean field and its two neighbours."""
    mean, lag, count = sum(z) / len(z), exp(-1j * p["alpha"]), len(z)
    near = [z[k - 1] + z[(k + 1) % count] for k in range(count)]
    return [
        (p["flaw"] * _flaw(k) + u, lag * (p["k"] * mean + p["near"] * x))
        for k, x in enumerate(near)
    ]


# A third number is the share of the draws in which the parameter is exactly zero.
_THETAS = {"theta0": (2.2, 2.8), "theta1": (3.5, 4.5)}
_KICKS = {"push": (0.6, 1.0, 0.3), "squeeze": (0.6, 1.0, 0.6)}
COUPLINGS = {
    "bistable": Coupling(_bistable, _THETAS | _KICKS | {"omega": (0.1, 0.5)}),
    "symmetric": Coupling(
        _symmetric, _THETAS | {"gain": (-0.5, 0.5), "omega": (-1, 1)}, cardioid=True, by_hand=True
    ),
    "disguised": Coupling(
        _disguised,
        _KICKS | {"k": (0.4, 1), "alpha": (-0.3, 0.3), "omega": (-0.1, 0.1)},
        by_hand=True,
    ),
    "forced": Coupling(_forced, {"k": (0.1, 1), "force": (0.1, 0.6), "omega": (-0.8, 0.8)}),
    "josephson": Coupling(_josephson, {"k": (-0.7, 1.5), "force": (-0.9, 0.9)}, cardioid=True),
    "pair": Coupling(
        _pair,
        {"k": (0.2, 0.8), "cross": (0.1, 0.6), "alpha": (0, 0.8), "omega": (0, 0.5)},
        populations=2,
        by_hand=True,
    ),
    "chain": Coupling(
        _chain,
        {"k": (0.1, 0.6), "cross": (0.2, 0.6), "force": (0.2, 0.6), "omega": (-0.4, 0.4)},
        populations=3,
    ),
}
STIMULI = ("none", "pulse", "train", "drive")
FORMS = list(itertools.product(COUPLINGS, STIMULI))

# Like populations. Their `flaw` is 0, or breaks their symmetry by 1e-5 to 1e-2.
_RING = {"k": (0.2, 0.8), "near": (-0.05, 0.15, 0.2), "alpha": (0, 0.8, 0.3)}
_RIVALS = {"k": (0.1, 0.5), "cross": (0.03, 0.15), "alpha": (0, 0.6, 0.4)}
NETWORKS = {
    "unfolded": Coupling(
        _unfolded, {"k": (0.1, 0.6), "alpha": (0, 0.5, 0.6), "omega": (-0.02, 0.02, 0.7)}
    ),
    **{f"{n} rivals": Coupling(_rivals, _RIVALS, n) for n in (2, 3)},
    **{f"{n} equal": Coupling(_equal, _THETAS | {"own": (-0.1, 0.03, 0.3)}, n) for n in (4, 12)},
    **{f"ring of {n}": Coupling(_ring, _RING, n) for n in (5, 16)},
}
NETWORK_FORMS = list(itertools.product(NETWORKS, ("none", "pulse")))


@dataclasses.dataclass(frozen=True)
class Problem:
    """`points` are initial states: (radius, angle, eps, phi0) of a reset wrapped Cauchy."""

    coupling: str
    stimulus: str
    numbers: dict
    gamma: float
    start: float
    width: float
    height: float
    period: float
    points: list
    unit: float
    shift: float
    turn: float

    @property
    def form(self):
        return (COUPLINGS | NETWORKS)[self.coupling]

    @property
    def is_periodic(self):
        return self.stimulus in ("train", "drive")

    def plain(self):
        """The same problem without the changes that must not matter."""
        return dataclasses.replace(self, unit=1.0, shift=0.0, turn=0.0)

    def model(self, shifted=False):
        """With every rate multiplied by `unit`."""
        form, stimulus, s = self.form, _STIMULI[self.stimulus, self.form.by_hand], self.unit

        def forces(t, z, p):
            turn = jnp.exp(1j * p["turn"])
            back = [x / turn for x in ([z[1]] if form.populations == 1 else z[1])]
            omega, h = zip(*form.forces(back, stimulus(t, p), p, jnp.exp), strict=True)
            omega, h = (x[0] if form.populations == 1 else jnp.array(x) for x in (omega, h))
            return p["unit"] * omega, p["unit"] * turn * h

        start = self.start + self.shift * shifted
        times = {"start": start / s, "width": self.width / s, "period": self.period / s}
        return oscred.Model(
            forces,
            self.gamma * s,
            params=self.numbers | times | {"height": self.height, "unit": s, "turn": self.turn},
            populations=None if form.populations == 1 else form.populations,
            period=times["period"] if self.is_periodic else None,
        )

    def state(self, radius, angle, eps, phi0):
        def population(k):
            base = dist.WrappedCauchy(radius * jnp.exp(1j * (angle + k + self.turn)))
            if self.form.cardioid:
                base = dist.Cardioid(radius / 2, angle + k + self.turn)
            return oscred.reset(base, eps, dist.Delta(phi0 + self.turn))

        count = self.form.populations
        return population(0) if count == 1 else tuple(map(population, range(count)))

    def axes(self, order=slice(None)):
        columns = np.transpose(self.points)[:, order]
        return oscred.Points(**dict(zip(["radius", "angle", "eps", "phi0"], columns, strict=True)))


def _pulse(t, p):
    return models.Pulse(p["start"], p["width"], p["height"])(t)


_STIMULI = {
    **{("none", by_hand): lambda t, p: 0.0 for by_hand in (False, True)},
    **{(name, False): _pulse for name in ("pulse", "train")},
    ("pulse", True): lambda t, p: jnp.where(
        abs(t - p["start"] - p["width"] / 2) < p["width"] / 2, p["height"], 0.0
    ),
    ("train", True): lambda t, p: p["height"] * ((t - p["start"]) % p["period"] < p["width"]),
    **{
        ("drive", by_hand): lambda t, p: p["height"] * jnp.cos(TAU * (t - p["start"]) / p["period"])
        for by_hand in (False, True)
    },
}


def draw(seed, form=None):
    """By default the seeds go through the forms in turn."""
    rng = np.random.default_rng(seed)
    coupling, stimulus = form or FORMS[seed % len(FORMS)]

    def number(low, high, zeros=0.0):
        return float(rng.uniform(low, high)) * bool(rng.uniform() >= zeros)

    def spread(low, high):
        return float(np.exp(number(np.log(low), np.log(high))))

    period = number(3, 15)
    start, width = number(0, period), period * spread(1e-5, 0.5)
    if stimulus == "pulse" and rng.uniform() < 0.2:
        start = spread(30, 2000)
    height = number(0.3, 1.0) if stimulus == "drive" else number(0.4, 1.5) / width
    gamma = float(rng.choice([0, 1e-5, number(0.05, 0.2)], p=[0.12, 0.03, 0.85]))
    points = [
        (number(0, 0.98, 0.1), number(0, TAU), number(0, 0.8, 0.25), number(0, TAU))
        for _ in range(2 if start > 100 else 4)
    ]
    ranges = (COUPLINGS | NETWORKS)[coupling].ranges
    numbers = {name: number(*ends) for name, ends in ranges.items()}
    if coupling in NETWORKS:
        numbers["flaw"] = spread(1e-5, 1e-2) * bool(rng.uniform() < 0.6)
    return Problem(
        coupling,
        stimulus,
        numbers,
        gamma,
        start,
        width,
        height,
        period,
        points,
        unit=spread(1e-6, 1e6),
        shift=number(-200, 200),
        turn=number(0, TAU),
    )


def draw_network(seed):
    return draw(seed, NETWORK_FORMS[seed % len(NETWORK_FORMS)])
