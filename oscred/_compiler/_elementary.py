"""The logarithm and the arc tangent in operations that vectorise."""

import functools
import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from oscred._math import economised, horner

_TAN_PI_8 = math.tan(math.pi / 8)


def log(x: Array) -> Array:
    """log x = e log 2 + 2 artanh((m − 1)/(m + 1)), for x = m·2^e with m near 1."""
    integer, fraction_bits = np.dtype(f"i{x.dtype.itemsize}").type, jnp.finfo(x.dtype).nmant
    bits = lax.bitcast_convert_type(x, integer)
    exponent = (bits - x.dtype.type(math.sqrt(0.5)).view(integer)) >> integer(fraction_bits)
    m = lax.bitcast_convert_type(bits - (exponent << integer(fraction_bits)), x.dtype)
    u = (m - 1) / (m + 1)
    series = horner(_area_tangent_series(), u * u)
    value = exponent.astype(np.int32).astype(x.dtype) * math.log(2) + u * series
    special = _select(x == 0, -math.inf, _select(x > 0, x, math.nan))
    return _select((x > 0) & (x < math.inf), value, special)


def atan2(y: Array, x: Array) -> Array:
    """The angle of x + iy, reduced by symmetry to at most π/8. For finite arguments."""
    y, x = jnp.broadcast_arrays(y, x)
    steep = abs(y) > abs(x)
    small, large = _select(steep, abs(x), abs(y)), _select(steep, abs(y), abs(x))
    far = small > _TAN_PI_8 * large
    denominator = _select(far, small + large, _select(large == 0, 1, large))
    u = _select(far, small - large, small) / denominator
    angle = u * horner(_arctangent_series(), u * u)
    angle = _select(far, math.pi / 4 + angle, angle)
    angle = _select(steep, math.pi / 2 - angle, angle)
    angle = _select(_has_minus(x), math.pi - angle, angle)
    return _select(_has_minus(y), -angle, angle)


def _has_minus(x: Array) -> Array:
    """True for −0.0 too."""
    return lax.bitcast_convert_type(x, np.dtype(f"i{x.dtype.itemsize}")) < 0


@functools.cache
def _area_tangent_series() -> list[float]:
    """2 artanh(u)/u as a polynomial in u², for the u that `log` leaves."""
    return economised([2 / (2 * n + 1) for n in range(12)], (3 - 2 * math.sqrt(2)) ** 2, 8)


@functools.cache
def _arctangent_series() -> list[float]:
    """arctan(u)/u as a polynomial in u²: its Taylor series, economised to 12 terms."""
    return economised([(-1) ** n / (2 * n + 1) for n in range(20)], _TAN_PI_8**2, 12)


def _select(condition: Array, *cases: Array | float) -> Array:
    dtype = jnp.result_type(*cases)
    return lax.select(condition, *(jnp.full(condition.shape, case, dtype) for case in cases))
