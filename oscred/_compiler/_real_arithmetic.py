"""Rewrite a function of complex numbers in real arithmetic that vectorises.

On a CPU, XLA calls the scalar maths library for sines, logarithms and most complex operations,
and one such call keeps its whole loop from SIMD. Rewriting the traced program lets vector fields
and users' forces be written plainly. Parts known to be zero are dropped, so `exp(1j * x)` becomes
a cosine and a sine. An operation without a rule here runs unchanged.

At a branch cut the sign of a zero decides between +π and −π. Operations whose results may reach
one therefore keep their zeros.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.core import Tracer
from jax.extend.core import JaxprEqn

from oscred._compiler._elementary import atan2, log
from oscred._compiler._jaxprs import bind, inner_programs, interpret
from oscred._compiler._staging import Staged
from oscred._math import cos_sin

# Operations that act alike on the real and the imaginary parts of all their operands.
_PARTWISE = {
    *("broadcast_in_dim", "reshape", "squeeze", "slice", "rev", "transpose", "copy"),
    *("concatenate", "stack", "unstack", "pad", "reduce_sum", "cumsum"),
}
_LARGEST_EXPANDED_PRODUCT = 256
_READS_SIGN = {"atan2", "bitcast_convert_type"}
_HAS_CUT = {
    "log",
    "log1p",
    "sqrt",
    "rsqrt",
    "pow",
    "asin",
    "acos",
    "atan",
    "asinh",
    "acosh",
    "atanh",
}
# Rules whose zeros may have another sign than JAX's, even if none is dropped.
_LOSES_SIGN = {"sin", "exp", "square", "integer_pow", "dot_general"}


class _Pair(NamedTuple):
    """A complex value. None stands for a part that is zero."""

    re: Any
    im: Any


class _Zero(np.ndarray):
    """Such a part on its own."""


def in_real_arithmetic(function: Staged, *args: Any) -> Any:
    """Call `function`, whose arguments and results are real."""
    jaxpr, signed, position = function.program.jaxpr, _before_cuts(function), itertools.count()

    def apply(eqn: JaxprEqn, operands: list[Any]) -> list[Any]:
        return _apply(eqn, operands, keeps_zeros=next(position) in signed)

    inputs = [*map(_load, function.constants), *jax.tree.leaves(args)]
    return jax.tree.unflatten(function.program.result, interpret(jaxpr, inputs, apply, _load))


def _before_cuts(function: Staged) -> set[int]:
    """The positions, in the order of running, of operations whose signed zeros may count."""
    jaxpr, sources, pending = function.program.jaxpr, [], []

    def note(eqn: JaxprEqn, operands: list[int | None]) -> list[int]:
        name, position = eqn.primitive.name, len(sources)
        is_complex = any(_is_complex(atom.aval) for atom in eqn.invars)
        sources.append([] if name == "abs" else [x for x in operands if x is not None])
        if name in _READS_SIGN or (is_complex and name in _HAS_CUT) or inner_programs(eqn):
            pending.append(position)
        return [position] * len(eqn.outvars)

    interpret(jaxpr, [None] * len(jaxpr.invars), note, lambda _: None)
    found: set[int] = set()
    while pending:
        if (position := pending.pop()) not in found:
            found.add(position)
            pending += sources[position]
    return found


def _is_complex(aval: Any) -> bool:
    return jnp.issubdtype(aval.dtype, jnp.complexfloating)


def _load(value: Any) -> Any:
    if not jnp.iscomplexobj(value):
        return value
    value = value if isinstance(value, jax.Array) else np.asarray(value)
    return _Pair(value.real, value.imag)


def _without_zeros(value: Any) -> Any:
    if not isinstance(value, _Pair):
        return value
    return _Pair(*(x if x is None or isinstance(x, Tracer) or np.any(x) else None for x in value))


def _is_zero_part(name: str, operands: list[Any]) -> bool:
    if name in ("real", "imag"):
        return operands[0][name == "imag"] is None
    return name == "mul" and any(isinstance(operand, _Zero) for operand in operands)


def _apply(eqn: JaxprEqn, operands: list[Any], keeps_zeros: bool) -> list[Any]:
    name = "" if keeps_zeros and eqn.primitive.name in _LOSES_SIGN else eqn.primitive.name
    inputs: list[Any] = [atom.aval for atom in eqn.invars]
    output: Any = eqn.outvars[0].aval if eqn.outvars else None
    is_complex = any(isinstance(operand, _Pair) for operand in operands)
    simplified = (lambda value: value) if keeps_zeros else _without_zeros
    operands = [*map(simplified, operands)]
    if keeps_zeros and eqn.primitive.name == "integer_pow" and eqn.params["y"] == 2 and is_complex:
        name, operands = "mul", operands * 2

    # From jax 0.12 on, 1j * x comes as products of x with the two parts of 1j.
    if not keeps_zeros and _is_zero_part(name, operands):
        return [np.zeros(output.shape, output.dtype).view(_Zero)]

    if name == "complex":
        result = simplified(_Pair(*operands))
    elif name == "convert_element_type" and _is_complex(output):
        result = operands[0] if is_complex else simplified(_Pair(operands[0], 0.0))
    elif name == "convert_element_type" and is_complex and output.dtype.kind == "f":
        result = operands[0].re
    elif name == "dot_general" and (result := _dot(eqn, *operands)) is not None:
        pass
    elif not is_complex and name in _REAL_RULES and output.dtype.itemsize >= 4:
        result = _REAL_RULES[name](*map(jnp.asarray, operands))
    elif is_complex and name == "div" and keeps_zeros:
        result = _divide(*operands)
    elif is_complex and name in _COMPLEX_RULES:
        result = _COMPLEX_RULES[name](*operands)
    elif is_complex and name == "integer_pow":
        result = _power(operands[0], eqn.params["y"])
    elif is_complex and name == "dynamic_slice":
        return [
            _Pair(*(bind(eqn, [part, *operands[1:]])[0] for part in _dense(operands[0], inputs[0])))
        ]
    elif is_complex and (name in _PARTWISE or name == "select_n"):
        parts = zip(*map(_dense, operands, inputs), strict=True)
        return list(map(_Pair, *(bind(eqn, part) for part in parts)))
    else:
        whole = [
            lax.complex(*_dense(operand, aval)) if isinstance(operand, _Pair) else operand
            for operand, aval in zip(operands, inputs, strict=True)
        ]
        return [_load(result) for result in bind(eqn, whole)]

    if isinstance(result, _Pair):
        return [_Pair(*(part if part is None else _fill(part, output) for part in result))]
    return [_fill(result, output)]


def _fill(part: Any, aval: Any) -> Any:
    """A real array with the shape and the precision of `aval`."""
    dtype = np.empty(0, aval.dtype).real.dtype
    if part is not None and jnp.shape(part) == aval.shape and jnp.result_type(part) == dtype:
        return part
    return jnp.broadcast_to(jnp.asarray(0 if part is None else part, dtype), aval.shape)


def _dense(value: Any, aval: Any) -> tuple[Any, Any]:
    if not isinstance(value, _Pair):
        return value, value
    return _fill(value.re, aval), _fill(value.im, aval)


def _plus(x: Any, y: Any) -> Any:
    return y if x is None else x if y is None else x + y


def _minus(x: Any, y: Any) -> Any:
    return x if y is None else -y if x is None else x - y


def _times(x: Any, y: Any) -> Any:
    return None if x is None or y is None else x * y


def _or_zero(x: Any) -> Any:
    return jnp.asarray(0.0 if x is None else x)


def _multiply(x: _Pair, y: _Pair, times: Callable[[Any, Any], Any] = _times) -> _Pair:
    return _Pair(
        _minus(times(x.re, y.re), times(x.im, y.im)), _plus(times(x.re, y.im), times(x.im, y.re))
    )


def _abs2(z: _Pair) -> Any:
    return _or_zero(_plus(_times(z.re, z.re), _times(z.im, z.im)))


def _reciprocal(z: _Pair) -> _Pair:
    if z.im is None:
        return _Pair(1 / _or_zero(z.re), None)
    scale = 1 / _abs2(z)
    return _Pair(_times(z.re, scale), -z.im * scale)


def _divide(x: _Pair, y: _Pair) -> _Pair:
    """Like XLA's division, its zeros take their signs from the larger part of y."""
    re, im = jnp.broadcast_arrays(y.re, y.im)
    sign = lax.sign(lax.select(abs(re) < abs(im), im, re))
    product = _multiply(x, _Pair(sign * y.re, -(sign * y.im)))
    scale = sign / _abs2(y)
    return _Pair(product.re * scale, product.im * scale)


def _power(z: _Pair, n: int) -> _Pair:
    if n < 0:
        return _reciprocal(_power(z, -n))
    if n < 2:
        return z if n else _Pair(1.0, None)
    half = _power(z, n // 2)
    return _multiply(_multiply(half, half), z) if n % 2 else _multiply(half, half)


def _exp(z: _Pair) -> _Pair:
    turn = _Pair(1.0, None) if z.im is None else _Pair(*cos_sin(jnp.asarray(z.im)))
    return turn if z.re is None else _multiply(_Pair(lax.exp(z.re), None), turn)


def _equal(x: _Pair, y: _Pair) -> Any:
    return (_or_zero(x.re) == _or_zero(y.re)) & (_or_zero(x.im) == _or_zero(y.im))


def _dot(eqn: JaxprEqn, x: Any, y: Any) -> Any:
    """A small matrix–vector product as multiplications and a sum, or None for any other."""
    left, right = (getattr(atom.aval, "shape", ()) for atom in eqn.invars)
    if eqn.params["dimension_numbers"] != (((len(left) - 1,), (0,)), ((), ())) or len(right) != 1:
        return None
    if np.prod(left) > _LARGEST_EXPANDED_PRODUCT:
        return None

    def times(x: Any, y: Any) -> Any:
        return None if x is None or y is None else (x * jnp.broadcast_to(y, left)).sum(-1)

    if not isinstance(x, _Pair) and not isinstance(y, _Pair):
        return times(x, y)
    x, y = (value if isinstance(value, _Pair) else _Pair(value, None) for value in (x, y))
    return _multiply(x, y, times)


_REAL_RULES: dict[str, Callable[..., Any]] = {
    "cos": lambda x: cos_sin(x)[0],
    "sin": lambda x: cos_sin(x)[1],
    "log": log,
    "atan2": atan2,
}

_COMPLEX_RULES: dict[str, Callable[..., Any]] = {
    "add": lambda x, y: _Pair(_plus(x.re, y.re), _plus(x.im, y.im)),
    "add_any": lambda x, y: _Pair(_plus(x.re, y.re), _plus(x.im, y.im)),
    "sub": lambda x, y: _Pair(_minus(x.re, y.re), _minus(x.im, y.im)),
    "neg": lambda z: _Pair(_minus(None, z.re), _minus(None, z.im)),
    "conj": lambda z: _Pair(z.re, _minus(None, z.im)),
    "mul": _multiply,
    "square": lambda z: _multiply(z, z),
    "div": lambda x, y: _multiply(x, _reciprocal(y)),
    "real": lambda z: z.re,
    "imag": lambda z: z.im,
    "abs": lambda z: lax.sqrt(_abs2(z)),
    "exp": _exp,
    "log": lambda z: _Pair(log(_abs2(z)) / 2, atan2(_or_zero(z.im), _or_zero(z.re))),
    "eq": _equal,
    "ne": lambda x, y: ~_equal(x, y),
    "stop_gradient": lambda z: z,
}
