"""Forces may use any of JAX, in every call, and agree with the same forces written plainly."""

import re

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose, assert_array_equal
from oracles import BOUNDS, after_pulse, cells, central_difference, pulse

import oscred
from oscred import distributions as dist
from oscred import models

by_vjp, by_jvp = jax.custom_vjp(lambda x: 4 * x), jax.custom_jvp(lambda x: 4 * x)
by_vjp.defvjp(lambda x: (4 * x, None), lambda _, g: (4 * g,))
by_jvp.defjvp(lambda x, dx: (4 * x[0], 4 * dx[0]))


def by_while(x):
    return lax.while_loop(lambda c: c[0] < 2, lambda c: (c[0] + 1, 2 * c[1]), (0, x))[1]


def network():
    """Its weights make it 4x for x > 0."""
    mlp = eqx.nn.MLP("scalar", "scalar", 4, 1, key=jax.random.key(0))
    return jax.tree.map(lambda x: jnp.full_like(x, x.ndim - 1) if eqx.is_array(x) else x, mlp)


FOUR_TIMES = {
    "custom_vjp": by_vjp,
    "custom_jvp": by_jvp,
    "jit": jax.jit(lambda x: jnp.array([1.0, 3.0]).sum() * jax.jit(jnp.abs)(x)),
    "cond": lambda x: lax.cond(x < 0.3, lambda: 4 * x, lambda: by_vjp(x)),
    "scan": lambda x: lax.scan(lambda total, w: (total + w * x, None), 0 * x, jnp.ones(4))[0],
    "while": by_while,
    "interp": lambda x: jnp.interp(x, jnp.linspace(-1, 2, 31), jnp.linspace(-4, 8, 31)),
    "network": network(),
}


def all_in_one(x):
    return sum(function(x) for function in FOUR_TIMES.values()) / len(FOUR_TIMES)


def bistable(four_times, theta0=0.8 * np.pi):
    def forces(t, z, p):
        return 0.0, z[1] * jnp.exp(1j * (p["theta0"] + four_times(abs(z[1]) ** 2)))

    return oscred.Model(forces, 0.1, params={"theta0": theta0})


def final(model, eps=0.3, **options):
    return oscred.simulate(model, pulse(eps, 2.0), [0, 2], **options).coherence[-1]


@pytest.mark.parametrize("name", FOUR_TIMES)
def test_each_construct_has_both_derivatives_and_keeps_the_symmetry(name):
    def h(model, x):
        return model.coefficients(jnp.zeros(()), [x * (0.6 + 0.8j)]).a.real

    model = bistable(FOUR_TIMES[name])
    assert model.symmetric
    for differentiate in (jax.jacfwd, jax.jacrev):
        for x in (0.4, 0.7):
            slope = central_difference(lambda x: h(models.Bistable(), x), x, 1e-5)
            assert_allclose(jax.jit(differentiate(h, 1))(model, x), slope, rtol=1e-7)


def test_a_custom_vjp_works_under_grad():
    slope = central_difference(lambda eps: final(models.Bistable(), eps), 0.3, 1e-5)
    assert_allclose(jax.grad(lambda eps: final(bistable(by_vjp), eps))(0.3), slope, rtol=1e-6)


@pytest.mark.slow
def test_all_constructs_together_in_runs_gradients_maps_and_a_search():
    def model(theta0):
        return bistable(all_in_one, theta0)

    def exact(point):
        return abs(after_pulse(t=2.0, **point))

    def slope(point, name):
        return central_difference(lambda x: exact(point | {name: x}), point[name])

    one, point = bistable(all_in_one), {"eps": 0.3, "phi0": 2.0, "theta0": 0.8 * np.pi}
    assert_allclose(final(one), exact(point), atol=1e-7)
    backward = jax.grad(lambda theta0: final(model(theta0)))(point["theta0"])
    forward = jax.jacfwd(lambda eps: final(one, eps, adjoint=diffrax.ForwardMode()))(0.3)
    assert_allclose([backward, forward], [slope(point, "theta0"), slope(point, "eps")], atol=1e-7)
    scan = oscred.scan(model, pulse, [point], 2.0, gradient=True)
    for name in point:
        assert_allclose(scan.gradient[name], slope(point, name), atol=1e-7)

    labels = (oscred.basin_map(x, pulse, cells(8)).labels for x in (one, models.Bistable()))
    assert_array_equal(*labels)
    best = oscred.minimal_reset(bistable(all_in_one), pulse, BOUNDS, lambda eps: by_vjp(eps) / 4)
    assert best.verified and abs(best.cost - 0.09314) < 1e-5


def test_a_state_function_may_hold_a_custom_vjp_and_a_while_loop():
    def state(x):
        return dist.WrappedCauchy(by_while(by_vjp(x)) / 16)

    decay = oscred.Model(lambda t, z, p: (0.0, 0.0), 1.0)
    scan = oscred.scan(decay, state, {"x": [0.5]}, 1.0, gradient=True)
    assert_allclose(scan.gradient["x"], np.exp(-1), atol=1e-9)


def test_what_jax_cannot_differentiate_in_any_mode_is_named():
    model = bistable(lambda x: lax.cond(x > 0, lambda: by_while(by_vjp(x)), lambda: x))
    assert np.isfinite(model.coefficients(jnp.zeros(()), [jnp.asarray(0.5j)]).a)
    with pytest.raises(ValueError, match="neither mode"):
        jax.grad(lambda x: model.coefficients(jnp.zeros(()), [x + 0j]).a.real)(0.5)


@pytest.mark.parametrize(
    "lookup",
    [jnp.interp, lambda t, ts, us: jnp.asarray(us)[jnp.searchsorted(ts, t) - 1]],
    ids=["interp", "steps"],
)
def test_a_narrow_spike_in_a_table_over_time_is_not_stepped_over(lookup):
    ts, us = np.array([0, 30, 30.001, 30.002, 60]), np.array([0, 0, 1000.0, 0, 0])
    model = oscred.Model(lambda t, z, p: (lookup(t, ts, us), 0.0), 0.0)
    z = oscred.simulate(model, dist.Delta(0.0), [0, 50]).moment(1)[-1]
    assert_allclose(np.angle(z), 1.0, atol=1e-7)


@pytest.mark.parametrize("size", [256, pytest.param((3, 700), marks=pytest.mark.slow)])
def test_an_outer_vmap_of_any_size_compiles(size):
    states = tuple(dist.WrappedCauchy(0.1 * k) for k in (1, 2, 3, 4))

    def coherence(k):
        model = models.KuramotoNetwork(k * (jnp.ones((4, 4)) + jnp.eye(4)), 0.2)
        return oscred.simulate(model, states, [0, 2]).coherence[-1]

    ks = np.linspace(0.1, 1, np.prod(size)).reshape(size)
    many = jnp.vectorize(coherence, signature="()->(n)")(ks)
    assert_allclose(many.reshape(-1, 4)[-1], coherence(1.0), atol=1e-9)


def test_a_scan_with_very_many_edges_compiles():
    model = oscred.Model(lambda t, z, p: (1.0, 0.0), 1.0, edges=np.linspace(0, 1, 300))
    scan = oscred.scan(model, lambda z: dist.WrappedCauchy(z), {"z": [0.5]}, 1.0)
    assert_allclose(scan.z1, 0.5 * np.exp(1j - 1), atol=1e-9)


@pytest.mark.parametrize(
    ("model", "state", "method"),
    [
        (bistable(network()), dist.FreeForm([1.0, 2.0, 3.0]), oscred.BetaHierarchy(8)),
        (models.KuramotoNetwork(np.ones((20, 20))), (dist.Uniform(),) * 20, None),
    ],
    ids=["forces", "network"],
)
def test_matrix_products_ask_for_full_precision(model, state, method):
    with oscred.fast_path(False):
        run = jax.jit(lambda model: oscred.simulate(model, state, [0, 1], method=method).coherence)
        products = re.findall(r"stablehlo.dot_general.*", run.lower(model).as_text())
    assert products and all("HIGHEST" in product for product in products)
