"""Argument checks that raise on known values and turn into a status under `jit`."""

import operator
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from oscred._support._tracing import Tracer, is_traced, known

_SHAPES = {0: "a single number", 1: "a 1-D array", 2: "a 2-D array"}


class Check(NamedTuple):
    """One condition on an argument. `holds` is a boolean array, perhaps traced."""

    name: str
    holds: Any
    expected: str
    value: Any


def plain(x: object) -> Any:
    """`x` as Python numbers and lists that JSON can hold, or None if it is traced."""
    if is_traced(x):
        return None
    array = np.asarray(x)
    return (array.astype(str) if array.dtype.kind == "c" else array).tolist()


def short_text(x: Any) -> str:
    """The value of a small known array, and the shape of any other."""
    if is_traced(x) or x.size > 4 or isinstance(x, jax.ShapeDtypeStruct):
        return f"<{x.dtype}{list(x.shape)}>"
    number = {"all": lambda value: f"{value:.6g}"}
    return np.array2string(np.asarray(x), separator=", ", formatter=number).replace("\n", "")  # pyright: ignore[reportArgumentType]


def slack() -> float:
    """How far rounding may carry a value past a bound."""
    return 1e-9 if jnp.result_type(float) == np.float64 else 1e-5


def finite(name: str, x: ArrayLike) -> Check:
    return Check(name, abs(known(x)) < np.inf, "finite", x)


def between(name: str, x: ArrayLike, low: float, high: float) -> Check:
    value = known(x)
    return Check(name, (value >= low) & (value <= high), f"in [{low:g}, {high:g}]", x)


def non_negative(name: str, x: ArrayLike) -> Check:
    value = known(x)
    return Check(name, (value >= 0) & (value < np.inf), "finite and non-negative", x)


def positive(name: str, x: ArrayLike) -> Check:
    value = known(x)
    return Check(name, (value > 0) & (value < np.inf), "finite and positive", x)


def in_disc(name: str, z: ArrayLike) -> Check:
    return Check(name, abs(known(z)) <= 1 + slack(), "at most 1 in modulus", z)


def shares(name: str, x: ArrayLike) -> list[Check]:
    """That the weights of a mixture are non-negative and sum to 1."""
    value = known(x)
    return [
        Check(name, value >= -slack(), "non-negative", value),
        Check(f"sum({name})", abs(value.sum() - 1) <= slack(), "1", value.sum()),
    ]


def enforce(*checks: Check) -> None:
    """Raise for the first failed check whose outcome is known."""
    for name, holds, expected, value in checks:
        if is_traced((holds, value)) or np.all(holds):
            continue
        value = np.asarray(value)
        if value.ndim and value.shape == np.shape(holds):
            index = np.argwhere(~np.asarray(holds))[0]
            got = f"{value[tuple(index)]} at index {', '.join(map(str, index))}"
        else:
            got = str(value)
        raise ValueError(f"`{name}` must be {expected}, got {got}.")


def all_hold(checks: Iterable[Check]) -> Array:
    result = jnp.asarray(True)
    for check in checks:
        result &= jnp.all(check.holds)
    return result


def as_number(name: str, x: object) -> Any:
    """`x` as a NumPy array or a tracer, in whichever numeric dtype it has."""
    try:
        array = jnp.asarray(x) if is_traced(x) else np.asarray(x)
    except ValueError as error:
        raise ValueError(f"`{name}` must be a regular array of numbers, got {x!r}.") from error
    if array.dtype.kind not in "biufc":
        raise TypeError(f"`{name}` must be numeric, got {x!r}.")
    return array


def as_array(name: str, x: object, kind: type, ndim: int | None) -> Array:
    array = as_number(name, x)
    if kind is float and array.dtype.kind == "c":
        raise TypeError(f"`{name}` must be real, got a complex value.")
    if ndim is not None and array.ndim != ndim:
        hint = " Use `jax.vmap` or `oscred.scan` for many values." if ndim == 0 else ""
        raise ValueError(f"`{name}` must be {_SHAPES[ndim]}, got shape {array.shape}.{hint}")
    dtype = jnp.result_type(kind)
    if isinstance(array, Tracer):
        return jnp.asarray(array, dtype)
    # Known values stay known inside `jit`, so their checks can still raise.
    with jax.ensure_compile_time_eval():
        return jax.device_put(array.astype(dtype))


def as_real(name: str, x: object, ndim: int | None = 0) -> Array:
    return as_array(name, x, float, ndim)


def as_complex(name: str, x: object, ndim: int | None = 0) -> Array:
    return as_array(name, x, complex, ndim)


def as_inexact(name: str, x: object) -> Array:
    """Real or complex as it was given, and of any shape."""
    return as_array(name, x, complex if as_number(name, x).dtype.kind == "c" else float, None)


def as_integer(name: str, n: Any) -> int:
    try:
        return operator.index(n)
    except TypeError:
        raise TypeError(f"`{name}` must be a whole number, not traced; got {n!r}.") from None


def as_count(name: str, n: Any, least: int = 1, most: int | None = None) -> int:
    count = as_integer(name, n)
    if count < least:
        raise ValueError(f"`{name}` must be at least {least}, got {count}.")
    if most is not None and count > most:
        raise ValueError(f"`{name}` must be at most {most:,}, got {count:,}.")
    return count


def as_key(key: Any) -> Array:
    """The raw data of a random key, from a key of either kind or from a seed."""
    if isinstance(key, int | np.integer):
        return jax.random.key_data(jax.random.key(key))
    if isinstance(key, jax.Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        key = jax.random.key_data(key)
    if getattr(key, "dtype", None) != np.uint32 or key.shape != (2,):
        raise TypeError(f"`key` must be one jax.random.key or a whole number, got {key!r}.")
    return jnp.asarray(key)
