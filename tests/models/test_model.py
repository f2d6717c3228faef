import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import NODES, riccati
from scipy.integrate import solve_ivp

import oscred
from oscred import distributions as dist
from oscred import models


@pytest.mark.parametrize("order", [2, 6])
def test_forces_with_time_parameters_and_high_moments(order):
    def forces(t, z, p, xp=jnp):
        return 1 + xp.sin(t), p["k"] * z[1] + 0.3 * z[order] * xp.conj(z[1]) ** 2

    state, w, z = NODES["mixture"]
    model = oscred.Model(forces, gamma=0.05, order=order, params={"k": 0.6})

    def rates(t, z):
        omega, h = forces(t, [w @ z**n for n in range(order + 1)], {"k": 0.6}, np)
        return h + (1j * omega - 0.05) * z - np.conj(h) * z**2

    expected = w @ solve_ivp(rates, (1, 6), z, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
    assert_allclose(oscred.simulate(model, state, [1, 6]).moment(1)[-1], expected, atol=1e-8)


def test_kuramoto_sakaguchi_settles_on_its_closed_form():
    [attractor] = oscred.find_attractors(models.KuramotoSakaguchi(2.0, 0.5, 0.2, omega=1.0))
    r2 = 1 - 2 * 0.2 / (2 * np.cos(0.5))
    assert_allclose(attractor.coherence, np.sqrt(r2), atol=1e-9)
    assert_allclose(attractor.frequency, 1 - np.sin(0.5) * (1 + r2), atol=1e-9)


def test_nonlinear_kuramoto_is_the_papers_model_slowed_down_and_turning():
    state, ts = oscred.reset(dist.WrappedCauchy(0.9), 0.3, dist.Delta(2.0)), np.arange(6.0)
    paper = oscred.simulate(models.Bistable(), state, ts).moment(1)
    slow = models.NonlinearKuramoto(coupling=2 / 40, gamma=0.1 / 40, omega=0.25)
    assert_allclose(
        oscred.simulate(slow, state, 40 * ts).moment(1), paper * np.exp(10j * ts), atol=1e-7
    )


@pytest.mark.parametrize("index", [2, -1, slice(1, 3), np.array([1, 2])])
def test_reading_a_moment_that_is_not_there(index):
    with pytest.raises(ValueError, match=r"`forces` reads z\["):
        oscred.Model(lambda t, z, p: (0.0, z[index].sum()), gamma=0.1, order=1)


def test_a_traced_index_beyond_the_order_fails_the_run():
    model = oscred.Model(lambda t, z, p: (0.0, z[p["n"]]), gamma=0.1, params={"n": 2})
    with pytest.warns(RuntimeWarning, match="not finite"):
        assert oscred.simulate(model, dist.Delta(0.0), [0, 1]).status == oscred.Status.NOT_FINITE


def mixed_parts(z, w):
    return z.real**2 + w.imag**2


@pytest.mark.parametrize(
    ("forces", "symmetric"),
    [
        (lambda t, z, p: (1.0, p * z[1] + z[2] * jnp.conj(z[1])), True),
        (lambda t, z, p: (jnp.sin(t), z[1] * jnp.exp(1j * jnp.abs(z[2]))), True),
        (lambda t, z, p: ((z[2] * jnp.conj(z[1]) ** 2).imag, jnp.where(t < 1, z[1], 0)), True),
        (lambda t, z, p: (z[1].real ** 2 + z[1].imag ** 2, 0.0), True),
        (lambda t, z, p: (z[1].real ** 2 + z[2].imag ** 2, z[1]), False),
        (lambda t, z, p: (z[1].real ** 2 - z[1].imag ** 2, z[1]), False),
        (lambda t, z, p: (0.0, sum(w * z[1] / (2 + p) for w in (1, 2))), True),
        (lambda t, z, p: (0.0, jax.lax.complex(2 * z[1].real, 2 * z[1].imag)), True),
        (lambda t, z, p: (0.0, jax.lax.complex(2 * z[1].real, p * z[1].imag)), False),
        (lambda t, z, p: (0.0, jax.lax.complex(p / z[1].real, p / z[1].imag)), False),
        (lambda t, z, p: (0.0, jax.lax.complex(0 - z[1].real, z[1].imag)), False),
        (lambda t, z, p: (0.0, jax.lax.complex(z[1].imag, z[1].real)), False),
        (lambda t, z, p: (mixed_parts(*jnp.stack([z[1], 2 * z[1]])), 0.0), False),
        (lambda t, z, p: (z[1].imag, z[1]), False),
        (lambda t, z, p: (0.0, z[1] + p), False),
        (lambda t, z, p: (0.0, z[1] + jnp.where(t > 1e3, 1e-9, 0)), False),
        (lambda t, z, p: (0.0, jnp.conj(z[1])), False),
        (lambda t, z, p: (0.0, z[2]), False),
        (lambda t, z, p: (0.0, jnp.sin(z[1])), False),
        (lambda t, z, p: (0.0, jnp.where(z[1].real > 0, z[1], 0)), False),
    ],
)
def test_symmetry_is_claimed_only_where_it_holds_for_all_parameters(forces, symmetric):
    assert oscred.Model(forces, gamma=0.1, order=2, params=0.0).symmetric == symmetric


def test_forces_may_close_over_a_traced_value():
    def final(k):
        model = oscred.Model(lambda t, z, p: (0.0, k * z[1]), gamma=0.1)
        return oscred.simulate(model, dist.WrappedCauchy(0.3), [0, 2]).moment(1)[-1]

    for k, value in zip([0.2, 0.9], jax.vmap(final)(jnp.array([0.2, 0.9])), strict=True):
        expected = riccati(lambda t, z, _, k=k: (k * z, -0.1, -k * z), [1], [0.3], [0, 2])
        assert_allclose(value, expected[-1, 0], atol=1e-9)


@pytest.mark.parametrize(
    ("build", "named"),
    [
        (lambda: models.Bistable(gamma=-0.1), "gamma"),
        (lambda: models.Bistable(theta1=np.nan), "theta1"),
        (lambda: oscred.Model(lambda t, z, p: (0.0, 0.0), 0.1, params={"k": "one"}), "`k`"),
        (lambda: oscred.Model(lambda t, z, p: (z[1], 0.0), 0.1), "real omega"),
        (lambda: oscred.Model(lambda t, z, p: z[1], 0.1), "pair"),
        (lambda: oscred.Model(lambda t, z, p: (0.0, jnp.ones(2)), 0.1), "`h`"),
        (lambda: oscred.Model(lambda t, z, p: (0.0, 0.0), 0.1, period=0), "period"),
    ],
)
def test_bad_models(build, named):
    with pytest.raises((ValueError, TypeError), match=named):
        build()
