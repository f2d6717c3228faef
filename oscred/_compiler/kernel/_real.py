"""XLA's exact operations on real numbers and integers, from the few that every target has."""

import functools
import math
from collections.abc import Callable

import numpy as np

from oscred._compiler.kernel._graph import BOOL, Operand, Scalar, where

_INF, _NAN = math.inf, math.nan


def convert(x: Scalar, dtype: np.dtype) -> Scalar:
    """A float that does not fit an integer gives the nearest that does, and NaN gives 0."""
    if x.dtype == dtype:
        return x
    if dtype == BOOL:
        return x.differs(0)
    is_cut = x.dtype.kind == "f" and dtype.kind != "f"
    if x.value is not None and not (is_cut and not 0 <= x.value < 2**7):
        with np.errstate(over="ignore"):
            return x.graph.constant(x.value.astype(dtype), dtype)
    converted = x.graph.node("convert", (x,), dtype)
    if not is_cut:
        return converted
    least, most = np.iinfo(dtype).min, np.iinfo(dtype).max
    inside = where(x <= float(least), least, where(x >= float(most), most, converted))
    return where(is_nan(x), 0, inside)


def bitcast(x: Scalar, dtype: np.dtype) -> Scalar:
    if x.value is not None:
        return x.graph.constant(x.value.view(dtype), dtype)
    return x if x.dtype == dtype else x.graph.node("bitcast", (x,), dtype)


def is_nan(x: Scalar) -> Scalar:
    return x.differs(x)


def is_finite(x: Scalar) -> Scalar:
    return abs(x) < _INF


def is_infinite(x: Scalar) -> Scalar:
    return abs(x).equals(_INF)


def copysign(size: Operand, sign: Scalar) -> Scalar:
    return sign.like(size).apply("copysign", sign)


def sqrt(x: Scalar) -> Scalar:
    return x.apply("sqrt")


def fma(x: Scalar, y: Operand, z: Operand) -> Scalar:
    """xy + z, rounded once."""
    return x.apply("fma", y, z)


def maximum(x: Scalar, y: Operand) -> Scalar:
    return _extreme("maximum", x, x.like(y))


def minimum(x: Scalar, y: Operand) -> Scalar:
    return _extreme("minimum", x, x.like(y))


def _extreme(op: str, x: Scalar, y: Scalar) -> Scalar:
    """NaN wins, and +0 is above −0. Against an ordinary constant, one comparison sees to both."""
    if x.value is not None:
        x, y = y, x
    if x.dtype.kind == "f" and (y.value is None or not abs(y.value) > 0):
        if op == "maximum" and _has_no_sign(x) and _has_no_sign(y):
            # Their bits are in the same order as they are, and those of a NaN come last.
            return x.apply("larger_bits", y)
        return x.apply(op, y)
    is_beyond = x < y if op == "maximum" else y < x
    return where(is_beyond, y, x)


def _has_no_sign(x: Scalar, depth: int = 5) -> bool:
    """Whether it is plain that x is +0, positive or NaN."""
    if x.value is not None:
        return not np.signbit(x.value)
    if x.op in ("abs", "larger_bits") or (x.op == "mul" and x.args[0] is x.args[1]):
        return True
    parts = x.args[1:] if x.op == "select" else x.args
    is_kept = x.op in ("add", "mul", "div", "sqrt", "select") and depth > 0
    return is_kept and all(_has_no_sign(part, depth - 1) for part in parts)


def sign(x: Scalar) -> Scalar:
    return where(x > 0, 1, x if x.dtype.kind == "u" else where(x < 0, -1, x))


def round_away(x: Scalar) -> Scalar:
    """To the nearest whole number, with halves away from zero."""
    whole = abs(x).apply("floor")
    return copysign(where(abs(x) - whole >= 0.5, whole + 1, whole), x)


def nextafter(x: Scalar, to: Scalar) -> Scalar:
    bits = bits_of(x)
    # Neighbouring floats have neighbouring bits, which count away from zero.
    moved = bitcast(where((to > x) ^ (x < 0), bits + 1, bits - 1), x.dtype)
    least = copysign(float(np.finfo(x.dtype).smallest_subnormal), to)
    moved = where(x.equals(to), to, where(x.equals(0), least, moved))
    return where(is_nan(x) | is_nan(to), _NAN, moved)


def shift(op: str, x: Scalar, by: Scalar) -> Scalar:
    """A shift by the width or more, which LLVM leaves undefined, moves every bit out."""
    width = 8 * x.dtype.itemsize
    fits = (by >= 0) & (by < width)
    if op == "ashr":
        return x >> where(fits, by, width - 1)
    return where(fits, x.apply(op, by), 0)


def divide(x: Scalar, y: Scalar) -> Scalar:
    if x.dtype.kind == "f":
        return x / y if y.value is None else x * (1 / y)  # as XLA does
    return where(y.equals(0), ~y.like(0), x.apply("quotient", _harmless_divisor(x, y)))


def remainder(x: Scalar, y: Scalar) -> Scalar:
    """With the sign of x, and exact."""
    if x.dtype.kind != "f":
        return where(y.equals(0), x, x.apply("remainder", _harmless_divisor(x, y)))
    size, modulus = abs(x), abs(y)
    is_long = ~(size < modulus * 2.0 ** _safe_bits(x))
    [rest] = x.graph.mended([_short_rest(size, modulus)], is_long, _long_rest, size, modulus)
    return copysign(where(size < modulus, size, rest), x)


def _harmless_divisor(x: Scalar, y: Scalar) -> Scalar:
    """1 in place of a divisor at which a processor would stop the program."""
    if x.dtype.kind == "u":
        return where(y.equals(0), 1, y)
    return where(y.equals(0) | (y.equals(-1) & x.equals(np.iinfo(x.dtype).min)), 1, y)


def _safe_bits(x: Scalar) -> int:
    """A quotient with so many bits is rounded by less than one."""
    return fraction_bits(x) - 2


def _short_rest(x: Scalar, y: Scalar) -> Scalar:
    """x mod y for positive numbers whose quotient is small enough to be off by at most one."""
    quotient = (x / y).apply("floor")
    rest = fma(-quotient, y, x)
    return where(rest < 0, fma(1 - quotient, y, x), rest)


def _long_rest(x: Scalar, y: Scalar) -> list[Scalar]:
    """Long division, by y times ever smaller powers of two."""
    fraction, safe = fraction_bits(x), _safe_bits(x) - 1

    def reduce(_: Scalar, rests: list[Scalar]) -> list[Scalar]:
        excess = maximum((bits_of(rests[0]) >> fraction) - (bits_of(y) >> fraction) - safe, 0)
        return [_short_rest(rests[0], bitcast(bits_of(y) + (excess << fraction), x.dtype))]

    [rest] = x.graph.counted(0, 2 * np.finfo(x.dtype).maxexp // safe + 2, [x], reduce)
    return [where(is_finite(x) & (y > 0), rest, _NAN)]


def whole_power(x: Scalar, n: int) -> Scalar:
    """xⁿ, by repeated squaring."""
    if n < 0:
        return 1 / whole_power(x, -n)
    if n < 2:
        return x if n else x.like(1)
    half = whole_power(x, n // 2)
    return half * half * x if n % 2 else half * half


FUNCTIONS: dict[str, Callable[..., Scalar]] = {
    "floor": lambda x: x.apply("floor"),
    "ceil": lambda x: x.apply("ceil"),
    "sign": sign,
    "abs": Scalar.__abs__,
    "is_finite": is_finite,
    "nextafter": nextafter,
    "div": divide,
    "rem": remainder,
    "max": maximum,
    "min": minimum,
    "clamp": lambda low, x, high: minimum(maximum(x, low), high),
    "shift_left": functools.partial(shift, "shl"),
    "shift_right_logical": functools.partial(shift, "lshr"),
    "shift_right_arithmetic": functools.partial(shift, "ashr"),
}


def bits_of(x: Scalar) -> Scalar:
    return bitcast(x, np.dtype(f"i{x.dtype.itemsize}"))


def fraction_bits(x: Scalar) -> int:
    return np.finfo(x.dtype).nmant
