"""Reverse mode through a delay, against the closed form of a linear equation."""

import math
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose

import oscred
from oscred import distributions as dist

pytestmark = pytest.mark.slow


def at_end(rate, tau, duration):
    """x' = −rate·x(t − τ), from a past of 1. With rate·τ near π/2 it rings for long."""

    def forces(t, z, p, x):
        return 0.0, 0.0, {"x": -p["rate"] * x.delayed("tau")["x"]}

    model = oscred.Model(forces, 1.0, params={"rate": rate, "tau": tau}, auxiliary={"x": 1.0})
    ts = jnp.array([0, 0.3, 1]) * duration
    return oscred.simulate(model, dist.Uniform(), ts, past_steps=64).auxiliary["x"][-1]


def late_motion(rate, tau, duration):
    """The residues at the slowest roots of λ + rate·e^{−λτ} = 0."""
    root = scipy.special.lambertw(-rate * tau) / tau
    return 2 * (-rate / root / (1 + root * tau) * np.exp(root * duration)).real


def test_runs_of_one_to_many_tapes_in_one_batch():
    # A step is about a quarter long, so these take up to 15 tapes, and go round the ring often.
    points = np.array([(1.55, 1.0, t) for t in (20.0, 100.0, 190.0, 470.0, 1000.0)])
    gradient = jax.jit(jax.vmap(jax.grad(lambda point: at_end(*point))))(points)
    for point, found in zip(points, gradient, strict=True):
        steps = 1e-7 * np.eye(3)
        slopes = [(late_motion(*point + h) - late_motion(*point - h)) / 2e-7 for h in steps]
        assert_allclose(found, slopes, rtol=1e-5, atol=1e-8)


def test_a_second_derivative():
    rate, duration = 0.7, 3.5
    # By steps, x = Σ (−rate)ⁿ (t − n + 1)ⁿ / n! for τ = 1.
    terms = (
        (-rate) ** (n - 2) * (duration - n + 1) ** n / math.factorial(n - 2) for n in (2, 3, 4)
    )
    curvature = jax.jit(jax.hessian(lambda rate: at_end(rate, 1.0, duration)))(rate)
    assert_allclose(curvature, sum(terms), rtol=1e-7)


def test_a_jit_that_is_the_first_to_simulate_is_traced_once():
    code = """
import jax, oscred
from oscred import models
traces = []
first = jax.jit(lambda x: traces.append(oscred.simulate) or x)
first(1.0), first(1.0)
assert len(traces) == 1
"""
    subprocess.run([sys.executable, "-c", code], check=True)
