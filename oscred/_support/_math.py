"""Complex arithmetic that is fast on SIMD hardware and differentiable at zero."""

import functools
import math
import operator
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from numpy.polynomial import Chebyshev, Polynomial

# π in pieces short enough that their products with a whole number of half turns are exact.
_PI_PIECES = {
    4: (3.140625, 9.67502593994140625e-4, 1.509957990978376e-7),
    8: (3.1415926218032837, 3.178650954705639e-08),
}
_BLOCK = 8
_SERIES_TERMS = {4: 5, 8: 8}


def horner(coefficients: Sequence[Any], x: Any) -> Any:
    """Σ coefficients[n] xⁿ."""
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def power_series(coefficients: Array, x: Array) -> Array:
    """Σ coefficients[n] xⁿ at a scalar x, in a program whose length grows like log n."""
    size = len(coefficients)
    if size <= _BLOCK:
        return horner(list(coefficients), x) + 0 * x
    if size <= _BLOCK**2 // 2:
        # In blocks that share the first powers, since one long chain would leave a core idle.
        terms, powers = list(coefficients), [x]
        for n in range(2, _BLOCK + 1):
            powers.append(powers[n // 2 - 1] * powers[(n - 1) // 2])
        blocks = (terms[first : first + _BLOCK] for first in range(0, size, _BLOCK))
        return horner([sum(map(operator.mul, rest, powers), c) for c, *rest in blocks], powers[-1])
    folds = (size - 1).bit_length()
    coefficients = jnp.pad(coefficients, (0, 2**folds - size))
    powers = [x]
    for _ in range(folds - 1):
        powers.append(powers[-1] ** 2)
    for power in reversed(powers):
        half = len(coefficients) // 2
        coefficients = coefficients[:half] + power * coefficients[half:]
    return coefficients[0]


def real_series(coefficients: Sequence[float], z: Array) -> Array:
    """`horner` for real coefficients at a small complex z, in half the operations."""
    trace, norm = 2 * z.real, abs2(z)
    slope, offset = coefficients[-1], coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        slope, offset = offset + trace * slope, coefficient - norm * slope
    return lax.complex(offset + slope * z.real, slope * z.imag)


def economised(series: Sequence[float], reach: float, terms: int) -> list[float]:
    """The first coefficients of a power series, changed so as to fit all of it on [0, reach]."""
    coefficients = list(series)
    while len(coefficients) > terms:
        chebyshev = Chebyshev.basis(len(coefficients) - 1, [0, reach]).convert(kind=Polynomial).coef
        coefficients = (coefficients - coefficients[-1] / chebyshev[-1] * chebyshev)[:-1].tolist()
    return coefficients


@functools.cache
def _trigonometric_series(odd: int, width: int) -> list[float]:
    """cos u or sin(u)/u in powers of u², for |u| ≤ π/2. The leading 1 stays exact."""
    taylor = [(-1) ** n / math.factorial(2 * n + odd) for n in range(1, 12)]
    return [1.0, *economised(taylor, math.pi**2 / 4, _SERIES_TERMS[width])]


def cos_sin(x: Array) -> tuple[Array, Array]:
    """Cosine and sine as polynomials: the library's scalar versions keep a loop from SIMD."""
    width = x.dtype.itemsize
    half_turns = lax.round(x * (1 / math.pi), lax.RoundingMethod.TO_NEAREST_EVEN)
    for piece in _PI_PIECES[width]:
        x = x - half_turns * piece
    x = lax.clamp(x.dtype.type(-2), x, x.dtype.type(2))  # bounded even where x has no digits left
    sign = 1 - 2 * half_turns + 4 * lax.floor(0.5 * half_turns)
    cos, sin = (horner(_trigonometric_series(odd, width), x * x) for odd in (0, 1))
    return sign * cos, sign * x * sin


@jax.jit
def _polynomial_cos_sin(x: Array) -> tuple[Array, Array]:
    """A kernel knows this call by its name, and puts its own sine and cosine in its place."""
    return cos_sin(x)


@jax.custom_jvp
def _cis(x: Array) -> Array:
    return lax.complex(*_polynomial_cos_sin(x))


@_cis.defjvp
def _cis_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value = _cis(primals[0])
    return value, 1j * value * tangents[0]


@jax.jit
def cis(x: ArrayLike) -> Array:
    """e^{ix} for real x, several times faster than `jnp.exp(1j * x)` on arrays.

    The absolute error in float64 is below 1e-15 for |x| up to 1e6.

    Examples:
        >>> print(f"{oscred.cis(jnp.pi / 3):.4f}")
        0.5000+0.8660j
    """
    if jnp.iscomplexobj(x):
        raise TypeError("`x` must be real: cis(x) is exp(1j * x).")
    return _cis(jnp.asarray(x, jnp.promote_types(jnp.result_type(x, float), jnp.float32)))


def matmul(x: ArrayLike, y: ArrayLike) -> Array:
    """x @ y. By default, a GPU would round float32 factors to three digits."""
    return jnp.matmul(x, y, precision="highest")


def abs2(z: Array) -> Array:
    """|z|²."""
    return z.real**2 + z.imag**2


def modulus(z: Array) -> Array:
    """|z|, with derivatives of every order set to zero at z = 0."""
    zero = z == 0
    return jnp.where(zero, 0, jnp.abs(jnp.where(zero, 1, z)))
