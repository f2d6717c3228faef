import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import references as known
from numpy.testing import assert_allclose
from oracles import NODES, TAU, bistable, josephson, pulse, riccati

import oscred
from oscred import Status, models
from oscred import distributions as dist


@pytest.mark.parametrize("variant", ["A", "B"])
def test_josephson_table(variant):
    method = oscred.ThreeVariables(variant)
    run = oscred.simulate(models.Josephson(), dist.HalfUniform(0.0), [0, 5, 20, 50], method=method)
    assert_allclose(
        run.moment([1, 2])[1:], np.transpose([known.JOSEPHSON_Z1, known.JOSEPHSON_Z2]), atol=2e-8
    )
    assert_allclose([run.Q[0], run.y[0], run.s[0]], [(variant == "B") * 2j / np.pi, 1, 0])


@pytest.mark.parametrize("name", NODES)
def test_every_distribution_evolves_like_its_quadrature_nodes(name):
    state, w, z = NODES[name]
    expected = riccati(josephson(), w, z, [0, 4])[-1]
    final = oscred.simulate(models.Josephson(), state, [0, 4]).final
    n = np.array([1, 2, 5, 20])
    assert_allclose(final.moment(n), (expected ** n[:, None]) @ w, atol=1e-8)


def test_an_evolved_state_is_a_distribution():
    state, w, z = NODES["half"]
    nodes = riccati(josephson(gamma=0.2), w, z, [0, 4])[-1]
    run = oscred.simulate(models.Josephson(gamma=0.2), state, [0, 4])
    phases = np.linspace(0, TAU, 9)
    kernels = (1 - abs(nodes) ** 2) / abs(1 - np.outer(np.exp(-1j * phases), nodes)) ** 2 / TAU
    assert_allclose(run.density(phases)[-1], kernels @ w, atol=1e-8)
    assert_allclose(run.density(phases)[0], state.density(phases), atol=1e-12)
    drawn = run.final.sample(jax.random.key(1), 100_000)
    assert abs(np.exp(2j * drawn).mean() - w @ nodes**2) < 0.012


def test_reset_simulate_reset_simulate_is_exact():
    state, w, z = NODES["half"]
    for eps, phase in [(0.2, 1.0), (0.3, 4.0)]:
        state = oscred.simulate(
            models.Bistable(), oscred.reset(state, eps, dist.Delta(phase)), [0, 1.5]
        ).final
        w, z = np.append((1 - eps) * w, eps), np.append(z, np.exp(1j * phase))
        z = riccati(bistable(), w, z, [0, 1.5])[-1]
    assert_allclose(state.moment([1, 3]), [w @ z, w @ z**3], atol=1e-9)


def test_the_choice_of_description_is_automatic_and_can_be_forced():
    model, ts = models.Bistable(), [0, 1.5]
    automatic = oscred.simulate(model, pulse(0.3, 2.0), ts)
    forced = oscred.simulate(model, pulse(0.3, 2.0), ts, method=oscred.ThreeVariables())
    assert isinstance(automatic.method, oscred.Kernels)
    assert_allclose(automatic.moment(3), forced.moment(3), atol=1e-9)
    with pytest.raises(ValueError, match="ThreeVariables"):
        _ = automatic.Q
    with pytest.raises(ValueError, match="`method`"):
        oscred.simulate(model, dist.HalfUniform(0.0), ts, method=oscred.Kernels())


@pytest.mark.parametrize(
    "options",
    [
        {"solver": diffrax.Tsit5(), "stepsize_controller": diffrax.PIDController(1e-10, 1e-10)},
        {"solver": diffrax.Kvaerno5(), "rtol": 1e-10},
    ],
)
@pytest.mark.slow
def test_solvers_of_diffrax(options):
    run = oscred.simulate(models.Josephson(), dist.HalfUniform(0.0), [0, 5], **options)
    assert_allclose(run.moment(1)[-1], known.JOSEPHSON_Z1[0], atol=2e-8)


def test_the_default_solver_has_order_eight():
    exact = riccati(josephson(), [1], [0.5], [0, 8], rtol=3e-14, atol=1e-14)[-1, 0]
    errors = []
    for dt in (0.5, 0.25):
        options = {"stepsize_controller": diffrax.ConstantStepSize(), "dt0": dt}
        run = oscred.simulate(models.Josephson(), dist.WrappedCauchy(0.5), [0, 8], **options)
        errors.append(abs(run.moment(1)[-1] - exact))
    assert 7.5 < np.log2(errors[0] / errors[1]) < 9


def test_under_jit_bad_values_give_a_status_and_nan():
    @jax.jit
    @jax.vmap
    def runs(eps, radius, gamma, t):
        state = oscred.reset(dist.WrappedCauchy(radius), eps, dist.Delta(2.0))
        return oscred.simulate(models.Bistable(gamma), state, jnp.stack([0.0, t]))

    rows = np.tile([0.3, known.R, 0.1, 5.0], (7, 1))
    for row, (column, value) in enumerate([(0, 1.2), (0, np.nan), (1, 1.1), (2, -1), (3, -1)]):
        rows[row, column] = value
    rows[5, 3] = np.nan
    run = runs(*rows.T)
    assert run.status.tolist() == [Status.INVALID_INPUT] * 6 + [Status.OK]
    assert np.isnan(run.coherence[:6]).all()
    assert_allclose(run.coherence[6, -1], known.COHERENCE_AFTER_RESET, atol=1e-9)


def test_a_call_whose_inputs_are_all_constants_compiles():
    final = jax.jit(lambda: oscred.simulate(models.Bistable(), pulse(0.3, 2.0), [0, 5]).coherence)
    assert_allclose(final()[-1], known.COHERENCE_AFTER_RESET, atol=1e-9)


def test_running_out_of_steps_warns_and_keeps_the_earlier_times():
    with pytest.warns(RuntimeWarning, match="max_steps"):
        run = oscred.simulate(models.Josephson(), dist.Delta(0.0), [0, 1, 500], max_steps=50)
    assert run.status == Status.MAX_STEPS
    assert np.isnan(run.coherence).tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"ts": [0, 2, 1]}, "ts"),
        ({"ts": [0, np.nan]}, "ts"),
        ({"ts": []}, "ts"),
        ({"ts": 5.0}, "ts"),
        ({"state": 0.5}, "state"),
        ({"model": models.Bistable}, "model"),
        ({"method": "A"}, "method"),
        ({"rtol": 1e-20}, "rtol"),
        ({"tolerance": 1e-3}, "tolerance"),
        ({"solver": "Tsit5"}, "solver"),
        ({"stepsize_controller": diffrax.ConstantStepSize()}, "dt0"),
    ],
)
def test_bad_arguments(arguments, named):
    good = {"model": models.Bistable(), "state": dist.Uniform(), "ts": [0, 1]}
    with pytest.raises((ValueError, TypeError), match=named):
        oscred.simulate(**good | arguments)


def test_float32_has_defaults_it_can_reach_and_refuses_others():
    with jax.enable_x64(False):
        model, state = models.Josephson(), dist.HalfUniform(0.0)
        z1 = oscred.simulate(model, state, [0, 5, 20, 50]).moment(1)
        assert z1.dtype == np.complex64
        assert_allclose(z1[1:], known.JOSEPHSON_Z1, atol=5e-5)
        with pytest.raises(ValueError, match=r"rtol.*float32"):
            oscred.simulate(model, state, [0, 1], rtol=1e-10)
