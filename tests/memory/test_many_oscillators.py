"""Off the manifold, each ready-made model against many noisy oscillators, in NumPy alone."""

import math

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import oscred
from oscred import distributions as dist
from oscred import models

pytestmark = pytest.mark.slow

COUNT, DT, STEPS = 40_000, 0.002, 750
STATE = dist.Mixture([0.5, 0.5], [dist.VonMises(3.0, 1.0), dist.HalfUniform(3.5)])


def pulse(phases, n):
    return np.mean((1 + np.cos(phases)) ** n) * 2**n / math.comb(2 * n, n)


def synaptic(rate, v, s):
    return 4 - 21 * s, (rate - s) / 0.5


def depressing(rate, v, x):
    A, B = x
    return 1 + 10 * rate[0] * (1 - A), np.array([B, 2 * rate[0] - 2 * B - A])


def pair(rate, v, s):
    return np.array([5 - 15 * s[1], -5 + 15 * s[0]]), (rate - s) / [0.1, 0.5]


def theta(rate, v, x):
    return 10.75 - 9 * np.mean((2 * v**2 / (1 + v**2)) ** 2) / 1.5, 0  # 1 − cos φ, in V


def compare(model, z, x=None):
    """The reduction is within the sampling error, and the same Z_1 on the manifold is not."""

    def reduced(state):
        return oscred.simulate(model, (state,) * 2 if model.populations else state, [0, DT * STEPS])

    run = reduced(STATE)
    assert_allclose(run.moment(1)[-1], z, atol=0.015)
    assert np.abs(reduced(dist.WrappedCauchy(STATE.moment(1))).moment(1)[-1] - z).max() > 0.025
    if x is not None:
        assert_allclose(
            np.hstack(
                [*run.final.auxiliary.values()] if not model.populations else run.auxiliary["s"][-1]
            ),
            x,
            atol=0.015,
        )


@pytest.mark.parametrize(
    ("model", "inputs", "size"),
    [
        (models.SynapticQIF(), synaptic, 1),
        (models.DepressingQIF(1.0, 0.5, 10.0, tau=1.0, alpha=2.0), depressing, 2),
        (models.ExcitatoryInhibitory(), pair, 2),
        (models.ThetaNeurons(), theta, 0),
    ],
    ids=lambda x: type(x).__name__,
)
def test_neurons_that_spike(model, inputs, size, rng):
    shape, x = (model.populations or 1, COUNT), np.zeros(size)
    v = np.tan(np.asarray(STATE.sample(jax.random.key(0), math.prod(shape))).reshape(shape) / 2)
    for _ in range(STEPS):
        fired = v * DT > 1  # V' = V², solved exactly, passes through infinity
        v = v / (1 - v * DT)
        current, change = inputs(fired.mean(axis=1) / DT, v, x)
        v += DT * (np.reshape(current, (-1, 1)) + float(model.delta) * rng.standard_cauchy(shape))
        x = x + DT * change
    compare(model, np.exp(2j * np.arctan(v)).mean(axis=1).squeeze(), x if size else None)


@pytest.mark.parametrize(
    "model",
    [models.Winfree(1.0, 0.4), models.LoadedJosephson(), models.DelayedKuramoto(tau=0.5)],
    ids=lambda x: type(x).__name__,
)
def test_oscillators(model, rng):
    phases, q, i = np.array(STATE.sample(jax.random.key(0), COUNT)), 0.0, 0.0
    past = [np.exp(1j * phases).mean()] * round(0.5 / DT)
    for _ in range(STEPS):
        if isinstance(model, models.Winfree):
            speed = 1 + pulse(phases, 10) * (np.sin(0.4) - np.sin(phases + 0.4))
        elif isinstance(model, models.LoadedJosephson):
            speed = 1.5 - i - np.sin(phases)
            q, i = q + DT * i, i + DT * (speed.mean() - i - q)
        else:
            turns = np.exp(1j * phases)
            past.append(turns.mean())
            speed = 3 + 2.5 * (past.pop(0) * turns.conj()).imag
        phases += DT * (speed + float(model.gamma) * rng.standard_cauchy(COUNT))
    compare(model, np.exp(1j * phases).mean(), [i, q] if q else None)
