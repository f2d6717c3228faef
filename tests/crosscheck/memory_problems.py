"""Forms of model with auxiliary variables and delays, and the drawing of their numbers.

As in `problems`, oscred gets each problem in another unit of time. It also gets the auxiliary
variable in another unit, from 1e-9 to 1e9 times as large.
"""

import dataclasses
import types
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import steps

import oscred
from crosscheck.problems import TAU
from oscred import distributions as dist
from oscred import models


class Form(NamedTuple):
    """`equations(now, *delayed, u, p, xp)` gives (ω, h) or (current, conductance), and x's rate."""

    equations: Callable
    ranges: dict
    x: object = None
    delays: tuple = ()
    populations: int = 1
    neurons: bool = False
    method: object = None


def _filtered(now, u, p, xp):
    return p["omega"] + u, p["k"] * xp.exp(-1j * p["alpha"]) * now.x, (now.z[0] - now.x) / p["time"]


def _adaptive(now, u, p, xp):
    return p["omega"], now.x * now.z + u, (p["k"] * abs(now.z[0]) ** 2 - now.x) / p["time"]


def _loaded(now, u, p, xp):
    omega = p["bias"] + u - now.x[1]
    return (
        omega,
        0.5,
        xp.stack([now.x[1], (omega - now.z[0].imag - now.x[1] - now.x[0]) / p["time"]]),
    )


def _synapse(now, u, p, xp):
    conductance = p["k"] * now.x + p["gap"]
    current = p["eta"] + u + p["k"] * now.x * p["reversal"] + p["gap"] * now.voltage
    return current, conductance, (now.rate[0] - now.x) / p["time"]


def _delayed(now, late, u, p, xp):
    return p["omega"], p["k"] * late.z + u, 0.0


def _two_delays(now, near, far, u, p, xp):
    return p["omega"] * xp.array([1.0, 0.8]) + u, p["k"] * near.z + p["cross"] * far.z[::-1], 0.0


def _late_synapse(now, near, far, u, p, xp):
    return p["eta"] + u - p["k"] * far.x, 0.0, (near.rate[0] - now.x) / p["time"]


_BURST = 0.6 + 0.7j
_THREE = oscred.ThreeVariables()
MODELS = {
    "filtered": Form(
        _filtered, {"k": (0.1, 1), "alpha": (0, 0.5), "omega": (-1, 1)}, 0j, method=_THREE
    ),
    "adaptive": Form(_adaptive, {"k": (0.8, 2), "omega": (-1, 1)}, 0.0),
    "loaded": Form(_loaded, {"bias": (0.5, 1.8)}, [0.0, 0.0], method=_THREE),
    "synapse": Form(
        _synapse,
        {"eta": (-3, 3), "k": (0.5, 4), "reversal": (-4, 4), "gap": (0, 0.5)},
        0.0,
        neurons=True,
    ),
    "delayed": Form(_delayed, {"k": (0.1, 1), "omega": (-2, 2)}, delays=("near",), method=_THREE),
    "two delays": Form(
        _two_delays,
        {"k": (0.2, 0.6), "cross": (0.1, 0.4), "omega": (0, 1)},
        delays=("near", "far"),
        populations=2,
    ),
    "late synapse": Form(
        _late_synapse, {"eta": (-1, 2), "k": (0.5, 3)}, 0.0, ("near", "far"), neurons=True
    ),
}
FORMS = [(name, stimulus) for name in MODELS for stimulus in ("none", "pulse")]
FORMS += [("adaptive", "train"), ("delayed", "train")]
# In place of a stimulus, the past holds a burst of coherence.
FORMS += [(name, "burst") for name, form in MODELS.items() if form.delays]


@dataclasses.dataclass(frozen=True)
class Problem:
    """`points` are (radius, angle, eps, phi0, x): a reset wrapped Cauchy, and the variable."""

    name: str
    stimulus: str
    numbers: dict
    gamma: float
    start: float
    width: float
    height: float
    period: float
    points: list
    unit: float
    size: float
    shift: float
    has_basins: bool

    @property
    def form(self):
        return MODELS[self.name]

    @property
    def burst(self):
        """Its start and its end, within the longest delay."""
        longest = max(self.numbers[name] for name in self.form.delays)
        first = -longest * self.start / self.period
        return first, first * (1 - self.width / self.period)

    def model(self, shifted=False):
        form, s = self.form, self.unit

        def forces(t, z, p, x=None):
            def seen(z, x):
                values = {"z": z[1]} | (
                    {"rate": z.rate, "voltage": z.voltage} if form.neurons else {}
                )
                values = {name: jnp.atleast_1d(value) for name, value in values.items()}
                return types.SimpleNamespace(**values, x=x and x["x"] / p["size"])

            delayed = [seen(z.delayed(name), x and x.delayed(name)) for name in form.delays]
            u = (
                0.0
                if self.stimulus in ("none", "burst")
                else models.Pulse(p["start"], p["width"], p["height"])(t)
            )
            *pair, rate = form.equations(seen(z, x), *delayed, u, p, jnp)
            pair = [p["unit"] * jnp.squeeze(jnp.asarray(part)) for part in pair]
            return pair if x is None else (*pair, {"x": p["unit"] * p["size"] * rate})

        times = {"start": self.start + self.shift * shifted, "width": self.width}
        times |= {name: self.numbers[name] for name in form.delays}
        params = self.numbers | {"height": self.height, "unit": s, "size": self.size}
        return (models.Neurons if form.neurons else oscred.Model)(
            forces,
            self.gamma * s,
            params=params | {name: time / s for name, time in times.items()},
            populations=None if form.populations == 1 else form.populations,
            period=self.period / s if self.stimulus == "train" else None,
            auxiliary=None if form.x is None else {"x": form.x},
        )

    def state(self, radius, angle, eps, phi0, x):
        count = self.form.populations
        states = [dist.WrappedCauchy(radius * jnp.exp(1j * (angle + k))) for k in range(count)]
        if self.stimulus == "burst":
            centers, (first, last) = [state.z for state in states], self.burst

            def past(t):
                is_on = (t > first / self.unit) & (t < last / self.unit)
                return [dist.WrappedCauchy(jnp.where(is_on, _BURST, z)) for z in centers]

            states = oscred.with_history(states, past)
        states = states if self.form.x is None else oscred.with_auxiliary(states, x=x * self.size)
        return self.reset(states[0] if count == 1 else states, eps, phi0)

    def reset(self, state, eps, phi0):
        if self.form.populations == 1:
            return oscred.reset(state, eps, dist.Delta(phi0))
        return tuple(oscred.reset(each, eps, dist.Delta(phi0)) for each in state)

    def axes(self):
        names = ["radius", "angle", "eps", "phi0", "x"]
        return oscred.Points(**dict(zip(names, np.transpose(self.points), strict=True)))

    def truth(self, point, t=0.0, tolerance=1e-11, pulses=400):
        radius, angle, eps, phi0, x = point
        kernels = radius * np.exp(1j * (angle + np.arange(self.form.populations)))
        now = steps.view(
            kernels[:, None], x=0.0 if self.form.x is None else x + np.array(self.form.x)
        )
        truth = self.steps(now, None, t, tolerance, pulses)
        if self.stimulus == "burst":
            during = now._replace(kernels=np.full_like(now.kernels, _BURST))
            truth.starts += [t + edge for edge in self.burst]
            truth.pieces += [lambda _: during, lambda _: now]
            truth.jumps += truth.starts[1:]
        return truth.reset(eps, np.exp(1j * phi0))

    def steps(self, now, past, t, tolerance=1e-11, pulses=400):
        """The truth holds until a train has had this many `pulses`."""
        form, count = self.form, {"pulse": 1, "train": pulses}.get(self.stimulus, 0)
        onsets = self.start + self.period * (np.arange(count) - (count > 1))

        def equations(t, *views):
            since = truth.inside - self.start
            is_on = count and 0 <= (since % self.period if count > 1 else since) < self.width
            *pair, rate = form.equations(*views, self.height * is_on, self.numbers, np)
            return (steps.neurons if form.neurons else steps.oscillators)(*pair, self.gamma), rate

        delays, edges = (
            [self.numbers[name] for name in form.delays],
            [*onsets, *onsets + self.width],
        )
        truth = steps.Steps(equations, now, delays, past, t, edges, tolerance)
        return truth


def draw(seed, form=None):
    """The seeds go through the forms in turn, and every third round also maps basins."""
    rng = np.random.default_rng(seed)
    name, stimulus = form or FORMS[seed % len(FORMS)]
    model = MODELS[name]

    def spread(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    numbers = {key: float(rng.uniform(*ends)) for key, ends in model.ranges.items()}
    numbers |= {key: spread(0.1, 3) * (rng.uniform() > 0.1) for key in model.delays}
    period, gamma = float(rng.uniform(3, 8)), float(rng.uniform(0.05, 0.2))
    width = period * spread(1e-4, 0.5)
    ends = [0.95, TAU, 0.8, 2.5, 0.5]  # a point mass of neurons at π would fire at an infinite rate
    return Problem(
        name,
        stimulus,
        numbers | {"time": spread(0.02, 5)},
        4 * gamma if model.neurons else gamma * (rng.uniform() > 0.1),
        float(rng.uniform(0, period)),
        width,
        float(rng.uniform(0.4, 1.5)) / width,
        period,
        [tuple(rng.uniform(0, ends).tolist()) for _ in range(2)],
        unit=1.0 if model.neurons else spread(1e-6, 1e6),
        size=spread(1e-9, 1e9),
        shift=float(rng.uniform(-200, 200)),
        has_basins=(seed if form else seed // len(FORMS)) % 3 == 0,
    )
