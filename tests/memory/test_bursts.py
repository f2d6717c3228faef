"""Histories with bursts, against SciPy on the time in which the burst is read."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import oscred
from oscred import distributions as dist
from oscred import models

MODEL = models.DelayedKuramoto(coupling=2.0, tau=10.0, gamma=0.1, omega=0.0)
SHAPES = {
    "box": lambda t, width, xp: 1.0 * ((t > -4) & (t < -4 + width)),
    "bell": lambda t, width, xp: xp.exp(-(((t + 4) / width) ** 2)),
    "train": lambda t, width, xp: 1.0 * ((t + 4) % 7 < width),
    "without edges": lambda t, width, xp: xp.exp((xp.cos((t + 4) / 2) - 1) / (10 * width) ** 2),
}


def state(shape, width):
    def past(t):
        return dist.WrappedCauchy(0.9 * SHAPES[shape](t, width, jnp) + 0j)

    return oscred.with_history(dist.WrappedCauchy(0j), past)


def exact(shape, width):
    def rate(t, z):
        return 0.9 * SHAPES[shape](t - 10, width, np) * (1 - z * z) - 0.1 * z

    z, ends = [0.0], [0, 6 - 8 * width, 6, 6 + width, 6 + 8 * width, 8]
    for span in itertools.pairwise(ends):
        inside = span[0] + 1e-13, span[1] - 1e-13
        z = integrate.solve_ivp(rate, inside, z, "DOP853", rtol=1e-12, atol=1e-15).y[:, -1]
    return z[0]


@pytest.mark.parametrize("shape", SHAPES)
def test_a_burst_in_the_history_is_not_stepped_over(shape):
    for width in (0.1, 1e-3):
        run = oscred.simulate(MODEL, state(shape, width), [0, 8])
        assert_allclose(run.moment(1)[-1], exact(shape, width), atol=1e-7)


@pytest.mark.slow
def test_the_gradient_by_the_edge_of_a_burst_and_by_the_delay():
    def end(width, tau):
        return (
            oscred.simulate(MODEL.replace(tau=tau), state("box", width), [0, 8]).moment(1)[-1].real
        )

    by_width = (exact("box", 0.2 + 1e-5) - exact("box", 0.2 - 1e-5)) / 2e-5
    # A longer delay leaves the burst less time to decay.
    assert_allclose(
        jax.grad(end, (0, 1))(0.2, 10.0), [by_width, 0.1 * exact("box", 0.2)], rtol=1e-5
    )


@pytest.mark.slow
def test_a_run_has_not_settled_while_a_burst_is_still_to_be_read():
    def forces(t, z, p):
        late = z.delayed("tau")[1]
        return 0.0, 4 * abs(z[1]) ** 2 * z[1] + 2 * (late * late.conj()).real ** 2

    model = oscred.Model(forces, 0.1, params={"tau": 3.0})

    def burst(width):
        def past(t):
            return dist.WrappedCauchy(0.9 * ((t > -0.9) & (t < -0.9 + width)) + 0j)

        return oscred.with_history(dist.WrappedCauchy(0j), past)

    known = [dist.Uniform(), dist.WrappedCauchy(0.99)]
    basins = oscred.basin_map(model, burst, {"width": [1e-3, 0.15]}, attractors=known)
    assert basins.labels.tolist() == [0, 1]
