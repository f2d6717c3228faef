"""Newton's method and the linear algebra, with dense matrices and with operators."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.sparse.linalg import aslinearoperator

from oscred.numerics._bisection import Bracket, bisect
from oscred.numerics._linear import eigenvalues, least_squares
from oscred.numerics._newton import Evaluation, Tolerances, newton, newton_in_rows

FORMS = {"dense": np.array, "operator": lambda matrices: [*map(aslinearoperator, matrices)]}


@pytest.mark.parametrize("form", FORMS)
def test_rows_reach_the_roots_that_scipy_finds(rng, form):
    weights, targets = rng.normal(size=(30, 30)) / 10, rng.normal(size=(4, 30))

    def evaluate(u, rows):
        jacobians = np.eye(30) + weights * np.cos(u)[:, None]
        return Evaluation(u + np.sin(u) @ weights.T - targets[rows], FORMS[form](jacobians))

    found = newton_in_rows(evaluate, 0 * targets, least_squares, Tolerances(30, step=1e-12))
    assert found.has_converged.all()
    for u, target in zip(found.u, targets, strict=True):
        exact = optimize.root(lambda u, b=target: u + weights @ np.sin(u) - b, target, tol=1e-13)
        assert_allclose(u, exact.x, atol=1e-11)


def test_steps_that_grow_are_given_up_and_bounded_ones_converge():
    def arctangent(u):
        return Evaluation(np.arctan(u), np.diag(1 / (1 + u**2)))

    start, usual = np.array([3.0]), Tolerances(20, step=1e-12)
    assert newton(arctangent, start, np.linalg.solve, usual._replace(growth=2.0)) is None
    assert (
        abs(newton(arctangent, start, np.linalg.solve, usual._replace(longest_step=0.5)).u) < 1e-15
    )


def test_the_rightmost_eigenvalues_of_an_operator(rng):
    matrix = rng.normal(size=(200, 200)) / 20 + np.diag(np.append([2.0, 1.5], -np.ones(198)))
    exact = np.sort(np.linalg.eigvals(matrix).real)[::-1]
    assert_allclose(eigenvalues(aslinearoperator(matrix), 4).real[:3], exact[:3], atol=1e-8)


@pytest.mark.parametrize("cuts", [1, 7])
def test_bisection_brackets_each_rows_own_boundary(rng, cuts):
    radii, ends = rng.uniform(0.1, 0.9, 5), rng.normal(size=(5, 3))
    ends /= np.linalg.norm(ends, axis=1, keepdims=True)

    def is_inside(points, rows):
        return np.linalg.norm(points, axis=-1) < radii[rows, None]

    bracket = bisect(is_inside, Bracket(0 * ends, ends), 1e-9, cuts)
    inner, outer = np.linalg.norm(bracket, axis=-1)
    assert (inner < radii).all() and (radii <= outer).all() and (bracket.widths <= 1e-9).all()
