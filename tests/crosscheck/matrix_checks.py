"""Dense and sparse networks with matrices of delays, against the method of steps in SciPy."""

import dataclasses
import itertools
import warnings

import delayed_networks as exact
import numpy as np
import scipy

import oscred
from crosscheck.checks import ACCURACY, Outcome
from oscred import distributions as dist
from oscred import models

FORMS = [
    *itertools.product(("oscillators", "neurons"), (2, 5, 24), [False]),
    *itertools.product(("oscillators", "neurons"), [40], [True]),
]


@dataclasses.dataclass
class Problem:
    """Delays are up to `longest` steps of the length `step`, and a run takes `steps` of them.

    Rates are given in the unit of SciPy's run. For oscillators, oscred's are `unit` times as large.
    In place of a reset, neurons get a pulse.
    """

    coupling: str
    count: int
    is_sparse: bool
    seed: int
    strength: float
    gamma: float
    alpha: float
    step: float
    longest: int
    steps: int
    share_of_zeros: float
    is_reset: bool
    unit: float


def draw(seed):
    rng = np.random.default_rng(seed)
    return Problem(
        *FORMS[seed % len(FORMS)],
        seed,
        strength=float(rng.uniform(-3, 6)),
        gamma=float(rng.choice([0.01, 0.1, 0.6])),
        alpha=float(rng.uniform(-1.5, 1.5)),
        step=float(rng.choice([0.004, 0.05, 0.25])),
        longest=int(rng.choice([1, 3, 12])),
        steps=int(rng.integers(5, 25)),
        share_of_zeros=float(rng.choice([0, 0, 0.3, 1])),
        is_reset=bool(rng.integers(2)),
        unit=float(rng.choice([1e-3, 1, 1, 50])),
    )


def check(problem):
    p, rng, shape = problem, np.random.default_rng(problem.seed), (problem.count,) * 2
    # Sparse networks share one pattern, and so one compilation.
    pattern = np.random.default_rng(0).uniform(size=shape) < 0.12 if p.is_sparse else True
    weights = pattern * rng.uniform(0.1, 1, shape) * (p.is_sparse | (rng.uniform(size=shape) < 0.8))
    weights *= p.strength / max(weights.sum(axis=1).mean(), 0.1)
    delays = p.step * rng.integers(1, p.longest + 1, shape)
    delays *= rng.uniform(size=shape) >= p.share_of_zeros
    given = scipy.sparse.csr_array if p.is_sparse else np.asarray
    local, duration = rng.normal(size=p.count), p.step * p.steps
    with warnings.catch_warnings(record=True, action="always") as caught:
        if p.coupling == "neurons":
            rate, voltage, delta = (
                rng.uniform(0.05, 1, p.count),
                rng.normal(size=p.count),
                0.3 + p.gamma,
            )
            model = models.QIFNetwork(given(3 * weights), local, delta, delays=delays)
            start, width = duration * rng.uniform(0, 0.5, 2)
            gains = p.is_reset * rng.normal(0, 3, p.count)
            model = model.with_stimulus(current=gains * models.Pulse(start, width, 1.0))

            def eta(t):
                return local + gains * (start <= t < start + width)

            ours = oscred.simulate(model, model.state(rate, voltage), [0, duration]).rate[-1]
            truth = exact.neural_masses(
                3 * weights,
                delays,
                eta,
                delta,
                rate,
                voltage,
                p.step,
                duration,
                (start, start + width),
            )
        else:
            z = rng.uniform(0, 0.99, p.count) * np.exp(1j * rng.uniform(0, 6.3, p.count))
            eps = p.is_reset * rng.uniform(-0.5, 1.2, p.count).clip(0, 1)
            rates = given(p.unit * weights), p.alpha, p.unit * p.gamma, p.unit * local
            model = models.KuramotoNetwork(*rates, delays=delays / p.unit)
            state = dist.WrappedCauchy(z)
            state = oscred.reset(state, eps, dist.Delta(2.0)) if p.is_reset else state
            ours = oscred.simulate(model, state, [0, duration / p.unit]).moment(1)[-1]
            truth = exact.kuramoto(
                weights, delays, local, p.gamma, z, eps, 2.0, p.step, duration, alpha=p.alpha
            )
    if caught:
        return Outcome("flagged", [str(warning.message) for warning in caught])
    error = abs(ours - truth).max() / max(1, abs(truth).max())
    return Outcome("right", []) if error < ACCURACY else Outcome("wrong", [f"off by {error:.1e}"])
