import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import references as known
from numpy.testing import assert_allclose
from oracles import BOUNDS, cells, pulse

import oscred
from oscred import distributions as dist
from oscred import models
from oscred._compiler import Call, chosen_device
from oscred.control import _desynchronize, _window_means
from oscred.control.resets import _reset_tester
from oscred.solve.tape import _recorder

MODEL = models.Bistable()


def lowered_for_cuda(function, *arguments):
    text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    assert "callback" not in text
    return text


def gradients(axes):
    result = oscred.scan(MODEL, pulse, axes, 3.0, gradient=True)
    return result.coherence, result.gradient["eps"]


def test_a_scan_with_gradients_lowers_for_cuda_and_stays_on_the_device():
    assert "xla.gpu.ptx" in lowered_for_cuda(gradients, cells(3))


def test_an_export_for_a_cpu_holds_no_machine_code():
    def final(eps):
        return oscred.simulate(MODEL, pulse(eps, 1.0), [0, 1]).coherence[-1]

    exported = jax.export.export(jax.jit(final))(0.1)
    assert "oscred_kernel_" not in exported.mlir_module()
    assert_allclose(exported.call(0.1), final(0.1), atol=1e-9)


@pytest.fixture
def as_on_a_gpu(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")


@pytest.mark.parametrize(("side", "lanes"), [(2, 64), (20, 1024)])
def test_a_small_job_on_a_gpu_is_not_padded_to_a_large_block(as_on_a_gpu, monkeypatch, side, lanes):
    shapes, prepare = set(), Call.prepare

    def noted(self, *rest):
        if rest and isinstance(rest[0], dict):
            shapes.add(rest[0]["eps"].shape)
        return prepare(self, *rest)

    monkeypatch.setattr(Call, "prepare", noted)
    z1 = oscred.scan(MODEL, pulse, cells(side), 0.0).z1
    eps, phi0 = cells(side).values()
    assert shapes == {(1, lanes)}
    assert_allclose(z1, known.R + eps[:, None] * (np.exp(1j * phi0) - known.R), atol=1e-9)


def test_a_search_leaves_a_gpu_for_the_cpu(as_on_a_gpu, monkeypatch):
    devices, prepare = set(), Call.prepare

    def noted(self, *rest):
        if self._function.__name__ in ("_flow", "_linearise"):
            devices.add(chosen_device())
        return prepare(self, *rest)

    monkeypatch.setattr(Call, "prepare", noted)
    [attractor] = oscred.find_attractors(models.KuramotoSakaguchi(gamma=0.123))
    assert_allclose(attractor.coherence, np.sqrt(1 - 2 * 0.123))
    assert devices == {jax.devices("cpu")[0]} and chosen_device() is None


class Lowered(Exception):
    pass


def lower_the_compiled_part(monkeypatch, module, name, call):
    """The searches are steered from Python, around one compiled function."""
    compiled = getattr(module, name)

    def lower(*arguments):
        lowered_for_cuda(lambda: compiled(*arguments))
        raise Lowered

    def given(call):
        call.prepare = call
        return call

    lower.given = lambda *first: given(functools.partial(lower, *first))

    monkeypatch.setattr(module, name, lower)
    with pytest.raises(Lowered):
        call()


@pytest.mark.slow
def test_the_path_of_other_devices_agrees_and_every_main_call_lowers_for_cuda(monkeypatch, found):
    def final(eps, **options):
        return oscred.simulate(MODEL, pulse(eps, 1.0), [0, 1], **options).coherence[-1]

    def curve(eps):
        axes, bounds = {"phi0": eps[None]}, {"eps": (0, 1)}
        return oscred.critical_curve(MODEL, pulse, axes, bounds, attractors=found).values

    tuned = jax.jit(gradients)(cells(3))
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    jax.clear_caches()
    try:
        assert "@oscred_kernel_" not in lowered_for_cuda(gradients, cells(3))
        assert_allclose(jax.jit(gradients)(cells(3)), tuned, atol=1e-10)
        for call in [
            jax.value_and_grad(final),
            lambda eps: final(eps, method=oscred.Ensemble(100, 0)),
            lambda eps: final(eps, method=oscred.Hierarchy(16, oscred.GaussianNoise(0.1))),
            lambda eps: (
                oscred.basin_map(
                    MODEL, pulse, cells(2) | {"eps": eps[None]}, attractors=found
                ).labels
            ),
            lambda eps: oscred.lyapunov(MODEL, dist.WrappedCauchy(eps), 5).exponents,
            lambda tau: (
                oscred.simulate(models.DelayedKuramoto(tau=tau), dist.Delta(0.0), [0, 1]).coherence
            ),
            curve,
        ]:
            text = lowered_for_cuda(call, jnp.asarray(0.1))
            assert "stablehlo.while" in text or "xla.gpu.ptx" in text
        lower_the_compiled_part(
            monkeypatch,
            _desynchronize,
            "_descend",
            lambda: oscred.desynchronize(MODEL, pulse, BOUNDS, 1.0),
        )
        lower_the_compiled_part(
            monkeypatch,
            _reset_tester,
            "_gradient_in_lanes",
            lambda: oscred.minimal_reset(MODEL, pulse, BOUNDS, "eps", attractors=found),
        )
        sync = dist.WrappedCauchy(0.9)
        lower_the_compiled_part(
            monkeypatch,
            _recorder,
            "_one_tape",
            lambda: oscred.optimal_stimulus(MODEL, sync, 2.0, attractors=found),
        )
        lower_the_compiled_part(
            monkeypatch,
            _window_means,
            "_means",
            lambda: oscred.suppress_synchrony(MODEL, pulse, BOUNDS, 1.0),
        )
    finally:
        jax.clear_caches()


@pytest.mark.slow
def test_float32_reaches_the_same_basins_and_four_digits():
    with jax.enable_x64(False):
        model = models.Bistable()
        labels = oscred.basin_map(model, pulse, cells(64)).labels
        coherence = oscred.scan(model, pulse, {"eps": [0.3], "phi0": [2.0]}, 5.0).coherence
    assert coherence.dtype == np.float32 and abs(int((np.asarray(labels) == 0).sum()) - 1514) <= 2
    assert_allclose(coherence, known.COHERENCE_AFTER_RESET, atol=2e-6)
