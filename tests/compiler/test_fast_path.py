"""The fast path can be turned off, gives what the plain one gives, and is tried on a new JAX."""

import os
import subprocess
import sys
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import cells, pulse
from references import R

import oscred
from oscred import distributions as dist
from oscred import models
from oscred._compiler.kernel import _primitive

BISTABLE = models.Bistable()
NEURONS = models.QIF(current=models.Pulse(0.5, 0.2, 3.0))


def half(eps, phi0):
    return oscred.reset(dist.WrappedCauchy(R), eps, dist.HalfUniform(phi0))


def final(eps):
    return oscred.simulate(BISTABLE, pulse(eps, 1.0), [0, 1]).coherence[-1]


def lowered():
    return jax.jit(lambda eps: final(eps)).lower(0.1).as_text()


def test_off_means_no_kernel():
    with oscred.fast_path(False):
        plain = lowered()
        with oscred.fast_path(True):
            fast = lowered()
    assert "oscred_kernel" in fast and "custom_call" not in plain


def paths_of(call):
    with oscred.record_paths() as paths:
        call()
    return [str(path) for path in paths]


def test_a_user_can_ask_which_path_ran_and_why():
    def scan(model=BISTABLE, **options):
        return paths_of(lambda: oscred.scan(model, pulse, cells(2), 0.1, **options))

    [first], [again] = scan(), scan()
    assert first == again and first.startswith("each point: a kernel with ")
    with oscred.fast_path(False):
        assert scan() == ["the solver: no kernel, because the fast path is turned off"]
    spectral = oscred.Model(lambda t, z, p: (0.0, jnp.fft.fft(jnp.stack([z[1], 1, 0]))[1]), 0.1)
    assert scan(spectral) == [
        f"{part}: no kernel, because it uses the operation `fft`"
        for part in ("each point", "the solver")
    ]
    assert "an ensemble is too large" in scan(method=oscred.Ensemble(10, 0))[-1]
    assert "differentiates it" in paths_of(lambda: jax.jit(jax.grad(final)).lower(0.1))[-1]


TIMES = np.linspace(0, 1, 3000)
KINDS = {
    "a long table": lambda: BISTABLE.with_stimulus(h=models.Waveform(TIMES, np.sin(9 * TIMES))),
    "common noise": lambda: BISTABLE.with_noise(jax.random.key(3), omega=0.2, h=0.1),
    "a synapse": models.SynapticQIF,
    "three populations": lambda: models.KuramotoNetwork(np.arange(9.0).reshape(3, 3) / 9),
    "a delay": lambda: models.DelayedKuramoto(tau=0.3),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_small_model_is_one_kernel_and_agrees_with_the_plain_path(kind):
    model = KINDS[kind]()

    def state(eps):
        one = oscred.reset(dist.WrappedCauchy(0.5), eps, dist.WrappedCauchy(0.3j))
        return (one,) * model.populations if model.populations else one

    with oscred.record_paths() as paths:
        fast = oscred.scan(model, state, {"eps": [0.1, 0.6]}, 1.0).z1
    assert [path.is_kernel for path in paths] == [True]
    with oscred.fast_path(False):
        assert_allclose(fast, oscred.scan(model, state, {"eps": [0.1, 0.6]}, 1.0).z1, atol=1e-8)


def test_forces_that_print_still_do(capsys):
    def forces(t, z, p):
        jax.debug.callback(lambda t: print("called"), t)
        return 1.0, 0.0

    model = oscred.Model(forces, 0.0)
    capsys.readouterr()
    path = paths_of(lambda: oscred.simulate(model, dist.Delta(0.0), [0, 1]))[0]
    assert "side effects" in path and capsys.readouterr().out.count("called") >= 12


def test_the_former_argument_of_the_stepper_is_accepted():
    run = oscred.simulate(BISTABLE, pulse(0.1, 1.0), [0, 1], solver=oscred.DOP853(lanes_last=True))
    assert_allclose(run.coherence[-1], final(0.1), atol=1e-9)


def test_the_environment_turns_it_off():
    code = "from oscred._compiler import fast_path_is_on; assert not fast_path_is_on()"
    subprocess.run(
        [sys.executable, "-c", code], env=os.environ | {"OSCRED_FAST_PATH": "0"}, check=True
    )


@pytest.mark.parametrize(
    "compute",
    [
        lambda: oscred.scan(BISTABLE, half, cells(12), 5.0).z1,
        pytest.param(
            lambda: oscred.scan(BISTABLE, pulse, cells(3), 5.0, gradient=True).gradient["eps"],
            marks=pytest.mark.slow,
        ),
        pytest.param(
            lambda: oscred.basin_map(BISTABLE, pulse, cells(16)).labels, marks=pytest.mark.slow
        ),
        lambda: oscred.simulate(NEURONS, NEURONS.state(0.1, -1.0), [0, 1, 2]).rate,
    ],
    ids=["values", "gradients", "labels", "edges"],
)
def test_the_two_paths_agree(compute):
    with oscred.fast_path(False):
        plain = compute()
    assert_allclose(compute(), plain, atol=1e-8)


def test_every_thread_of_a_scan_keeps_to_the_plain_path(monkeypatch):
    monkeypatch.setattr("oscred.solve._integrate.in_kernel", None)
    with oscred.fast_path(False):
        assert np.isfinite(oscred.scan(BISTABLE, half, cells(24), 1.0).z1).all()


@pytest.fixture
def new_jax(monkeypatch):
    monkeypatch.setattr(jax, "__version__", "9.9.0")
    monkeypatch.setenv("OSCRED_CACHE", "off")
    monkeypatch.setattr(_primitive, "_faults", {})


def fresh_run(seed):
    """Its program is new, so no compiled code is found for it."""
    model = oscred.Model(lambda t, z, p: (1.0 + seed, 0.0), 0.0)
    z = oscred.simulate(model, dist.WrappedCauchy(0.5), [0, 1]).moment(1)[-1]
    assert_allclose(z, 0.5 * np.exp(1j * (1 + seed)), atol=1e-8)


def test_a_new_jax_that_passes_the_trial_keeps_the_fast_path(new_jax):
    fresh_run(0.1)
    assert _primitive._faults == {"cpu": None} and "oscred_kernel" in lowered()


@pytest.mark.parametrize(
    ("name", "broken", "fault"),
    [
        ("kernel._elementary._HALF_PI", (1.571, 0.0), "was off by"),
        ("kernel._cpu.handler", None, "raised TypeError"),
    ],
)
def test_a_new_jax_that_fails_the_trial_warns_once(new_jax, monkeypatch, name, broken, fault):
    monkeypatch.setattr(f"oscred._compiler.{name}", broken)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fresh_run(len(name) / 7)
        fresh_run(len(name) / 9)
    [warning] = [w for w in caught if w.category is RuntimeWarning]
    assert "jax 9.9.0" in str(warning.message) and fault in str(warning.message)
