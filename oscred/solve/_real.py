"""Rewrite a function of complex numbers in real arithmetic that vectorises.

On a CPU, XLA calls the scalar maths library for sines, logarithms and most complex operations,
and one such call keeps its whole loop from SIMD. Rewriting the traced program lets vector fields
and users' forces be written plainly. Parts known to be zero are dropped, so `exp(1j * x)` becomes
a cosine and a sine. An operation without a rule here runs unchanged.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.core import Tracer
from jax.extend.core import JaxprEqn

from oscred._math import cos_sin
from oscred._staging import Staged, bind, interpret
from oscred.solve._elementary import atan2, log

# Operations that act alike on the real and the imaginary parts of all their operands.
_PARTWISE = {
    *("broadcast_in_dim", "reshape", "squeeze", "slice", "rev", "transpose", "copy"),
    *("concatenate", "stack", "unstack", "pad", "reduce_sum", "cumsum"),
}
_LARGEST_EXPANDED_PRODUCT = 256


class _Pair(NamedTuple):
    """A complex value. None stands for a part that is zero."""

    re: Any
    im: Any


def in_real_arithmetic(function: Staged, *args: Any) -> Any:
    """Call `function`, whose arguments and results are real."""
    inputs = [*map(_load, function.constants), *jax.tree.leaves(args)]
    results = interpret(function.program.jaxpr, inputs, _apply, _load)
    return jax.tree.unflatten(function.program.result, results)


def _load(value: Any) -> Any:
    if not jnp.iscomplexobj(value):
        return value
    value = value if isinstance(value, jax.Array) else np.asarray(value)
    return _Pair(_unless_zero(value.real), _unless_zero(value.imag))


def _unless_zero(part: Any) -> Any:
    return part if isinstance(part, Tracer) or np.any(part) else None


def _apply(eqn: JaxprEqn, operands: list[Any]) -> list[Any]:
    name = eqn.primitive.name
    inputs: list[Any] = [atom.aval for atom in eqn.invars]
    output: Any = eqn.outvars[0].aval if eqn.outvars else None
    is_complex = any(isinstance(operand, _Pair) for operand in operands)

    if name == "complex":
        result = _Pair(*map(_unless_zero, operands))
    elif name == "convert_element_type" and jnp.issubdtype(output.dtype, jnp.complexfloating):
        result = operands[0] if is_complex else _Pair(_unless_zero(operands[0]), None)
    elif name == "dot_general" and (result := _dot(eqn, *operands)) is not None:
        pass
    elif not is_complex and name in _REAL_RULES and output.dtype.itemsize >= 4:
        result = _REAL_RULES[name](*map(jnp.asarray, operands))
    elif is_complex and name in _COMPLEX_RULES:
        result = _COMPLEX_RULES[name](*operands)
    elif is_complex and name == "integer_pow":
        result = _power(operands[0], eqn.params["y"])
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
