"""Run a function of one point as a kernel and as plain JAX, and compare."""

import jax
import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

import oscred
from oscred._compiler import each_point


def as_kernel(function, *columns):
    """The results for each row of the columns. Fails if no kernel was made."""
    with oscred.record_paths() as paths:
        results = jax.jit(each_point(function))(*columns)
    assert [path.is_kernel for path in paths] == [True], paths
    return jax.tree.map(np.asarray, results)


def as_plain(function, *columns):
    return jax.tree.map(np.asarray, jax.jit(jax.vmap(function))(*columns))


def assert_same(got, expected, ulps=4, floor=0.0, signs=True):
    """To a few roundings of the larger of a number and `floor`; special values exactly."""
    for x, y in zip(jax.tree.leaves(got), jax.tree.leaves(expected), strict=True):
        assert (x.shape, x.dtype) == (y.shape, y.dtype)
        if x.dtype.kind not in "fc":
            assert_array_equal(x, y)
            continue
        error = ulps * np.finfo(x.dtype).eps
        for a, b in [(x.real, y.real), (x.imag, y.imag)]:
            assert_allclose(a, b, rtol=error, atol=error * floor)
            if signs:
                zeros = (a == 0) & (b == 0)
                assert_array_equal(np.signbit(a[zeros]), np.signbit(b[zeros]))


def assert_agrees(function, *columns, **tolerance):
    assert_same(as_kernel(function, *columns), as_plain(function, *columns), **tolerance)
