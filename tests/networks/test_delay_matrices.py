"""A matrix of delays, against SciPy and differences."""

import delayed_networks as exact
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose

import oscred
from oscred import distributions as dist
from oscred import models

RNG = np.random.default_rng(5)
WEIGHTS = RNG.uniform(0.3, 1.2, (4, 4)) * ~np.eye(4, k=1, dtype=bool)
DELAYS = 0.1 * np.array([[0, 3, 7, 2], [5, 0, 9, 1], [7, 4, 6, 0], [2, 8, 3, 0]])
OMEGA, EPS = np.array([1.0, 1.5, 0.5, -0.4]), np.array([0.5, 0.0, 0.9, 0.2])
Z = np.array([0.8, 0.5j, -0.3, 0.6 - 0.6j])
NETWORK = models.KuramotoNetwork(WEIGHTS, 0.0, 0.1, OMEGA, delays=DELAYS)


def after_reset(eps=EPS):
    return oscred.reset(dist.WrappedCauchy(Z), eps, dist.Delta(2.0))


def test_the_network_of_eighty():
    i, j = np.indices((80, 80))
    weights, delays = (1 + np.cos(i * j)) / 40 * (i != j), 0.1 + 0.01 * ((7 * i + 3 * j) % 140)
    model = models.KuramotoNetwork(weights, 0.0, 0.1, 2 + 0.3 * np.sin(i[:, 0]), delays=delays)
    z1 = oscred.simulate(model, dist.WrappedCauchy(0.6 * np.exp(0.02j * j[0])), [0, 10]).moment(1)
    assert abs(z1[-1].mean() - (-0.361423704 - 0.830903269j)) < 5e-9
    assert abs(z1[-1, 17] - (-0.492440096 - 0.791785818j)) < 5e-9


@pytest.mark.parametrize("eps", [EPS, 0 * EPS], ids=["jump", "kink"])
def test_zeros_and_unconnected_pairs_after_a_reset(eps):
    truth = exact.kuramoto(WEIGHTS, DELAYS, OMEGA, 0.1, Z, eps, 2.0, 0.1, 3.0)
    run = oscred.simulate(NETWORK, after_reset(eps), [0, 0.45, 3])
    assert_allclose(run.moment(1)[-1], truth, atol=2e-8)
    halfway = oscred.simulate(NETWORK, after_reset(eps), [0, 0.2, 0.45]).final
    assert_allclose(oscred.simulate(NETWORK, halfway, [0.45, 3]).moment(1)[-1], truth, atol=2e-8)


@pytest.mark.slow
@pytest.mark.parametrize("zero", [0.0, np.zeros((3, 3))], ids=["single", "matrix"])
def test_a_delay_of_zero_survives_a_step_that_overflows(zero):
    def rates(**delays):
        model = models.QIFNetwork([[8, 7, 0], [7, 6, 0], [1, 0, 0]], **delays)
        model = model.with_stimulus(current=[1, 0, 0] * models.Pulse(0, 2, -6.0))
        return oscred.simulate(model, model.state([1, 1, 0.08], -0.2), [0, 40], dt0=30.0).rate[-1]

    assert_allclose(rates(delays=zero), rates(), atol=1e-8)


@pytest.mark.slow
def test_a_sparse_network_reads_a_given_past():
    def past(t):
        return Z * jnp.exp(0.3 * t + 1j * OMEGA * t)

    model = models.KuramotoNetwork(scipy.sparse.csr_array(WEIGHTS), 0.0, 0.1, OMEGA, delays=DELAYS)
    state = oscred.with_history(after_reset(), lambda t: dist.WrappedCauchy(past(t)))
    truth = exact.kuramoto(WEIGHTS, DELAYS, OMEGA, 0.1, Z, EPS, 2.0, 0.1, 2.0, past)
    assert_allclose(oscred.simulate(model, state, [0, 2]).moment(1)[-1], truth, atol=2e-8)


@pytest.mark.slow
def test_delayed_rates_and_auxiliary_variables_beside_a_single_delay():
    def inputs(t, z, p, x):
        drive = (WEIGHTS * (z.delayed("matrix").rate + x.delayed("matrix")["s"])).sum(axis=1)
        return drive - z.delayed("one").rate, 0.0, {"s": z.rate - x["s"], "other": -x["other"]}

    params, memory = {"matrix": DELAYS, "one": 0.3}, {"s": np.zeros(4), "other": np.ones(3)}
    model = models.Neurons(inputs, 1.0, params, populations=4, auxiliary=memory)
    rate, voltage = abs(Z), OMEGA - 1

    def rates(t, y, late):
        r, v, s = y.reshape(3, -1)
        drive = (WEIGHTS * (late[:4, :4] + late[:4, 4:])).sum(axis=1) - late[4, :4]
        return np.r_[1 / np.pi + 2 * r * v, v**2 + drive - (np.pi * r) ** 2, r - s]

    start, lags = np.r_[rate, voltage, 0 * rate], np.tile(np.vstack([DELAYS, [0.3] * 4]), 2)
    signal = lambda y: np.r_[y[:4], y[8:]]  # noqa: E731
    truth = exact.by_steps(rates, start, signal, lambda t: signal(start), lags, 0.1, 2.0)
    run = oscred.simulate(model, model.state(rate, voltage), [0, 2])
    assert_allclose(np.r_[run.rate[-1], run.auxiliary["s"][-1]], signal(truth), atol=2e-8)


@pytest.mark.slow
def test_a_conduction_speed_is_scanned_and_differentiated_through_jumps():
    def model(speed):
        return models.KuramotoNetwork(WEIGHTS, 0.0, 0.1, OMEGA, delays=DELAYS / speed)

    def truth(unit):
        return exact.kuramoto(WEIGHTS, DELAYS * unit / 0.1, OMEGA, 0.1, Z, EPS, 2.0, unit, 2.0)

    # At the speed 1.02 the end is no breakpoint, so that central differences are of second order.
    axes = {"speed": [1.0, 10.0, 1.0195, 1.0205]}
    values = oscred.scan(model, after_reset(), axes, 2.0).z1
    assert_allclose(values[:2], [truth(0.1), truth(0.01)], atol=2e-8)
    slopes = oscred.scan(model, after_reset(), {"speed": [1.02]}, 2.0, gradient=True).z1_gradient
    assert_allclose(slopes["speed"][0], (values[3] - values[2]) / 1e-3, atol=2e-6)


@pytest.mark.slow
def test_the_gradient_by_all_weights_and_delays():
    def loss(weights, delays):
        model = NETWORK.replace(coupling=weights, delays=delays)
        return oscred.simulate(model, after_reset(), [0, 1.53]).moment(1)[-1].sum().imag

    delays = DELAYS + 0.05
    by_weights, by_delays = jax.grad(loss, (0, 1))(WEIGHTS, delays)
    for one, other in RNG.normal(size=(2, 2, 4, 4)) * np.eye(2)[:, :, None, None]:
        ahead, behind = (loss(WEIGHTS + h * one, delays + h * other) for h in (2e-4, -2e-4))
        slope = (by_weights * one + by_delays * other).sum()
        assert_allclose(slope, (ahead - behind) / 4e-4, atol=2e-5)


@pytest.mark.slow
def test_a_locked_state_solves_its_equation_and_labels_runs():
    weights, delays = np.array([[1.0, 0.8], [0.6, 1.2]]), np.array([[0.0, 0.6], [0.3, 0.1]])
    model = models.KuramotoNetwork(weights, 0.0, 0.1, [1.0, 1.2], delays=delays)
    [locked] = oscred.find_attractors(model, starts=8)
    z, frequency = np.asarray(locked.orbit[0]), float(locked.frequency)
    h = weights * np.exp(-1j * frequency * delays) @ z / 2
    assert abs(h + (1j * (model.omega - frequency) - 0.1) * z - h.conj() * z**2).max() < 1e-8

    def pulse(eps):
        return oscred.reset(locked.state, jnp.array([eps, 0]), dist.Delta(2.0))

    assert oscred.basin_map(model, pulse, {"eps": [0, 0.7]}, attractors=[locked]).labels.max() == 0


def sparse_network(count):
    generator = np.random.default_rng(1)
    weights = sum(np.roll(np.eye(count), k, 1) for k in (1, 5, -11, 17))
    weights *= generator.uniform(0.2, 0.6, weights.shape)
    delays, omega = 0.1 * generator.integers(0, 5, weights.shape), generator.normal(1, 0.1, count)
    model = models.KuramotoNetwork(scipy.sparse.csr_array(weights), 0.0, 0.1, omega, delays=delays)
    return model, weights, delays, omega


@pytest.mark.slow
def test_a_locked_state_without_a_dense_jacobian_has_the_root_of_its_characteristic_equation():
    model, weights, delays, omega = sparse_network(36)
    [locked] = oscred.find_attractors(model, starts=2)
    z, frequency = np.asarray(locked.orbit[0]), float(locked.frequency)
    h = weights * np.exp(-1j * frequency * delays) @ z / 2
    assert abs(h + (1j * (omega - frequency) - 0.1) * z - h.conj() * z**2).max() < 1e-8

    own, root = np.diag(1j * (omega - frequency) - 0.1 - 2 * h.conj() * z), 0.0
    for _ in range(40):  # for a change of z and its conjugate that go as exp(root·t)
        A, B = (weights / 2 * np.exp(-(root + s * 1j * frequency) * delays) for s in (1, -1))
        matrix = np.block(
            [[A + own, -B * z[:, None] ** 2], [-A * z.conj()[:, None] ** 2, B + own.conj()]]
        )
        root = np.sort(np.linalg.eigvals(matrix))[-2]  # the last is that of turning all phases
    assert_allclose(locked.exponent, root.real, atol=1e-8)


def test_what_needs_a_dense_jacobian_is_refused_at_once():
    model = sparse_network(300)[0]
    with pytest.raises(ValueError, match=r"An edge state needs a dense Jacobian.* has 10200"):
        oscred.edge_state(model)
    with pytest.raises(ValueError, match="The gradient of an attractor needs"):
        jax.grad(lambda gamma: oscred.find_attractors(model.replace(gamma=gamma))[0].frequency)(0.1)
    with pytest.raises(ValueError, match="at most 600"):
        oscred.bifurcations(lambda gamma: model.replace(gamma=gamma), {"gamma": (0.1, 0.2)})


@pytest.mark.slow
def test_a_history_grows_to_hold_a_step_for_every_delay():
    delays = RNG.uniform(0.2, 1, (4, 4))
    model = NETWORK.replace(delays=delays)
    with pytest.warns(RuntimeWarning, match="past_steps"):
        assert oscred.simulate(model, after_reset(), [0, 3], past_steps=16).status != 0
    roomy = oscred.simulate(model, after_reset(), [0, 3], past_steps=2048, rtol=1e-12)
    assert_allclose(
        oscred.simulate(model, after_reset(), [0, 3]).moment(1), roomy.moment(1), atol=2e-8
    )


@pytest.mark.parametrize(
    ("delays", "message"),
    [
        (DELAYS - 0.1 * np.eye(4), "got -0.1 at index 0, 0"),
        (np.where(DELAYS > 0.85, np.nan, DELAYS), "got nan at index 1, 2"),
        (DELAYS[:3], r"of shape \(4, 4\), got \(3, 4\)"),
    ],
)
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_bad_delays_are_refused_with_their_place(form, delays, message):
    with pytest.raises(ValueError, match=message):
        models.KuramotoNetwork(form(WEIGHTS + 1), delays=delays)


def test_delays_must_broadcast_against_what_they_read():
    with pytest.raises(ValueError, match="that of the 4 populations"):
        oscred.Model(
            lambda t, z, p: (0.0, z.delayed("lag")[1]), np.ones(4), params={"lag": np.ones(3)}
        )

    def forces(t, z, p, x):
        return 0.0, x.delayed("lag")["s"].sum(), {"s": x["s"]}

    with pytest.raises(ValueError, match=r"does not broadcast against that of x\['s'\]"):
        oscred.Model(forces, np.ones(4), params={"lag": DELAYS}, auxiliary={"s": np.ones(3)})


@pytest.mark.slow
def test_the_gradient_by_a_start_that_has_rested_with_delays_of_zero():
    def loss(scale):
        return (
            oscred.simulate(NETWORK, dist.WrappedCauchy(scale * Z), [0, 1.5]).moment(1)[-1, 0].real
        )

    ahead, behind = (
        exact.kuramoto(WEIGHTS, DELAYS, OMEGA, 0.1, scale * Z, 0 * EPS, 0.0, 0.1, 1.5)[0].real
        for scale in (0.9001, 0.8999)
    )
    assert_allclose(jax.grad(loss)(0.9), (ahead - behind) / 2e-4, atol=1e-7)


def test_a_derivative_by_delays_warns_of_a_jump_in_the_given_past():
    def past(t):
        return dist.WrappedCauchy(jnp.where(t < -0.25, 0.5, 1.0) * Z)

    def loss(delays):
        state = oscred.with_history(dist.WrappedCauchy(Z), past)
        return oscred.simulate(NETWORK.replace(delays=delays), state, [0, 1]).coherence[-1, 0]

    with pytest.raises(RuntimeWarning, match="misses any jumps"):  # the tests raise warnings
        jax.eval_shape(jax.grad(loss), DELAYS)
