"""JAX's operations that act on each number of an array by itself.

A rule takes the graph, the equation and its operands, and gives the result or a list of them.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn

from oscred._compiler.kernel import _complex, _elementary, _real
from oscred._compiler.kernel._arrays import (
    Parts,
    Real,
    Value,
    boxed,
    mapped,
    part_type,
    parts,
    partwise,
    rearranged,
)
from oscred._compiler.kernel._complex import Complex
from oscred._compiler.kernel._graph import BOOL, Graph, Scalar, UnsupportedError, where
from oscred._support._math import horner

Rule = Callable[..., Value | list[Value]]


def result_of(eqn: JaxprEqn) -> Any:
    """The shape and the type of the first result."""
    return eqn.outvars[0].aval


def add(x: Any, y: Any) -> Any:
    """XLA drops a constant zero from a sum, whatever that does to the sign of a zero."""
    if isinstance(x, Scalar) and x.dtype == BOOL:
        return x | y
    return x if _is_zero(y) else y if _is_zero(x) else x + y


def _is_zero(x: Scalar | Complex) -> bool:
    return _is_zero(x.re) and _is_zero(x.im) if isinstance(x, Complex) else x.value == 0


def multiply(x: Any, y: Any) -> Any:
    return x & y if isinstance(x, Scalar) and x.dtype == BOOL else x * y


_ANY_TYPE: dict[str, Callable[..., Any]] = {
    "add": add, "add_any": add, "sub": operator.sub, "mul": multiply, "neg": operator.neg,
    "eq": lambda x, y: x.equals(y), "ne": lambda x, y: x.differs(y),
    "polynomial": lambda x, *terms: horner(terms, x),
    "one_minus_square": lambda x: (x.like(1) + x) * (x.like(1) - x),
}  # fmt: skip
_REAL: dict[str, Callable[..., Any]] = {
    "lt": operator.lt, "le": operator.le, "gt": operator.gt, "ge": operator.ge,
    "and": operator.and_, "or": operator.or_, "xor": operator.xor, "not": operator.invert,
    "square": lambda x: x * x, "fma": _real.fma, "fmuladd": lambda x, y, z: x * y + z,
    # `searchsorted` compares with NaN last, and has made all zeros and all NaNs alike before.
    "lt_to": lambda x, y: (x < y) | (_real.is_nan(y) & ~_real.is_nan(x)),
    "le_to": lambda x, y: (x <= y) | _real.is_nan(y),
    **_ANY_TYPE,
    **_real.FUNCTIONS,
    **_elementary.FUNCTIONS,
}  # fmt: skip
_COMPLEX = _ANY_TYPE | _complex.FUNCTIONS


def _elementwise(graph: Graph, eqn: JaxprEqn, *operands: Value) -> Value:
    name, is_complex = eqn.primitive.name, isinstance(operands[0], Parts)
    function = (_COMPLEX if is_complex else _REAL).get(name)
    if function is None or (name == "pow" and result_of(eqn).dtype.kind not in "fc"):
        raise UnsupportedError(f"it applies `{name}` to numbers of the type {result_of(eqn).dtype}")
    if eqn.params.get("out_dtype") is not None:
        operands = tuple(converted(graph, x, result_of(eqn).dtype) for x in operands)
    return _applied(graph, eqn, function, *operands)


def _applied(graph: Graph, eqn: JaxprEqn, function: Callable[..., Any], *operands: Value) -> Value:
    return mapped(graph, function, operands, result_of(eqn).dtype)


def converted(graph: Graph, x: Value, dtype: np.dtype) -> Value:
    real = part_type(dtype)

    def convert(part: Real) -> Any:
        if not isinstance(part, np.ndarray) and part.buffer.dtype == real:
            return part
        return mapped(graph, lambda number: _real.convert(number, real), [part], real)

    if dtype.kind != "c":
        return convert(parts(x)[0])
    if isinstance(x, Parts):
        return partwise(convert, x)
    return Parts(convert(x), np.broadcast_to(boxed([graph.constant(0, real)], ()), x.shape))


def _convert_element_type(graph: Graph, eqn: JaxprEqn, x: Value) -> Value:
    source: Any = eqn.invars[0].aval
    if source.dtype == result_of(eqn).dtype:
        return x
    if isinstance(x, Parts) and result_of(eqn).dtype == BOOL:
        return _applied(graph, eqn, lambda z: z.differs(z.like(0)), x)
    return converted(graph, x, result_of(eqn).dtype)


def _bitcast(graph: Graph, eqn: JaxprEqn, x: Real) -> Value:
    if x.shape != result_of(eqn).shape:
        raise UnsupportedError("it reads the bits of a number as a type of another size")
    return _applied(graph, eqn, lambda number: _real.bitcast(number, result_of(eqn).dtype), x)


def _select(graph: Graph, eqn: JaxprEqn, which: Real, *cases: Value) -> Value:
    def choose(which: Scalar, first: Scalar, *others: Scalar) -> Scalar:
        for k, other in enumerate(others, start=1):
            first = where(which if which.dtype == BOOL else which >= k, other, first)
        return first

    def part(*cases: Real) -> Any:
        return mapped(graph, choose, [which, *cases], part_type(result_of(eqn).dtype))

    return partwise(part, *cases)


def chosen(condition: Scalar, yes: Any, no: Any) -> Any:
    if isinstance(yes, Complex):
        return Complex(where(condition, yes.re, no.re), where(condition, yes.im, no.im))
    return where(condition, yes, no)


def _round(graph: Graph, eqn: JaxprEqn, x: Real) -> Value:
    is_even = eqn.params["rounding_method"] == lax.RoundingMethod.TO_NEAREST_EVEN
    return _applied(graph, eqn, (lambda x: x.apply("rint")) if is_even else _real.round_away, x)


def _complex_from(graph: Graph, eqn: JaxprEqn, re: Real, im: Real) -> Value:
    shape = result_of(eqn).shape
    return Parts(*(rearranged(graph, lambda x: np.broadcast_to(x, shape), x) for x in (re, im)))


def _conjugate(graph: Graph, eqn: JaxprEqn, z: Value) -> Value:
    z = converted(graph, z, result_of(eqn).dtype)
    return _applied(graph, eqn, lambda z: Complex(z.re, -z.im), z)


# What these do matters only to JAX's transformations, or to XLA.
_WITHOUT_EFFECT = (
    *("stop_gradient", "copy", "device_put", "optimization_barrier", "name", "oscred_note"),
    *("nonbatchable", "nontraceable", "nondifferentiable_backward", "xla_metadata_value"),
)

RULES: dict[str, Rule] = {
    **dict.fromkeys(_REAL, _elementwise),
    **dict.fromkeys(_WITHOUT_EFFECT, lambda graph, eqn, *operands: list(operands)),
    "integer_pow": lambda graph, eqn, x: _applied(
        graph, eqn, lambda number: _real.whole_power(number, eqn.params["y"]), x
    ),
    "round": _round,
    "select_n": _select,
    "convert_element_type": _convert_element_type,
    "bitcast_convert_type": _bitcast,
    "complex": _complex_from,
    "conj": _conjugate,
    "real": lambda graph, eqn, z: z.re,
    "imag": lambda graph, eqn, z: z.im,
    "select_if_vmap": lambda graph, eqn, condition, x, y: x,  # equinox's, and a point has no batch
}
