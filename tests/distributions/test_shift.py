import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import NODES, josephson, riccati

import oscred
from oscred import distributions as dist
from oscred import models


def response(phase, xp=jnp):
    return xp.exp(xp.sin(phase)) - xp.cos(2 * phase)


@pytest.mark.parametrize("name", ["mixture", "samples", "delta"])
def test_a_strong_shift_that_folds_the_circle(name):
    state, w, z = NODES[name]
    moved = np.exp(1j * (np.angle(z) + 1.5 * response(np.angle(z), np)))
    shifted, n = oscred.shift(state, response, 1.5), np.array([1, 2, 10])
    assert_allclose(shifted.moment(n), moved ** n[:, None] @ w, atol=1e-12)
    run = oscred.simulate(models.Josephson(), shifted, [0, 4])
    assert_allclose(run.moment(1)[-1], riccati(josephson(), w, moved, [0, 4])[-1] @ w, atol=1e-9)


def test_the_first_order_results_are_wrong_only_at_second_order():
    z, f1, f2, k = 0.6 * np.exp(1j), 0.3 + 0.4j, -0.2j, np.array([0.5, -0.7j])

    def f(phase):
        return 2 * (f1 * oscred.cis(phase) + f2 * oscred.cis(2 * phase)).real

    def miss(eps):
        exact, small = (
            oscred.shift(dist.WrappedCauchy(z), f, eps),
            dist.ShiftedCauchy(z, eps, f1, f2),
        )
        functions = exact.constant_function(k) - small.constant_function(k)
        return np.abs(np.append(exact.moments(5)[1:] - small.moments(5)[1:], functions))

    assert_allclose(miss(2e-4) / miss(1e-4), 4, rtol=0.01)


def test_too_few_moments_are_reported_even_if_they_mattered_only_between_saved_times():
    state = oscred.shift(dist.WrappedCauchy(0.95), jnp.sin, 0.5, order=8)
    with pytest.warns(RuntimeWarning, match="`order` of a shift"):
        oscred.simulate(models.KuramotoSakaguchi(), state, [0, 100])


@pytest.mark.parametrize("radius", [0.5, 0.985, 0.999])
@pytest.mark.parametrize("eps", [0.0, 1e-4, 0.02])
def test_a_small_shift_is_right_for_a_sharp_state(radius, eps):
    """N(k) is read next to the peak, where a state that goes on sharpening reads it."""
    z, w = radius * np.exp(1j), np.exp(2j * np.pi * np.arange(2**20) / 2**20)
    phases = np.angle((w + z) / (1 + z.conjugate() * w))
    moved, k = np.exp(1j * (phases + eps * (1 + np.cos(phases)))), -0.99 * np.exp(-1j)
    shifted = oscred.shift(dist.WrappedCauchy(z), lambda phase: 1 + jnp.cos(phase), eps)
    assert_allclose(shifted.constant_function(k), np.mean(moved / (1 + k * moved)), atol=1e-10)
    assert_allclose(shifted.moment([1, 7]), [moved.mean(), (moved**7).mean()], atol=1e-12)
