"""oscred's own parts of the solver, against SciPy's and against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import scipy.integrate
from jax.tree_util import Partial
from numpy.testing import assert_allclose, assert_array_equal

from oscred.solve._integrate import solve_values
from oscred.solve._problem import Problem
from oscred.solve._settings import Settings
from oscred.solve.steppers._dop853 import _dense
from oscred.solve.steppers._dop853_tableau import DENSE, ERRORS, MORE_WEIGHTS, NODES, WEIGHTS


def test_the_tableau_is_that_of_scipy():
    theirs = scipy.integrate.DOP853
    assert_array_equal(NODES, theirs.C)
    assert_array_equal([_dense(row, 12) for row in WEIGHTS], [*theirs.A[1:], theirs.B])
    assert_array_equal([_dense(row, 12) for row in ERRORS], [theirs.E5[:12], theirs.E3[:12]])
    assert_array_equal([_dense(row, 16) for row in MORE_WEIGHTS], theirs.A_EXTRA)
    assert_array_equal(np.insert(DENSE, [1] * 4, 0, axis=1), theirs.D)


def test_each_point_keeps_its_own_steps_and_its_own_failure(rng):
    def final(rate, t1):
        field = Partial(lambda rate, t, z: 1j * rate * z, rate)
        problem = Problem(field, jnp.ones((), complex), jnp.zeros(()), t1, rate)
        return solve_values(problem, Settings())

    rates, ends = rng.uniform(1, 2, 5000), rng.triangular(0, 0, 9, 5000) + 2
    rates[7], ends[8] = np.nan, 0
    run, order = jax.jit(jax.vmap(final)), rng.permutation(5000)
    z, _, status = run(rates, ends)
    assert_allclose(np.delete(z, 7), np.delete(np.exp(1j * rates * ends), 7), atol=1e-8)
    assert_array_equal(np.flatnonzero(status), [7])
    assert_array_equal(run(rates[order], ends[order]).y, z[order])
