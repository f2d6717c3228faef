"""The elementary functions of real numbers.

No library is called: a GPU has none, and on a CPU a call would take the lanes one by one. Each
function reduces its argument to a small range, and sums a series there. See Muller, Elementary
Functions (2016), https://doi.org/10.1007/978-1-4899-7983-4.
"""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from oscred._compiler.kernel._graph import Scalar, where
from oscred._compiler.kernel._real import (
    bitcast,
    bits_of,
    convert,
    copysign,
    fma,
    fraction_bits,
    is_finite,
    is_infinite,
    maximum,
    minimum,
    sqrt,
    whole_power,
)
from oscred._support._math import economised, horner

_INF, _NAN = math.inf, math.nan
# What rounding to a double leaves out of log 2, and in two further pieces out of π/2.
_LOG_2 = math.log(2), 2.3190468138462996e-17
_HALF_PI = math.pi / 2, 6.123233995736766e-17, -1.4973849048591698e-33
_TAN_PI_8 = math.tan(math.pi / 8)


def exp(x: Scalar) -> Scalar:
    """2ⁿ eʳ, with x = n log 2 + r."""
    if _is_zero_or_nan(x):  # as is the real part of 1j * phase
        return x + 1
    info = np.finfo(x.dtype)
    x = minimum(maximum(x, 1.1 * math.log(info.tiny)), 1.1 * math.log(info.max))
    n, r = _reduced(x, _LOG_2)
    # In two factors, since 2ⁿ itself may not fit.
    halves = (
        bitcast((k + (info.maxexp - 1)) << info.nmant, x.dtype) for k in (n >> 1, n - (n >> 1))
    )
    return math.prod(halves, start=1 + _small_expm1(r))


def _is_zero_or_nan(x: Scalar) -> bool:
    if x.op in ("mul", "add", "sub", "neg") and x.dtype.kind == "f":
        return x.args[1].value == 0 if x.op == "mul" else all(map(_is_zero_or_nan, x.args))
    return x.value == 0


def _small_expm1(r: Scalar) -> Scalar:
    """For |r| ≤ log(2)/2."""
    return r * horner([1 / math.factorial(n + 1) for n in range(_terms(r, 13, 7))], r)


def expm1(x: Scalar) -> Scalar:
    return where(abs(x) < _LOG_2[0] / 2, _small_expm1(x), exp(x) - 1)


def log(x: Scalar) -> Scalar:
    """log x = n log 2 + 2 artanh((m − 1)/(m + 1)), for x = 2ⁿm with m near 1."""
    bits, fraction = bits_of(x), fraction_bits(x)
    # Taking off the bits of √½ leaves n in the exponent, such that √½ ≤ m < √2.
    n = (bits - bits_of(x.like(math.sqrt(0.5)))) >> fraction
    m = bitcast(bits - (n << fraction), x.dtype)
    u = (m - 1) / (m + 1)
    series = horner(_area_tangent_series(_terms(x, 8, 4)), u * u)
    value = convert(convert(n, np.dtype(np.int32)), x.dtype) * _LOG_2[0] + u * series
    special = where(x.equals(0), -_INF, where(x > 0, x, _NAN))
    return where((x > 0) & (x < _INF), value, special)


def log1p(x: Scalar) -> Scalar:
    """The last factor makes up for the rounding of 1 + x (Goldberg, 1991, theorem 4)."""
    u = 1 + x
    return where(u.equals(1) | u.equals(_INF), x, log(u) * (x / (u - 1)))


def power(x: Scalar, y: Scalar) -> Scalar:
    """exp(y log|x|), with the signs and special cases of C's `pow`."""
    if y.dtype.kind != "f":
        y = convert(y, x.dtype)
    if y.value is not None and abs(y.value) <= 16 and y.value % 1 == 0:
        return whole_power(x, int(y.value))
    size = exp(y * log(abs(x)))
    is_whole = y.apply("floor").equals(y)
    is_odd = is_whole & (y / 2).apply("floor").differs(y / 2)
    value = where((x < 0) & is_finite(x) & ~is_whole, _NAN, where(is_odd, copysign(size, x), size))
    return where(y.equals(0) | x.equals(1) | (x.equals(-1) & is_infinite(y)), 1, value)


def cos_sin(x: Scalar) -> tuple[Scalar, Scalar]:
    """From x = nπ/2 + r. Beyond 10¹⁵, or 10⁶ in float32, the angle is as coarse as x itself."""
    n, r = _reduced(x, _HALF_PI)
    r = minimum(maximum(r, -1), 1)  # bounded even where x has no digits left
    cos = horner(_trigonometric_series(0, _terms(x, 7, 4)), r * r)
    sin = where(x.equals(0), x, r * horner(_trigonometric_series(1, _terms(x, 6, 3)), r * r))
    # Each quarter turn swaps cosine and sine. Bit 1 of the quadrant is moved onto the sign bit.
    is_odd, last = (n & 1).differs(0), 8 * x.dtype.itemsize - 2

    def signed(value: Scalar, quadrant: Scalar) -> Scalar:
        return bitcast(bits_of(value) ^ ((quadrant & 2) << last), x.dtype)

    return signed(where(is_odd, sin, cos), n + 1), signed(where(is_odd, cos, sin), n)


def atan2(y: Scalar, x: Scalar) -> Scalar:
    """The angle of x + iy, reduced by symmetry to at most π/8."""
    steep = abs(y) > abs(x)
    small, large = where(steep, abs(x), abs(y)), where(steep, abs(y), abs(x))
    far = small >= _TAN_PI_8 * large
    u = 0.5 * where(far, small - large, small) / (0.5 * large + where(far, 0.5 * small, 0))
    u = where(small.equals(large), 0, u)  # for 0/0 and ∞/∞
    angle = u * horner(_arctangent_series(_terms(x, 12, 6)), u * u)
    angle = where(far & (large > 0), math.pi / 4 + angle, angle)
    angle = where(steep, math.pi / 2 - angle, angle)
    return copysign(where(bits_of(x) < 0, math.pi - angle, angle), y)


def hypot(x: Scalar, y: Scalar) -> Scalar:
    square = x * x + y * y
    is_usual = (square > least_safe(x)) & (square < _INF)
    return x.graph.mended([sqrt(square)], ~is_usual, _scaled_hypot, x, y)[0]


def _scaled_hypot(x: Scalar, y: Scalar) -> list[Scalar]:
    large, small = maximum(abs(x), abs(y)), minimum(abs(x), abs(y))
    ratio = where(small.equals(large), 1, small / large)
    return [large * sqrt(1 + ratio * ratio)]


def least_safe(x: Scalar) -> float:
    """A sum of squares above this has lost no digit to underflow."""
    return float(np.finfo(x.dtype).tiny / np.finfo(x.dtype).eps)


def tanh(x: Scalar) -> Scalar:
    """(1 − e^{−2|x|})/(1 + e^{−2|x|}), with the sign of x."""
    decay = expm1(-2 * abs(x))
    return copysign(decay / (2 + decay), x)


def sinh(x: Scalar) -> Scalar:
    grown, root = expm1(abs(x)), exp(abs(x) / 2)
    return copysign(where(abs(x) < 20, (grown + grown / (grown + 1)) / 2, root / 2 * root), x)


def cosh(x: Scalar) -> Scalar:
    root = exp(abs(x) / 2)
    return root / 2 * root + 0.5 / (root * root)


def asinh(x: Scalar) -> Scalar:
    size = abs(x)
    usual = log1p(size + size * size / (1 + sqrt(1 + size * size)))
    return copysign(where(size < 1e9, usual, log(size) + _LOG_2[0]), x)


def _cosine_of(sine: Scalar) -> Scalar:
    return sqrt((1 - sine) * (1 + sine))


FUNCTIONS: dict[str, Callable[..., Scalar]] = {
    "exp": exp,
    "exp2": lambda x: exp(x * _LOG_2[0]),
    "expm1": expm1,
    "log": log,
    "log1p": log1p,
    "log2": lambda x: log(x) / _LOG_2[0],
    "pow": power,
    "sqrt": sqrt,
    "rsqrt": lambda x: 1 / sqrt(x),
    "logistic": lambda x: 1 / (1 + exp(-x)),
    "cos": lambda x: cos_sin(x)[0],
    "sin": lambda x: cos_sin(x)[1],
    "tan": lambda x: cos_sin(x)[1] / cos_sin(x)[0],
    "atan2": atan2,
    "atan": lambda x: atan2(x, x.like(1)),
    "asin": lambda x: atan2(x, _cosine_of(x)),
    "acos": lambda x: atan2(_cosine_of(x), x),
    "tanh": tanh,
    "sinh": sinh,
    "cosh": cosh,
    "asinh": asinh,
    "atanh": lambda x: copysign(log1p(2 * abs(x) / (1 - abs(x))) / 2, x),
}


def _terms(x: Scalar, double: int, single: int) -> int:
    """How many terms of a series reach the precision of x."""
    return double if x.dtype.itemsize == 8 else single


def _reduced(x: Scalar, period: Sequence[float]) -> tuple[Scalar, Scalar]:
    """The integer n and the rest r of x = n·period + r (Cody and Waite, 1980)."""
    # Adding this leaves no fraction, so n appears in the last bits of the sum.
    shifter = x.like(1.5 * 2.0 ** fraction_bits(x))
    shifted = fma(x, 1 / period[0], shifter)
    n, rest, pieces = shifted - shifter, x, list(period)
    # The period is taken off in pieces of this precision, each holding what the last left out.
    for _ in period:
        piece = float(x.dtype.type(math.fsum(pieces)))
        rest = fma(n, -piece, rest)
        pieces.append(-piece)
    return bits_of(shifted) - bits_of(shifter), rest


@functools.cache
def _trigonometric_series(odd: int, terms: int) -> list[float]:
    """cos r or sin(r)/r in powers of r², for |r| ≤ π/4. The leading 1 stays exact."""
    taylor = [(-1) ** n / math.factorial(2 * n + odd) for n in range(1, 10)]
    return [1.0, *economised(taylor, 0.65, terms)]


@functools.cache
def _area_tangent_series(terms: int) -> list[float]:
    """2 artanh(u)/u in powers of u², for the u that `log` leaves."""
    return economised([2 / (2 * n + 1) for n in range(12)], (3 - 2 * math.sqrt(2)) ** 2, terms)


@functools.cache
def _arctangent_series(terms: int) -> list[float]:
    """arctan(u)/u in powers of u², for |u| ≤ tan(π/8)."""
    return economised([(-1) ** n / (2 * n + 1) for n in range(20)], _TAN_PI_8**2, terms)
