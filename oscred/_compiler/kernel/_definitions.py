"""Operations that a kernel takes as other JAX code, with random numbers among them.

A random key is held as its two integers, on a last axis.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, JaxprEqn
from jax.extend.random import threefry_prng_impl
from jax.scipy.special import ndtri
from jaxtyping import PyTree

from oscred._compiler.kernel._graph import UnsupportedError

_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)
_PARITY = np.uint32(0x1BD11BDA)


def traced(eqn: JaxprEqn) -> ClosedJaxpr:
    """The jaxpr of one of the `DEFINITIONS`."""
    for atom in (*eqn.invars, *eqn.outvars):
        aval: Any = atom.aval
        if _is_key(aval) and (aval.shape or str(aval.dtype) != "key<fry>"):
            raise UnsupportedError(
                "it uses random keys other than a single one of the default kind"
            )
    avals: list[Any] = [atom.aval for atom in eqn.invars]
    shapes = (jax.ShapeDtypeStruct((2,), np.uint32) if _is_key(x) else x for x in avals)
    return jax.make_jaxpr(functools.partial(DEFINITIONS[eqn.primitive.name], eqn))(*shapes)


def _is_key(aval: Any) -> bool:
    return jnp.issubdtype(aval.dtype, jax.dtypes.prng_key)


def _threefry(_: JaxprEqn, key0: Array, key1: Array, x: Array, y: Array) -> tuple[Array, Array]:
    """Threefry-2x32 with 20 rounds, which is JAX's generator.

    See Salmon, Moraes, Dror and Shaw (2011), https://doi.org/10.1145/2063384.2063405.
    """
    keys = key0, key1, key0 ^ key1 ^ _PARITY
    x, y = x + key0, y + key1
    for group in range(1, 6):
        for bits in _ROTATIONS[(group - 1) % 2]:
            x = x + y
            y = x ^ (y << np.uint32(bits) | y >> np.uint32(32 - bits))
        x, y = x + keys[group % 3], y + keys[(group + 1) % 3] + np.uint32(group)
    return x, y


def _counters(eqn: JaxprEqn) -> tuple[np.ndarray, np.ndarray]:
    """The high and the low halves of 0, 1, 2, …"""
    shape = eqn.params["shape"]
    return np.zeros(shape, np.uint32), np.arange(math.prod(shape), dtype=np.uint32).reshape(shape)


def _inverse_erf(_: JaxprEqn, x: Array) -> Array:
    """From the normal quantile; or near 0, where that loses digits, from a series."""
    u = math.sqrt(math.pi) / 2 * x
    series = u * (1 + u**2 * (1 / 3 + u**2 * (7 / 30 + u**2 * (127 / 630))))
    return jnp.where(abs(x) < 0.01, series, -jnp.sign(x) * ndtri((1 - abs(x)) / 2) / math.sqrt(2))


DEFINITIONS: dict[str, Callable[..., PyTree]] = {
    "maybe_set": lambda eqn, *operands: eqn.primitive.impl(*operands, **eqn.params),  # equinox's
    "random_wrap": lambda _, key: key,
    "random_unwrap": lambda _, key: key,
    "random_fold_in": lambda _, key, number: threefry_prng_impl.fold_in(key, number),
    "random_bits": lambda eqn, key: threefry_prng_impl.random_bits(
        key, eqn.params["bit_width"], eqn.params["shape"]
    ),
    "threefry2x32": _threefry,
    "iota_2x32_shape": _counters,
    "erf_inv": _inverse_erf,
}
