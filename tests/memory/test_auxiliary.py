"""Auxiliary variables: how they travel with a state, and that their units do not matter."""

import functools

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import references as known
import steps
from numpy.testing import assert_allclose
from oracles import central_difference

import oscred
from oscred import distributions as dist
from oscred import models

ARRAY = models.LoadedJosephson(gamma=0.05)
START = dist.WrappedCauchy(0.5)


def loaded(q=0.0, gamma=0.05):
    def equations(t, now):
        charge, current = now.x
        omega = 1.5 - current
        rates = current, omega - now.z[0].imag - current - charge
        return steps.oscillators(omega, 0.5, gamma), rates

    return steps.Steps(equations, steps.view([0.5], x=[q, 0.0]))


def assert_ends_like(state, truth, atol=1e-8):
    got = [state.moment(1), state.auxiliary["q"], state.auxiliary["i"]]
    assert_allclose(got, np.append(truth.now.z, truth.now.x), atol=atol)


def test_a_run_that_is_cut_and_reset_carries_them():
    run = oscred.simulate(ARRAY, oscred.with_auxiliary(START, q=0.3), [0, 1, 3])
    assert run.auxiliary["q"].shape == (3,) and run.auxiliary["q"][0] == 0.3
    assert_ends_like(run.state(1), loaded(0.3).run(1))
    assert_ends_like(oscred.simulate(ARRAY, run.state(1), [1, 5]).final, loaded(0.3).run(5))
    # What the target of a reset carries does not count.
    after = oscred.reset(run.final, 0.2, oscred.with_auxiliary(dist.Delta(1.0), q=9.0))
    truth = loaded(0.3).run(3).reset(0.2, np.exp(1j)).run(5)
    assert_ends_like(oscred.simulate(ARRAY, after, [3, 5]).final, truth)


def test_every_change_of_the_phases_keeps_them():
    state = oscred.with_auxiliary(START, q=0.3)
    changed = [
        state.rotate(1.0).rotate(2.0),
        state.truncate(4),
        oscred.shift(state, jnp.sin, 0.1, order=8),
        oscred.coordinated_reset(state, 0.1, [0.0, 1.0]),
        dist.Mixture([0.5, 0.5], [dist.Uniform(), state]),
    ]
    assert all(each.auxiliary == {"q": 0.3} for each in changed)
    assert state.z == 0.5 and repr(state) == "WrappedCauchy(z=0.5+0j) with q=0.3"
    assert jax.tree.structure(oscred.without_memory(state)) == jax.tree.structure(START)


def test_a_pulse_train_carries_them():
    state = oscred.pulse_train(ARRAY, oscred.with_auxiliary(START, q=0.3), 0.2, [1, 2, 3], 0.7)
    truth = loaded(0.3).reset(0.2, np.exp(1j)).run(0.7).reset(0.2, np.exp(2j)).run(1.4)
    assert_ends_like(state, truth.reset(0.2, np.exp(3j)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "atol"),
    [
        (oscred.OttAntonsen(), 1e-8),
        (oscred.TwoVariables(), 1e-8),
        (oscred.BetaHierarchy(4, 0.5), 1e-8),
        (oscred.Hierarchy(96, oscred.GaussianNoise(0.0)), 1e-7),
        (oscred.WatanabeStrogatz(), 1e-8),
        (oscred.Ensemble(40_000, 0), 0.015),
    ],
    ids=lambda x: type(x).__name__,
)
def test_every_description(method, atol):
    gamma = 0.0 if isinstance(method, oscred.WatanabeStrogatz) else 0.05
    run = oscred.simulate(ARRAY.replace(gamma=gamma), START, [0, 3], method=method)
    assert_ends_like(run.final, loaded(gamma=gamma).run(3), atol)


def test_starting_values_are_scanned_and_differentiated():
    def state(q):
        return oscred.with_auxiliary(START, q=q)

    scan = oscred.scan(ARRAY, state, {"q": [0.0, 0.3]}, 3.0, gradient=True)
    assert_allclose(scan.auxiliary["i"][1], loaded(0.3).run(3).now.x[1], atol=1e-8)
    slope = central_difference(lambda q: abs(loaded(q).run(3).now.z[0]), 0.3, 1e-4)
    assert_allclose(scan.gradient["q"][1], slope, atol=1e-7)


@pytest.mark.slow
def test_jax_grad_of_a_variable():
    def charge(q):
        return oscred.simulate(ARRAY, oscred.with_auxiliary(START, q=q), [0, 3]).auxiliary["q"][-1]

    slope = central_difference(lambda q: loaded(q).run(3).now.x[0], 0.3, 1e-4)
    assert_allclose(jax.grad(charge)(0.3), slope, atol=1e-7)


def filtered(size=1.0, time=0.5):
    """Two populations that hear each other through a matrix of complex filters."""

    def forces(t, z, p, x):
        heard = x["w"] / p["size"]
        rate = (p["size"] * z[1][None, :] - x["w"]) / p["time"]
        return jnp.array([1.0, 1.2]), 0.3 * heard.sum(axis=1), {"w": rate}

    auxiliary = {"w": np.zeros((2, 2), complex)}
    params = {"size": size, "time": time}
    return oscred.Model(forces, 0.1, params=params, populations=2, auxiliary=auxiliary)


@pytest.mark.parametrize("size", [1e-12, 1.0, 1e12])
def test_complex_arrays_of_any_size_shared_by_populations(size):
    def equations(t, now):
        forces = steps.oscillators(np.array([1.0, 1.2]), 0.3 * now.x.sum(axis=1), 0.1)
        return forces, (now.z[None, :] - now.x) / 0.5

    model = filtered(size)
    first, _ = oscred.simulate(model, (START, dist.WrappedCauchy(0.2j)), [0, 2]).final
    run = oscred.simulate(model, (first, dist.WrappedCauchy(0.7)), [2, 6])  # one still has them
    truth = steps.Steps(equations, steps.view([[0.5], [0.2j]], x=np.zeros((2, 2), complex))).run(2)
    truth.now.kernels[1] = 0.7
    assert model.symmetric
    assert_allclose(run.moment(1)[-1], truth.run(6).now.z, atol=1e-8)
    assert_allclose(run.auxiliary["w"][-1] / size, truth.now.x, atol=1e-8)


def test_a_variable_that_follows_the_second_moment_turns_twice_as_fast():
    def forces(t, z, p, x):
        return 1.0, 0.5 * z[1] + 0.1 * x["w"] * jnp.conj(z[1]), {"w": z[2] - x["w"]}

    model = oscred.Model(forces, 0.1, order=2, auxiliary={"w": 0j})
    [rotating] = oscred.find_attractors(model)
    [z], [w], frequency = rotating.orbit, rotating.auxiliary["w"], rotating.frequency
    h = 0.5 * z + 0.1 * w * np.conj(z)
    assert rotating.kind == "rotating"
    assert_allclose(w, z**2 / (1 + 2j * frequency), atol=1e-9)
    assert_allclose(h + (1j - 0.1) * z - np.conj(h) * z**2, 1j * frequency * z, atol=1e-9)


@pytest.mark.slow
def test_a_stiff_variable_works_or_names_a_solver_that_does():
    model, rest = models.SynapticQIF(tau=1e-4), models.QIF.state(0.2, 0.0)
    instant = oscred.simulate(models.QIF(4.0, 0.3, -21.0), rest, [0, 5]).rate[-1]
    rate = oscred.simulate(model, rest, [0, 5]).rate[-1]
    assert 1e-7 < abs(rate - instant) < 1e-3
    with pytest.warns(RuntimeWarning, match=r"diffrax\.Kvaerno5\(\)"):
        assert oscred.simulate(model, rest, [0, 1000]).status == oscred.Status.MAX_STEPS
    stiff = oscred.simulate(model, rest, [0, 5, 1000], solver=diffrax.Kvaerno5())
    assert_allclose(stiff.rate[1:], [rate, known.SYNAPSE_RATE], atol=1e-7)


def with_rates(rates, **auxiliary):
    return oscred.Model(lambda t, z, p, x: (1.0, z[1], rates(x)), 0.1, auxiliary=auxiliary)


def run_from(state, model=ARRAY, **options):
    return oscred.simulate(model, state, [0, 1], **options)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: with_rates(lambda x: {"a": 0.0}, a=0, b=0), "'b' is missing"),
        (lambda: with_rates(lambda x: {"a": 0.0, "c": 0.0}, a=0), "rate for 'c'"),
        (lambda: with_rates(lambda x: {"a": 0.0}, a=[0, 0]), r"shape .* \(2,\); got \(\)"),
        (lambda: with_rates(lambda x: {"a": 1j}, a=0), "'a' is real"),
        (lambda: with_rates(lambda x: {"a": x["b"]}, a=0), r"x\['b'\], but .* has a"),
        (lambda: with_rates(lambda x: 0.0, a=0), "must be a dict"),
        (lambda: with_rates(dict, a=np.nan), "must be finite"),
        (lambda: oscred.Model(lambda t, z, p: (0, 0), 0.1, auxiliary={"a": 0}), "params, x"),
        (lambda: oscred.Model(lambda t, z, p, x: (0, 0), 0.1, auxiliary={"a": 0}), "h, rates"),
        (lambda: oscred.Model(lambda t, z, p, x: (0, 0, {}), 0.1), "has no `auxiliary`"),
        (lambda: run_from(oscred.with_auxiliary(START, s=1.0)), "'s', but the model has i, q"),
        (lambda: run_from(run_from(START).final, models.Josephson()), "without_memory"),
        (lambda: run_from(oscred.with_auxiliary(START, q=[1, 2])), "must have the shape"),
        (lambda: run_from(oscred.with_auxiliary(START, q=1j)), "'q' is real"),
        (lambda: oscred.with_auxiliary(START, q=np.inf), "must be finite"),
        (
            lambda: run_from([oscred.with_auxiliary(START, w=w) for w in (1, 2)], filtered()),
            "the same in all the states",
        ),
        (
            lambda: run_from(
                START, models.SynapticQIF(tau=1e-3), method=oscred.Ensemble(9, 0, dt=0.1)
            ),
            "time constant of the auxiliary variable 's'",
        ),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        call()


def test_forces_under_a_decorator_that_changes_their_signature():
    def forces(t, z, p, gain):
        return 0.0, gain * z[1]

    wrapped = functools.wraps(forces)(lambda t, z, p: forces(t, z, p, 0.5))
    assert oscred.Model(wrapped, 0.1).symmetric
