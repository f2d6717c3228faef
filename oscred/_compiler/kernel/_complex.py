"""XLA's operations on complex numbers, in real arithmetic."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import jax

from oscred._compiler.kernel import _elementary as elementary
from oscred._compiler.kernel import _real as real
from oscred._compiler.kernel._graph import Scalar, where
from oscred._compiler.kernel._real import copysign, is_finite, is_infinite, is_nan

# From 0.12 on, JAX follows C99 for |z| and exp z: an infinite part outweighs an undefined one.
_INFINITY_OUTWEIGHS_NAN = jax.__version_info__ >= (0, 12)


@dataclass(frozen=True, eq=False, slots=True)
class Complex:
    re: Scalar
    im: Scalar

    def like(self, x: float) -> "Complex":
        return Complex(self.re.like(x), self.re.like(0))

    def equals(self, other: "Complex") -> Scalar:
        return self.re.equals(other.re) & self.im.equals(other.im)

    def differs(self, other: "Complex") -> Scalar:
        return ~self.equals(other)

    def __add__(self, other: "Complex") -> "Complex":
        return Complex(self.re + other.re, self.im + other.im)

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.re - other.re, self.im - other.im)

    def __neg__(self) -> "Complex":
        return Complex(-self.re, -self.im)

    def __mul__(self, other: "Complex") -> "Complex":
        a, b, c, d = self.re, self.im, other.re, other.im
        return Complex(a * c - b * d, a * d + b * c)

    def __truediv__(self, other: "Complex") -> "Complex":
        """With one real division, unless a part of the result is zero or of extreme size."""
        a, b, c, d = self.re, self.im, other.re, other.im
        scale = 1 / (c * c + d * d)
        re, im = a * c + b * d, b * c - a * d
        quotient = [re * scale, im * scale]
        check = abs(quotient[0] * quotient[1])
        # The quick formula fails where c² + d² overflows or underflows, which shows in the result.
        is_usual = (check > 0) & (check < math.inf) & (scale < 1 / elementary.least_safe(a) ** 0.5)
        return Complex(*a.graph.mended(quotient, ~is_usual, _careful_quotient, a, b, c, d))

    def __rtruediv__(self, x: float) -> "Complex":
        return self.like(x) / self

    def __abs__(self) -> Scalar:
        return elementary.hypot(self.re, self.im)


def _careful_quotient(a: Scalar, b: Scalar, c: Scalar, d: Scalar) -> list[Scalar]:
    """(a + ib)/(c + id) by Smith's method (1962), with the infinities of annex G of C99."""
    steep = abs(c) < abs(d)
    small, large = where(steep, c, d), where(steep, d, c)
    ratio = small / large
    denominator = large + ratio * small
    re = where(steep, ratio * a + b, ratio * b + a) / denominator
    im = where(steep, ratio * b - a, b - ratio * a) / denominator

    def direction(x: Scalar) -> Scalar:
        return copysign(where(is_infinite(x), x.like(1), 0), x)

    def scaled(size: float, a: Scalar, b: Scalar, c: Scalar, d: Scalar) -> tuple[Scalar, Scalar]:
        return size * (a * c + b * d), size * (b * c - a * d)

    # Where both parts have become NaN, an infinite or zero operand may still give a limit.
    pole, is_lost = copysign(math.inf, c), is_nan(re) & is_nan(im)
    for applies, (special_re, special_im) in [
        (
            is_finite(a) & is_finite(b) & (is_infinite(c) | is_infinite(d)),
            scaled(0.0, a, b, direction(c), direction(d)),
        ),
        (
            is_finite(c) & is_finite(d) & (is_infinite(a) | is_infinite(b)),
            scaled(math.inf, direction(a), direction(b), c, d),
        ),
        (c.equals(0) & d.equals(0) & ~(is_nan(a) & is_nan(b)), (pole * a, pole * b)),
    ]:
        re, im = where(is_lost & applies, special_re, re), where(is_lost & applies, special_im, im)
    return [re, im]


def modulus(z: Complex) -> Scalar:
    if _INFINITY_OUTWEIGHS_NAN:
        return where(is_infinite(z.re) | is_infinite(z.im), math.inf, abs(z))
    return abs(z)


def exp(z: Complex) -> Complex:
    size, (cos, sin) = elementary.exp(z.re), elementary.cos_sin(z.im)
    re, im = size * cos, where(z.im.equals(0), 0, size * sin)
    if _INFINITY_OUTWEIGHS_NAN:
        is_limit = is_infinite(z.re) & ~is_finite(z.im)
        re, im = where(is_limit, size, re), where(is_limit & (z.re < 0), 0, im)
    return Complex(re, im)


def log(z: Complex) -> Complex:
    return Complex(elementary.log(abs(z)), elementary.atan2(z.im, z.re))


def sqrt(z: Complex) -> Complex:
    """The larger part comes from a sum, and the other from it, so that nothing cancels."""
    larger = real.sqrt(abs(z) / 2 + abs(z.re) / 2)
    smaller = where(larger.equals(0), 0, abs(z.im) / (2 * larger))
    re, im = where(z.re < 0, smaller, larger), where(z.re < 0, larger, smaller)
    re, im = (where(is_infinite(z.im) & ~is_nan(z.re), math.inf, part) for part in (re, im))
    return Complex(re, where(z.im < 0, -im, im))


def power(z: Complex, w: Complex | Scalar) -> Complex:
    """exp(w log z), with 0⁰ = 1, and 0 for a positive power of 0."""
    if isinstance(w, Scalar):
        w = Complex(real.convert(w, z.re.dtype), z.re.like(0))
    value, is_one = exp(w * log(z)), w.equals(w.like(0))
    is_zero = z.equals(z.like(0)) & (w.re > 0) & w.im.equals(0)
    return Complex(
        where(is_one, 1, where(is_zero, 0, value.re)), where(is_one | is_zero, 0, value.im)
    )


def cos_sin(z: Complex) -> tuple[Complex, Complex]:
    (cos, sin), cosh, sinh = elementary.cos_sin(z.re), elementary.cosh(z.im), elementary.sinh(z.im)
    mixed = [where(z.re.equals(0), 0, x) for x in (-(sin * sinh), sin * cosh)]
    return Complex(cos * cosh, mixed[0]), Complex(mixed[1], cos * sinh)


def tanh(z: Complex) -> Complex:
    """(tanh x + i tan y)/(1 + i tanh x tan y), in a form that neither cancels nor overflows."""
    (cos, sin), slope, flat = (
        elementary.cos_sin(z.im),
        elementary.tanh(z.re),
        1 / elementary.cosh(z.re),
    )
    denominator = cos * cos + (slope * sin) * (slope * sin)
    im = where(
        z.im.equals(0) | (is_infinite(z.re) & ~is_finite(z.im)),
        0,
        flat * flat * sin * cos / denominator,
    )
    return Complex(where(is_infinite(z.re) | z.im.equals(0), slope, slope / denominator), im)


def square(z: Complex) -> Complex:
    """JAX writes the real part so that it keeps its digits where the parts are nearly equal."""
    re = where(abs(z.re).equals(abs(z.im)) & is_finite(z.re), 0, (z.re - z.im) * (z.re + z.im))
    return Complex(re, 2 * (z.re * z.im))


FUNCTIONS: dict[str, Callable[..., Complex | Scalar]] = {
    "div": lambda z, w: z / w,
    "abs": modulus,
    "exp": exp,
    "log": log,
    "sqrt": sqrt,
    "square": square,
    "pow": power,
    "cos": lambda z: cos_sin(z)[0],
    "sin": lambda z: cos_sin(z)[1],
    "tanh": tanh,
}
