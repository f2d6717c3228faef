"""A kernel's arithmetic is that of JAX, with its NaNs, infinities and signed zeros."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special
from jax import lax
from kernels import as_kernel, as_plain, assert_agrees, assert_same
from numpy.testing import assert_allclose, assert_array_equal

import oscred
from oscred import distributions as dist
from oscred import models
from oscred._compiler import Tableau, stage_sums

MATRIX = np.array([[1, 2j], [0.5, -1]])
SPECIAL = [0.0, -0.0, 1.0, -1.0, 0.5, -2.5, 2.0, 3.0, -3.0, np.inf, -np.inf, np.nan]
ONE_ARGUMENT = (
    "exp exp2 expm1 log log1p sqrt rsqrt logistic sin cos tan asin acos atan sinh cosh tanh asinh "
    "atanh floor ceil round sign abs neg is_finite square"
)
TWO_ARGUMENTS = "add sub mul div rem max min pow atan2 nextafter eq ne lt le gt ge"


def special(count, dtype):
    return np.array([*itertools.product(SPECIAL, repeat=count)], dtype).T


def complex_from(re, im):
    """Without the arithmetic that would turn an infinite part into NaN."""
    return np.stack([re, im], axis=-1).view(f"c{2 * re.itemsize}")[:, 0]


def by_name(names):
    return lambda *x: {name: getattr(lax, name)(*x) for name in names.split()}


def assert_each_agrees(functions, *columns, **tolerance):
    got, expected = as_kernel(functions, *columns), as_plain(functions, *columns)
    for name in got:
        try:
            assert_same(got[name], expected[name], **tolerance)
        except AssertionError as error:
            raise AssertionError(name) from error


@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_real_functions_at_special_values(dtype):
    assert_each_agrees(by_name(ONE_ARGUMENT), *special(1, dtype))
    assert_each_agrees(by_name(TWO_ARGUMENTS), *special(2, dtype))
    assert_agrees(
        lambda x: [0 * x, x * 1, x - x, x / x, x**0, x**-3, x**2.0,
                   jnp.maximum(x, 0), jnp.clip(x, -1, 2),
                   jnp.round(x), x.astype(int), x.astype(np.uint8), x.astype(bool), x % 2, x // 2,
                   jnp.maximum(abs(x), x * x)],
        *special(1, dtype),
    )  # fmt: skip


@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_real_functions_keep_their_digits(rng, dtype):
    """Against NumPy in extended precision, where XLA's own are not always right to a few digits."""
    x, y = (rng.normal(size=(2, 4000)) * 10 ** rng.uniform(-6, 1.3, (2, 4000))).astype(dtype)
    names = "exp expm1 log log1p sin cos tan asin acos atan sinh cosh tanh asinh atanh"
    got, wide = as_kernel(by_name(names), x), x.astype(np.longdouble)
    with np.errstate(all="ignore"):
        for name, values in got.items():
            assert_same(values, getattr(np, name)(wide).astype(dtype))
        got = as_kernel(by_name("atan2 rem pow"), x, y)
        assert_same(got["atan2"], np.arctan2(wide, y).astype(dtype))
        assert_array_equal(got["rem"], np.fmod(x, y))
        usual = abs(y * np.log(abs(x))) < 20
        assert_same(got["pow"][usual], (wide**y)[usual].astype(dtype), ulps=40)


@pytest.mark.parametrize(("dtype", "largest"), [("f8", 1e14), ("f4", 1e5)])
def test_arguments_of_extreme_size(rng, dtype, largest):
    x = (largest ** rng.uniform(size=500)).astype(dtype)
    assert_same(as_kernel(by_name("cos sin"), x), {"cos": np.cos(x), "sin": np.sin(x)}, floor=1)
    x, y = (np.finfo(dtype).max ** rng.uniform(-0.9, 1, (2, 500))).astype(dtype)
    assert (abs(as_kernel(jnp.sin, x)) <= 1).all()
    assert_array_equal(as_kernel(lax.rem, x + 1, y + 1), np.fmod(x + 1, y + 1))
    assert_same(as_kernel(jnp.abs, complex_from(x, y)), np.hypot(x, y))
    assert_same(as_kernel(jnp.exp, np.log(x)), np.exp(np.log(x)))
    z = complex_from(x / 4, x / 8)
    assert_same(as_kernel(lambda z: z / z.conj(), z), np.full(500, 0.6 + 0.8j, z.dtype))


@pytest.mark.parametrize(("dtype", "error"), [("f8", 1e-15), ("f4", 5e-7)])
def test_logarithm_and_arc_tangent(rng, dtype, error):
    x = np.append(np.exp(rng.normal(size=10_000) * 10), [1, 0, -1, np.inf, np.nan]).astype(dtype)
    with np.errstate(all="ignore"):
        assert_allclose(as_kernel(jnp.log, x), np.log(x), rtol=error, atol=error)
    y, x = np.hstack([rng.normal(size=(2, 10_000)), [[0, 0, 1], [0, -1, 0]]]).astype(dtype)
    assert_allclose(as_kernel(jnp.arctan2, y, x), np.arctan2(y, x), rtol=0, atol=error)


@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_complex_functions_at_special_values(dtype):
    a, b, c, d = special(4, dtype)
    z, w = complex_from(a, b), complex_from(c, d)
    assert_each_agrees(by_name("add sub mul div eq ne"), z, w, floor=1)
    assert_each_agrees(by_name("exp log sqrt square neg conj sin cos tanh"), w[:144], floor=1)
    assert_agrees(jnp.abs, w)
    assert_agrees(lambda z, x: [z * x, z + x, x - z, 1j * x, z**2, jnp.exp(1j * x)], z, c, floor=1)


@pytest.mark.parametrize("dtype", ["i1", "i4", "i8", "u1", "u4"])
def test_integers_at_the_ends_of_their_range(dtype):
    least, most = np.iinfo(dtype).min, np.iinfo(dtype).max
    values = np.array([0, 1, 2, 7, 31, 32, 70, -1, -5, least, most]).astype(dtype)
    names = (
        "add sub mul div rem max min lt ge bitwise_and bitwise_xor shift_left shift_right_logical "
        "shift_right_arithmetic"
    )
    x, y = values.repeat(len(values)), np.tile(values, len(values))
    assert_each_agrees(by_name(names), x, y)
    assert_agrees(lambda x: [~x, -x, abs(x), lax.sign(x), x**3, x.astype(float), x.astype("i2")], x)


@pytest.mark.parametrize(
    "function",
    [
        lambda z, w: z * w / (1 + z) - jnp.conj(w) ** 3 + z**-2 + jnp.square(w) + z**0,
        lambda z, w: jnp.exp(1j * jnp.abs(z)) * jnp.exp(w) + jnp.exp(z.real + 0j),
        lambda z, w: jnp.log(z) + jnp.angle(w) + jnp.log(z.real**2) + jnp.log(-2 + 0j * w.real**2),
        lambda z, w: jnp.sin(z.real) * jnp.cos(w.imag) + 1j / z.real + 2 / (1j * w.real),
        lambda z, w: jnp.where(z.real > 0, z, 0) + jnp.where(w != 0, w, 1) + (z == z),
        lambda z, w: (MATRIX @ jnp.stack([z, w])).sum() + (MATRIX.imag @ jnp.stack([z, w]).real)[0],
        lambda z, w: jnp.sqrt(z) + jnp.tanh(w) + jnp.sin(z) * jnp.cos(w) + z**0.3 + z**w,
        lambda z, w: jax.lax.cond(z.real > 0, lambda: z, lambda: w) + jax.nn.relu(w.real),
        lambda z, w: jnp.pad(jnp.stack([z, w]), 1)[::-1].cumsum()[2] + oscred.cis(z.imag),
    ],
)
def test_complex_expressions_keep_their_values(rng, function):
    z, w = rng.normal(size=(2, 200)) + 1j * rng.normal(size=(2, 200))
    assert_allclose(as_kernel(function, z, w), as_plain(function, z, w), rtol=1e-11, atol=1e-13)


@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_random_numbers_are_those_of_jax(dtype):
    def draw(seed):
        key = jax.random.fold_in(np.array([7, 9], np.uint32), seed)
        return jax.random.bits(key, (3,)), jax.random.normal(key, (2, 2), dtype)

    assert_agrees(draw, np.arange(-5, 500, dtype=np.int32), ulps=1000)  # XLA's tails are coarse
    x = np.array([0, 1e-9, -0.009, 0.011, 0.5, -0.999, 1, -1, 2, np.nan], dtype)
    assert_same(as_kernel(lax.erf_inv, x), scipy.special.erfinv(x), ulps=100)


def as_rate(function):
    """Within a Runge–Kutta stage, where products with zero may be left out."""
    euler = Tableau((0.0,), ((),), (((0, 1.0),),))
    return lambda k: stage_sums(lambda _, y: [function(y[0])], [k], euler)[0][0]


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
        lambda k: jnp.arctan2(-(k - 2) + 0.0 * k, -k) + k,
        lambda k: jnp.tanh(1 / (-(k - 2) + 0.0 * k)) + k,
    ],
)
def test_signed_zeros_choose_the_side_of_a_branch_cut(function):
    for form in (function, as_rate(function)):
        assert_allclose(as_kernel(form, np.array([2.0])), function(jnp.asarray(2.0)))


def test_a_product_with_zero_still_spoils_a_rate():
    def rate(k):
        return k + 0.0 * jnp.log(k) + jnp.where(jnp.isnan(k + 0.0 * jnp.exp(k)), 1.0, 0.0)

    k = np.array([-1.0, 0.0, 2.0, 800.0])
    assert_array_equal(as_kernel(as_rate(rate), k), [np.nan, np.nan, 2, 801])


@pytest.mark.parametrize(
    "model", [models.Bistable(), models.Josephson(0.5, 1.0, 0.0), models.QIF()]
)
@pytest.mark.parametrize("shape", [dist.Delta, dist.HalfUniform, dist.Sawtooth])
def test_the_usual_problems_are_kernels(model, shape):
    def final(phase):
        state = oscred.reset(dist.WrappedCauchy(0.9), 0.1, shape(phase))
        return oscred.simulate(model, state, [0, 1]).status

    assert "oscred_kernel" in jax.jit(final).lower(1.0).as_text()
