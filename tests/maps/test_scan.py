import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import references as known
from numpy.testing import assert_allclose, assert_array_equal
from oracles import (
    TAU,
    after_pulse,
    bistable,
    cardioid_pulse,
    cells,
    central_difference,
    pulse,
    quadrature,
    riccati,
)

import oscred
from oscred import Status, models
from oscred import distributions as dist


@pytest.mark.parametrize(
    ("reset", "eps", "phi0", "t", "coherence", "by_eps", "by_phi0"),
    [
        (pulse, 0.1, 3.0, 5, 0.9477167719, -0.00795591, 0.00028118),
        (pulse, 0.3, 2.0, 5, known.COHERENCE_AFTER_RESET, -0.05944940, -0.00034213),
        (pulse, 0.6, 5.0, 3, 0.2052731495, known.GRADIENT_BY_EPS, 12.64630802),
        (cardioid_pulse, 0.1, 3.0, 5, 0.9477107700, -0.00359935, 0.00014149),
        (cardioid_pulse, 0.3, 2.0, 5, 0.0150838401, -0.05150656, -0.00172152),
    ],
)
def test_coherence_and_gradient_table(reset, eps, phi0, t, coherence, by_eps, by_phi0):
    result = oscred.scan(models.Bistable(), reset, [{"eps": eps, "phi0": phi0}], t, gradient=True)
    assert_allclose(result.coherence, [coherence], atol=1e-9)
    found = [result.gradient["eps"][0], result.gradient["phi0"][0]]
    assert_allclose(found, [by_eps, by_phi0], atol=1e-8, rtol=2e-7)


def test_the_two_gradients_that_differences_with_a_step_of_a_thousandth_miss():
    def coherence(w, z, t):
        return abs(riccati(bistable(), w, z, [0, t], rtol=3e-14, atol=1e-14)[-1] @ w)

    def by_phase(phi0):
        return coherence(np.array([0.4, 0.6]), [known.R, np.exp(1j * phi0)], 3)

    def by_size(eps):
        w, z = quadrature(lambda phase: (1 + np.cos(phase - 3)) / TAU)
        return coherence(np.append(eps * w, 1 - eps), np.append(z, known.R), 5)

    assert_allclose(central_difference(by_phase, 5, 1e-5), 12.64630802, rtol=1e-8)
    assert_allclose(central_difference(by_size, 0.1), -0.00359935, atol=5e-9)


@pytest.mark.slow
def test_default_settings_give_six_digits_on_a_grid():
    axes = cells(8)
    z1 = oscred.scan(models.Bistable(), pulse, axes, 60.0).z1
    for (i, j), value in np.ndenumerate(z1):
        assert abs(value - after_pulse(axes["eps"][i], axes["phi0"][j], 60)) < 1e-6


def test_dimensions_follow_the_parameters_with_the_model_first_also_under_jit_and_vmap():
    def run(axes, t):
        return oscred.scan(lambda theta1: models.Bistable(theta1=theta1), pulse, axes, t)

    axes = {"phi0": np.array([1.0, 2.0]), "theta1": np.arange(1.0, 5), "eps": np.array([0, 0.3, 1])}
    result = jax.jit(jax.vmap(run, (None, 0)))(axes, jnp.array([1.0, 5.0]))
    assert list(result.axes) == ["theta1", "eps", "phi0"]
    assert result.coherence.shape == (2, 4, 3, 2)
    assert_allclose(result.coherence[1, 3, 1, 1], known.COHERENCE_AFTER_RESET, atol=1e-9)


def test_failing_points_leave_their_neighbours_bit_for_bit():
    def forces(t, z, p):
        return p["fast"] * jnp.cos(p["fast"] * t), z[1] * jnp.sqrt(p["k"] - t)

    def run(k, fast, radius):
        return oscred.scan(
            lambda k, fast: oscred.Model(forces, 0.1, params={"k": k, "fast": fast}),
            lambda radius: dist.WrappedCauchy(radius),
            oscred.Points(k=k, fast=fast, radius=radius),
            t_final=2.0,
            max_steps=500,
        )

    clean = run([3, 3, 3, 4], [1, 1, 1, 2], [0.5] * 4)
    with pytest.warns(RuntimeWarning, match=r"3 of 4 points failed.*`z` must be"):
        mixed = run([1, 3, 3, 4], [1, 1e6, 1, 2], [0.5, 0.5, 1.5, 0.5])
    assert mixed.status.tolist() == [Status.NOT_FINITE, Status.MAX_STEPS, Status.INVALID_INPUT, 0]
    assert np.isnan(mixed.z1[:3]).all()
    assert mixed.z1[3] == clean.z1[3]


def test_new_values_functions_and_grids_do_not_compile_again(caplog):
    def run(radius, gamma, n, t):
        def state(eps, phi0):
            return oscred.reset(dist.WrappedCauchy(radius), eps, dist.Delta(phi0 + radius))

        return oscred.scan(models.Bistable(gamma), state, cells(n), t, rtol=gamma * 1e-8).z1

    first = run(0.9, 0.1, 3, 1.0)
    with jax.log_compiles():
        second = run(0.8, 0.2, 70, 0.0)
    assert "Compiling" not in caplog.text
    eps, phi0 = cells(70)["eps"][0], cells(70)["phi0"][0]
    assert_allclose(second[0, 0], (1 - eps) * 0.8 + eps * np.exp(1j * (phi0 + 0.8)))
    assert_array_equal(run(0.9, 0.1, 3, 1.0), first)


def test_labels_wait_for_the_manifold_and_not_only_for_a_small_coherence(found):
    def clusters(eps):
        return oscred.reset(dist.Delta(0.0), eps, dist.Delta(np.pi))

    def until(t):
        return oscred.scan(models.Bistable(), clusters, {"eps": [0.5]}, t, attractors=found)

    with pytest.warns(RuntimeWarning, match="still off the Ott–Antonsen manifold"):
        early, late = until(5), until(40)
    assert early.coherence[0] < 1e-12
    assert (early.labels[0], late.labels[0]) == (-1, 0)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"axes": {"eps": [], "phi0": [0]}}, "eps.*empty"),
        ({"axes": {"eps": [np.nan], "phi0": [0]}}, "eps.*finite"),
        ({"axes": {"eps": [[0]], "phi0": [0]}}, "eps.*1-D"),
        ({"axes": {"eps": [0], "phi": [0]}}, "'phi', which neither"),
        ({"axes": {"eps": [0]}}, "no entry.*phi0"),
        ({"axes": {}}, "axes"),
        ({"axes": [{"eps": 0, "phi0": 0}, {"eps": 0}]}, "same names"),
        ({"axes": cells(20_000)}, "400,000,000 points"),
        ({"t_final": -1.0}, "t_final"),
        ({"attractors": [0.5]}, "attractors"),
    ],
)
def test_bad_arguments(arguments, named):
    with pytest.raises((ValueError, TypeError), match=named):
        oscred.scan(models.Bistable(), pulse, **{"axes": cells(2), "t_final": 1.0} | arguments)


def test_no_point_of_a_large_scan_slips_past_the_control_of_errors():
    """At a few of these points, DOP853's usual estimate vanishes in a step that is far too long."""
    centers = (np.arange(256) + 0.5) / 256
    axes = {"tau": 0.1 + 1.9 * centers, "eta": 2 + 4 * centers}

    def model(tau, eta):
        return models.SynapticQIF(eta, tau=tau)

    rest = models.QIF.state(known.SYNAPSE_RATE, known.SYNAPSE_VOLTAGE)
    loose, tight = (oscred.scan(model, rest, axes, 10.0, rtol=rtol).z1 for rtol in (1e-8, 1e-12))
    assert np.abs(loose - tight).max() < 1e-7


def test_jacfwd_of_an_eager_scan_is_its_own_gradient():
    def scan(eps, **options):
        return oscred.scan(models.Bistable(), pulse, {"eps": eps, "phi0": [2.0]}, 2.0, **options)

    eps = np.array([0.1, 0.3])
    slopes = jax.jacfwd(lambda x: scan(x, adjoint=diffrax.ForwardMode()).coherence.sum())(eps)
    assert_allclose(slopes, scan(eps, gradient=True).gradient["eps"][:, 0], rtol=1e-7)
