"""The kernels for a GPU, as far as they can be checked without one."""

import importlib.util
import re
import subprocess
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import cells, pulse

import oscred
from oscred import distributions as dist
from oscred import models
from oscred._compiler.kernel import _cpu, _cuda, _llvm, _primitive, _trial

MODEL = models.Bistable()


def delayed(eps, phi0):
    return models.DelayedKuramoto(coupling=phi0, tau=1 + eps)


def neurons(eps, phi0):
    return models.QIF(current=models.Pulse(0.5, 0.1 + eps, phi0))


CASES = {
    "gradients": lambda axes, found: oscred.scan(MODEL, pulse, axes, 3.0, gradient=True).gradient,
    "labels": lambda axes, found: oscred.basin_map(MODEL, pulse, axes, attractors=found).labels,
    "pulses": lambda axes, found: oscred.scan(neurons, models.QIF.state(0.1, -1), axes, 2.0).z1,
    "delay": lambda axes, found: oscred.scan(delayed, dist.WrappedCauchy(0.5), axes, 4.0).z1,
}
NAMES = [
    "gradients",
    "labels",
    *(pytest.param(k, marks=pytest.mark.slow) for k in ("pulses", "delay")),
]


def lowered_for_cuda(function, *arguments):
    return jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()


def ptxas():
    spec = importlib.util.find_spec("nvidia") and importlib.util.find_spec("nvidia.cuda_nvcc")
    if not spec:
        pytest.skip("NVIDIA has no ptxas for this system")
    return Path(spec.submodule_search_locations[0], "bin", "ptxas")


@pytest.mark.parametrize("name", NAMES)
def test_a_scan_is_one_kernel_that_ptxas_compiles(name, found, tmp_path):
    with oscred.record_paths() as paths:
        text = lowered_for_cuda(lambda axes: CASES[name](axes, found), cells(3))
    assert str(paths[-1]).endswith("a kernel with one GPU thread for each point")
    assert text.count("stablehlo.while") <= 1 and "callback" not in text
    [config] = re.findall(r'__gpu\$xla\.gpu\.ptx.*?backend_config = "(.*?)"', text)
    assert "grid_x = 1," in config
    ptx = config.split("\\22")[5].replace("\\\\n", "\n")
    (tmp_path / "kernel.ptx").write_text(ptx)
    for architecture in ("sm_80", "sm_90"):
        subprocess.run([ptxas(), f"-arch={architecture}", "kernel.ptx"], cwd=tmp_path, check=True)


@pytest.fixture
def threads_on_the_cpu(monkeypatch):
    """The very function that a GPU gets, called for one thread after another."""
    lower, translate, calls = _primitive._as_kernel, _primitive.translate, []

    def kernel_for(graph, arguments, results, lanes):
        source, scratch = _cuda.source_for(graph, arguments, results, calls[-1])
        source = re.sub(r"declare .*nvvm.*", "", source).replace("ptx_kernel", "internal")
        for register, operation in (("ctaid", "udiv"), ("tid", "urem")):
            read = f"call i32 @llvm.nvvm.read.ptx.sreg.{register}.x()"
            source = source.replace(read, f"{operation} i32 %number, {_cuda._THREADS_PER_BLOCK}")
        source = source.replace("@oscred_kernel(", "@thread(i32 %number, ")
        names = [f"argument{k}" for k in range(arguments)] + [f"result{k}" for k in range(results)]
        buffers = ", ".join(f"ptr %{name}" for name in (*names, "scratch"))
        call = f"%number = trunc i64 %first to i32\ncall void @thread(i32 %number, {buffers})"
        return _cpu.registered(
            _cpu.handler(_llvm.Code("", call, source, 0), arguments, results, 1)
        ), scratch

    def as_kernel(platform, context, jaxpr, batched):
        calls.append(_primitive._points(context.avals_in, batched) or 1)
        return lower(platform, context, jaxpr, batched)

    monkeypatch.setattr(_primitive, "_as_kernel", as_kernel)
    monkeypatch.setattr(_primitive, "translate", lambda *x, **_: translate(*x, unrolls_stages=True))
    monkeypatch.setattr(_cpu, "kernel_for", kernel_for)
    return calls


@pytest.mark.parametrize("name", NAMES)
def test_the_program_of_a_thread_equals_the_reference(name, found, request):
    def run():
        return jax.tree.leaves(jax.jit(lambda axes: CASES[name](axes, found))(cells(9)))

    with oscred.fast_path(False):
        expected = run()
    calls = request.getfixturevalue("threads_on_the_cpu")
    assert_allclose(run(), expected, atol=1e-8)
    assert calls


def test_the_trial_of_a_device_passes_for_the_program_of_a_thread(threads_on_the_cpu):
    got = jax.jit(_primitive.each_point(_trial.run))(_trial.points())
    assert_allclose(got, jax.vmap(_trial.run)(_trial.points()), atol=1e-13)
    assert threads_on_the_cpu == [67]


def test_a_gpu_that_fails_the_trial_gets_the_plain_path_and_one_warning(monkeypatch):
    def run(axes):
        return oscred.scan(MODEL, pulse, axes, 1.0).z1

    def broken(*_):
        raise RuntimeError("no such launch")

    monkeypatch.setattr(_primitive, "local_devices", lambda platform: jax.local_devices())
    monkeypatch.setattr(_cpu, "kernel_for", broken)
    monkeypatch.setattr(_primitive, "_faults", {})
    with (
        pytest.warns(RuntimeWarning, match="raised RuntimeError") as caught,
        oscred.record_paths() as paths,
    ):
        texts = [lowered_for_cuda(run, cells(size)) for size in (2, 3)]
    assert len(caught) == 1 and not any(_cuda.TARGET in text for text in texts)
    assert all("a trial of kernels raised" in path.reason for path in paths)


def test_the_plain_path_has_no_loop_over_stages_on_a_gpu():
    def run(eps):
        return oscred.scan(MODEL, pulse, {"eps": eps, "phi0": [1.0]}, 1.0).z1

    with oscred.fast_path(False):
        on_cpu, on_gpu = (
            jax.jit(run).lower(np.zeros(3)).as_text(),
            lowered_for_cuda(run, np.zeros(3)),
        )
    assert on_gpu.count("stablehlo.while") == on_cpu.count("stablehlo.while") - 1
