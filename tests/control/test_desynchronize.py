import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import references as known
from numpy.testing import assert_allclose
from oracles import BOUNDS, TAU, bistable, central_difference, delta_threshold, pulse, riccati
from scipy import integrate, optimize

import oscred
from oscred import distributions as dist
from oscred import models


def moment(n, eps, phi0):
    w = np.array([1 - eps, eps])
    return riccati(bistable(), w, [known.R, np.exp(1j * phi0)], [0, 1])[-1] ** n @ w


@pytest.mark.slow
def test_the_best_phase_at_a_short_horizon_and_a_warning_at_a_long_one():
    def search(t_final, optimizer=optax.adam(0.05)):  # noqa: B008
        state, bounds = lambda phi0: pulse(0.08, phi0), {"phi0": (0, TAU)}
        return oscred.desynchronize(models.Bistable(), state, bounds, t_final, optimizer=optimizer)

    low = search(1.0)
    exact = optimize.minimize_scalar(lambda phi0: abs(moment(1, 0.08, phi0)), bounds=(1, 3))
    assert_allclose(low.params["phi0"], exact.x, atol=1e-3)
    assert_allclose(low.coherence, exact.fun, atol=1e-8)
    assert low.history.shape == (201, 8) and not low.vanished and len(low.plot().lines) == 8
    with pytest.warns(RuntimeWarning, match="gradient vanished"):
        assert search(20.0).vanished


@pytest.mark.slow
def test_a_line_search_with_a_loss_a_penalty_and_an_active_bound():
    low = oscred.desynchronize(
        models.Bistable(),
        pulse,
        BOUNDS | {"eps": (0, 0.05)},
        1.0,
        loss=lambda state: jnp.abs(state.moment(2)),
        penalty=lambda eps: 0.1 * eps,
        optimizer=optax.lbfgs(),
        steps=25,
        starts=4,
        adjoint=diffrax.RecursiveCheckpointAdjoint(checkpoints=16),
    )
    exact = optimize.minimize_scalar(lambda phi0: abs(moment(2, 0.05, phi0)), bounds=(1, 3))
    assert 0.05 - 1e-9 < low.params["eps"] <= 0.05
    assert_allclose(low.loss, exact.fun + 0.005, atol=1e-8)


@pytest.mark.slow
def test_the_critical_curve_and_its_derivative_by_the_noise():
    def curve(gamma):
        model = models.Bistable(gamma)
        found = oscred.find_attractors(model)

        def state(eps, phi0):
            return oscred.reset(found[1].state, eps, dist.Delta(phi0))

        axes = {"phi0": [0.1, 1.6915, np.pi]}
        result = oscred.critical_curve(model, state, axes, {"eps": (0, 1)}, attractors=found)
        return result.values[2], result

    slope, result = jax.grad(curve, has_aux=True)(0.1)
    assert_allclose(result.values, [np.nan, known.LEAST_RESET, known.LEAST_RESET_AT_PI], atol=1e-7)
    exact = central_difference(lambda gamma: delta_threshold(np.pi, gamma), 0.1, 1e-3)
    assert_allclose(slope, exact, rtol=1e-4)
    assert result.plot().get_ylabel() == r"$\varepsilon$"


@pytest.mark.slow
def test_several_populations():
    """Only the second is reset, and the loss is the mean coherence of both."""
    model = models.KuramotoNetwork([[1.0, 0.6], [0.2, 0.8]], 0.3, [0.1, 0.2], [0.5, -0.5])

    def state(phi0):
        return dist.WrappedCauchy(0.9), oscred.reset(
            dist.WrappedCauchy(0.8j), 0.3, dist.Delta(phi0)
        )

    def coherences(phi0):
        def moments(z):
            return np.array([z[0], 0.7 * z[1] + 0.3 * z[2]])

        def rates(t, z):
            h = (np.array([[1.0, 0.6], [0.2, 0.8]]) / 2 * np.exp(-0.3j) @ moments(z))[[0, 1, 1]]
            return h + np.array([0.5j - 0.1, -0.5j - 0.2, -0.5j - 0.2]) * z - h.conj() * z**2

        start = [0.9, 0.8j, np.exp(1j * phi0)]
        return abs(
            moments(integrate.solve_ivp(rates, (0, 2), start, rtol=1e-11, atol=1e-11).y[:, -1])
        )

    phases = np.linspace(0, TAU, 24)
    near = phases[np.argmin([coherences(phase).mean() for phase in phases])]
    best = optimize.minimize_scalar(lambda x: coherences(x).mean(), bounds=(near - 0.3, near + 0.3))
    low = oscred.desynchronize(model, state, {"phi0": (0, TAU)}, 2.0)
    assert_allclose(low.loss, best.fun, atol=1e-7)
    assert_allclose(low.coherence, coherences(float(low.params["phi0"])), atol=1e-7)
