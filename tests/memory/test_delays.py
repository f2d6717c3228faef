"""Runs with delays, against the method of steps."""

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

LATE = models.DelayedKuramoto()
SYNC = dist.WrappedCauchy(0.9)
STRUCK = oscred.reset(SYNC, 0.3, dist.Delta(2.0))


def kuramoto(tau=1.0, start=0.9, eps=0.3, gamma=0.1):
    def equations(t, now, late):
        return steps.oscillators(3.0, 1.25 * late.z, gamma), 0.0

    return steps.Steps(equations, steps.view([start]), [tau]).reset(eps, np.exp(2j))


def z_at(truth, *ts):
    return np.array([truth.run(t).now.z[0] for t in ts])


@pytest.mark.parametrize("tau", [0.0, 0.004, 0.05, 0.3, 1.0])
def test_just_after_a_reset_that_leaves_the_past(tau):
    ts = [0, 1e-3, 0.3, 1, 1 + 1e-3, 2.5]
    run = oscred.simulate(LATE.replace(tau=tau), STRUCK, ts)
    assert_allclose(run.moment(1), z_at(kuramoto(tau), *ts), atol=1e-8)


def test_a_tiny_delay_changes_the_run_in_proportion():
    z = [
        oscred.simulate(LATE.replace(tau=x), STRUCK, [0, 5]).moment(1)[-1]
        for x in (0, 1e-14, 1e-6, 1e-4)
    ]
    assert abs(z[1] - z[0]) < 1e-9
    assert_allclose(100 * (z[2] - z[0]), z[3] - z[0], rtol=0.01)


def test_a_run_in_pieces_equals_the_whole_and_keeps_its_size():
    state, sizes = STRUCK, set()
    for t in np.arange(12) * 0.25:
        state = oscred.simulate(LATE, state, [t, t + 0.25]).final
        sizes.add(sum(leaf.size for leaf in jax.tree.leaves(state)))
    assert_allclose(state.moment(1), z_at(kuramoto(), 3), atol=1e-8)
    long = oscred.simulate(LATE, state, [0, 3000]).final  # the ring goes round many times
    assert sizes == {sum(leaf.size for leaf in jax.tree.leaves(long))}
    assert min(abs(long.coherence - r) for r in (known.SLOW_R, known.FAST_R)) < 1e-8


def test_a_pulse_train_leaves_the_past():
    state = oscred.pulse_train(LATE, SYNC, 0.3, [2.0, 1.0], 0.4)
    truth = kuramoto().run(0.4).reset(0.3, np.exp(1j))
    assert_allclose(oscred.simulate(LATE, state, [0, 2]).moment(1)[-1], z_at(truth, 2.4), atol=1e-8)


def test_a_scan_of_the_delay_with_its_gradient():
    def exact(tau):
        return abs(z_at(kuramoto(tau), 2.35)[0])

    def model(tau):
        return models.DelayedKuramoto(tau=tau)

    scan = oscred.scan(model, STRUCK, {"tau": [0.0, 1e-9, 0.02, 0.5, 1.0]}, 2.35, gradient=True)
    slopes = [central_difference(exact, tau, 1e-4) for tau in (0.02, 0.5, 1.0)]
    assert_allclose(scan.coherence[2:], [*map(exact, (0.02, 0.5, 1.0))], atol=1e-8)
    assert_allclose(scan.gradient["tau"][2:], slopes, atol=2e-6)
    near = [oscred.simulate(model(tau), STRUCK, [0, 2.35]).coherence[-1] for tau in (0, 1e-4, 2e-4)]
    assert_allclose(scan.gradient["tau"][:2], np.dot(near, [-3, 4, -1]) / 2e-4, atol=1e-5)


@pytest.mark.slow
def test_jax_grad_where_the_state_rests_and_where_a_pulse_meets_a_breakpoint():
    def forces(t, z, p):
        return 3.0, 1.25 * z.delayed("tau")[1] + models.Pulse(p["start"], 0.2, p["height"])(t)

    def real_part(p):
        model = oscred.Model(forces, 0.1, params={k: p[k] for k in ("tau", "start", "height")})
        state = oscred.reset(dist.WrappedCauchy(p["z"]), p["eps"], dist.Delta(2.0))
        return oscred.simulate(model, state, [0, 0.5, 7.3], rtol=1e-12).moment(1)[-1].real

    gradient = jax.jit(jax.grad(real_part))
    at_rest = {"tau": 3.0, "start": 20.0, "height": 0.0, "z": 0.0, "eps": 0.0}
    coinciding = {"tau": 1.0, "start": 1.0, "height": 0.5, "z": 0.9, "eps": 0.3}
    for point, names in [(at_rest, ["z"]), (coinciding, ["tau", "start", "eps"])]:
        for name in names:
            slope = central_difference(
                lambda x, k=name, p=point: real_part(p | {k: x}), point[name], 1e-6
            )
            assert_allclose(gradient(point)[name], slope, atol=2e-5, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "atol"),
    [
        ({"method": oscred.FourVariables()}, 1e-8),
        ({"method": oscred.Hierarchy(200, oscred.GaussianNoise(0.0))}, 1e-7),
        ({"method": oscred.Ensemble(40_000, 0)}, 0.02),
        ({"solver": diffrax.Kvaerno5()}, 1e-7),
    ],
    ids=["four variables", "hierarchy", "ensemble", "stiff solver"],
)
def test_other_descriptions_and_solvers(options, atol):
    run = oscred.simulate(LATE, STRUCK, [0, 1.5, 2.5], **options)
    assert_allclose(run.moment(1), z_at(kuramoto(), 0, 1.5, 2.5), atol=atol)


def test_neurons_with_delayed_rates_and_variables_and_a_given_past():
    def inputs(t, z, p, x):
        return 1 - 2 * x.delayed("far")["s"], 0.0, {"s": z.delayed("near").rate - x["s"]}

    def equations(t, now, near, far):
        return steps.neurons(1 - 2 * far.x, 0.0, 0.3), near.rate[0] - now.x

    def past(t):
        return oscred.with_auxiliary(dist.WrappedCauchy(0.4 * jnp.exp(1j * t)), s=0.2 + jnp.sin(t))

    cells = models.Neurons(inputs, 0.3, {"near": 0.3, "far": 0.8}, auxiliary={"s": 0.0})
    state = oscred.reset(oscred.with_history(past(0.0), past), 0.3, dist.Delta(2.0))
    run = oscred.simulate(cells, state, [5, 9])  # the past counts from the start
    truth = steps.Steps(
        equations,
        steps.view([0.4], x=0.2),
        [0.3, 0.8],
        lambda t: steps.view([0.4 * np.exp(1j * t)], x=0.2 + np.sin(t)),
    )
    end = truth.reset(0.3, np.exp(2j)).run(4).now
    assert_allclose([run.rate[-1], run.auxiliary["s"][-1]], [end.rate[0], end.x], atol=1e-8)


@pytest.mark.slow
def test_a_long_delay_gets_the_room_that_it_needs():
    def model(tau):
        return models.DelayedKuramoto(tau=tau)

    scan = oscred.scan(model, STRUCK, {"tau": [1.0, 60.0]}, 70.0)
    assert_allclose(scan.z1[1], z_at(kuramoto(60.0), 70), atol=1e-7)
    with pytest.warns(RuntimeWarning, match="raise `past_steps`"):
        cramped = oscred.scan(model, STRUCK, {"tau": [1.0, 60.0]}, 70.0, past_steps=256)
    assert cramped.status.tolist() == [oscred.Status.OK, oscred.Status.PAST_FULL]


def test_a_traced_negative_delay_fails_its_point():
    with pytest.warns(RuntimeWarning, match="it is a delay, got -1"):
        scan = oscred.scan(lambda tau: LATE.replace(tau=tau), STRUCK, {"tau": [-1.0, 1.0]}, 2.0)
    assert scan.status.tolist() == [oscred.Status.INVALID_INPUT, oscred.Status.OK]


def delaying(name, order=1, **params):
    return oscred.Model(lambda t, z, p: (0.0, z.delayed(name)[order]), 0.1, order, params)


def go_on(model=LATE, index=-1):
    state = oscred.simulate(LATE, STRUCK, [0, 1, 100]).state(index)
    return oscred.simulate(model, state, [0, 1])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: delaying("lag", tau=1.0), "got 'lag'.* has tau"),
        (lambda: delaying(1.0), "name of a parameter"),
        (lambda: delaying("tau", tau=[1.0, 2.0]), "a real number, or an array of them"),
        (lambda: delaying("tau", tau=-1.0), "non-negative"),
        (lambda: LATE.replace(tau=-1e-9), "non-negative"),
        (lambda: go_on(index=1), "only of its last state"),
        (lambda: go_on(LATE.replace(tau=90.0)), "at most the length of the past"),
        (lambda: go_on(delaying("tau", order=2, tau=1.0)), r"past of z\[1\], but .* z\[2\]"),
        (lambda: oscred.with_history(SYNC, lambda t: 0.9), "must be a Distribution"),
        (lambda: oscred.with_history((SYNC, SYNC), SYNC), "each of the 2"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        call()
