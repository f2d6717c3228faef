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
from oracles import R, cells, pulse

import oscred
from oscred import distributions as dist
from oscred import models
from oscred._compiler import fast_path_passes

BISTABLE = models.Bistable()
NEURONS = models.QIF(current=models.Pulse(0.5, 0.2, 3.0))


def half(eps, phi0):
    return oscred.reset(dist.WrappedCauchy(R), eps, dist.HalfUniform(phi0))


def final(eps):
    return oscred.simulate(BISTABLE, pulse(eps, 1.0), [0, 1]).coherence[-1]


def lowered():
    return jax.jit(lambda eps: final(eps)).lower(0.1).as_text()


def test_off_means_no_rewriting_and_no_hint():
    with oscred.fast_path(False):
        plain = lowered()
        with oscred.fast_path(True):
            fast = lowered()
    for sign in ("xla_cpu_small_call", "inlineable", "fusion_barrier"):
        assert sign in fast and sign not in plain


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
    monkeypatch.setattr("oscred.solve._values.streamline", None)
    with oscred.fast_path(False):
        assert np.isfinite(oscred.scan(BISTABLE, half, cells(24), 1.0).z1).all()


@pytest.fixture
def new_jax(monkeypatch):
    monkeypatch.setattr(jax, "__version__", "9.9.0")
    monkeypatch.setenv("OSCRED_CACHE", "off")
    fast_path_passes.cache_clear()
    yield
    fast_path_passes.cache_clear()


def fresh_run(seed):
    """Its program is new, so no compiled code is found for it."""
    model = oscred.Model(lambda t, z, p: (1.0 + seed, 0.0), 0.0)
    z = oscred.simulate(model, dist.WrappedCauchy(0.5), [0, 1]).moment(1)[-1]
    assert_allclose(z, 0.5 * np.exp(1j * (1 + seed)), atol=1e-8)


def test_a_new_jax_that_passes_the_trial_keeps_the_fast_path(new_jax):
    fresh_run(0.1)
    assert fast_path_passes.cache_info().currsize == 1 and "xla_cpu_small_call" in lowered()


@pytest.mark.parametrize(
    ("name", "broken", "fault"),
    [
        ("_real_arithmetic.cos_sin", lambda x: (jnp.cos(x), 1.001 * jnp.sin(x)), "was off by"),
        ("_fast_path.schedule", None, "raised TypeError"),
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
