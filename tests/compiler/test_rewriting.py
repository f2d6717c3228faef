import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import oscred
from oscred import distributions as dist
from oscred import models
from oscred._compiler import _elementary, streamline

MATRIX = np.array([[1, 2j], [0.5, -1]])


@pytest.mark.parametrize(
    "function",
    [
        lambda z, w: z * w / (1 + z) - jnp.conj(w) ** 3 + z**-2 + jnp.square(w) + z**0,
        lambda z, w: jnp.exp(1j * jnp.abs(z)) * jnp.exp(w) + jnp.exp(z.real + 0j),
        lambda z, w: jnp.log(z) + jnp.angle(w) + jnp.log(z.real**2) + jnp.log(-2 + 0j * w.real**2),
        lambda z, w: jnp.sin(z.real) * jnp.cos(w.imag) + 1j / z.real + 2 / (1j * w.real),
        lambda z, w: jnp.where(z.real > 0, z, 0) + jnp.where(w != 0, w, 1) + (z == z),
        lambda z, w: (MATRIX @ jnp.stack([z, w])).sum() + (MATRIX.imag @ jnp.stack([z, w]).real)[0],
        lambda z, w: jnp.sqrt(z) + jnp.tanh(w) + jnp.fft.fft(jnp.stack([z, w, z]))[1],
        lambda z, w: jax.lax.cond(z.real > 0, lambda: z, lambda: w) + jax.nn.relu(w.real),
        lambda z, w: jnp.pad(jnp.stack([z, w]), 1)[::-1].cumsum()[2] + oscred.cis(z.imag),
    ],
)
def test_rewriting_a_function_keeps_its_values(rng, function):
    def real_function(t, y):
        value = function(y[0] + 1j * y[1], y[2] + 1j * y[3])
        return value.real, value.imag

    def rewritten(t, y):
        return streamline(real_function, t, y)(t, y)

    arguments = np.zeros(200), tuple(rng.normal(size=(4, 200)))
    expected = jax.jit(jax.vmap(real_function))(*arguments)
    assert_allclose(jax.jit(jax.vmap(rewritten))(*arguments), expected, rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize(("dtype", "error"), [("f8", 1e-15), ("f4", 5e-7)])
def test_logarithm_and_arc_tangent(rng, dtype, error):
    x = np.append(np.exp(rng.normal(size=10_000) * 10), [1, 0, -1, np.inf, np.nan]).astype(dtype)
    with np.errstate(all="ignore"):
        assert_allclose(jax.jit(_elementary.log)(x), np.log(x), rtol=error, atol=error)
    y, x = np.hstack([rng.normal(size=(2, 10_000)), [[0, 0, 1], [0, -1, 0]]]).astype(dtype)
    assert_allclose(jax.jit(_elementary.atan2)(y, x), np.arctan2(y, x), rtol=0, atol=error)


@pytest.mark.parametrize(
    "function",
    [
        lambda k: jnp.angle(jnp.conj(-k + 0j)),
        lambda k: jnp.angle(-k + 0j),
        lambda k: jnp.angle(-(k + 0j)),
        lambda k: jnp.log(jnp.conj(-k + 0j) * 2).imag,
        lambda k: jnp.sqrt(jnp.conj(-k + 0j)).imag,
        lambda k: jnp.angle(1 / (-k + 0j)),
        lambda k: jnp.angle((1j * k) ** 2),
        lambda k: jnp.arctan2(-0.0 * k, -k),
    ],
)
def test_signed_zeros_choose_the_side_of_a_branch_cut(function):
    def rewritten(t, k):
        return streamline(lambda t, k: function(k), t, k)(t, k)

    assert_allclose(jax.jit(rewritten)(0.0, 2.0), function(jnp.asarray(2.0)))


@pytest.mark.parametrize(
    "model", [models.Bistable(), models.Josephson(0.5, 1.0, 0.0), models.QIF()]
)
@pytest.mark.parametrize("shape", [dist.Delta, dist.HalfUniform, dist.Sawtooth])
def test_the_rewritten_field_of_usual_problems_is_compiled_whole(model, shape):
    def final(phase):
        state = oscred.reset(dist.WrappedCauchy(0.9), 0.1, shape(phase))
        return oscred.simulate(model, state, [0, 1]).status

    assert "xla_cpu_small_call" in jax.jit(final).lower(1.0).as_text()
